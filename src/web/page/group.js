// One group in full: who watches it, who serves it, and whether it could fail over.

import { el, HEALTH, shortId } from "./draw.js";

/** @typedef {{name: string, tone: Tone, state: string, note: string, wire: string, tag?: string}} Member */

const SVG = "http://www.w3.org/2000/svg";

/** @param {{group: Group | null, id: string}} inputs */
export function drawGroup({ group, id }) {
  if (!group) return [];
  const { label, tone } = HEALTH[group.health];
  const facts = el(
    "dl",
    "facts",
    fact("Votes", `${group.votes_reachable} of ${group.peers.length + 1}`),
    fact("Needed", group.votes_needed),
    fact("Quorum", group.quorum),
    fact("Epoch", group.config_epoch),
  );
  const header = el("header", "", el("h2", "", group.name), el("span", `badge ${tone}`, label), facts);
  return [header, drawTopology(group, id), drawExplanation(group)];
}

/**
 * @param {string} name
 * @param {string | number} value
 */
function fact(name, value) {
  return el("div", "", el("dt", "", name), el("dd", "", String(value)));
}

/**
 * @param {Group} group
 * @param {string} id
 */
function drawTopology(group, id) {
  const sentinels = [thisSentinel(group, id), ...group.peers.map(peer)];
  const replicas = group.replicas.toSorted((left, right) => order(left) - order(right)).map(replica);
  return el(
    "div",
    "topology",
    drawTier("Sentinels", sentinels),
    drawWires(sentinels, false),
    drawTier("Master", [master(group)]),
    drawWires(replicas, true),
    drawTier("Replicas", replicas),
  );
}

/** @param {Replica} replica */
function order({ rank }) {
  return rank ?? Number.MAX_SAFE_INTEGER;
}

/**
 * How a member looks while this sentinel cannot talk to it.
 * @param {Server} server
 * @returns {Member | null}
 */
function unreachable({ addr, down, connected, link_error }) {
  if (connected && !down) return null;
  const [state, note] = [down ? "Down" : "Disconnected", link_error ?? "no valid reply"];
  return { name: addr, tone: down ? "bad" : "warn", state, note, wire: "idle broken" };
}

/**
 * @param {string} name
 * @param {string} id
 * @param {boolean} seesDown
 * @returns {Member}
 */
function sentinel(name, id, seesDown) {
  const state = seesDown ? "Sees it down" : "Watching";
  return { name, tone: seesDown ? "warn" : "good", state, note: shortId(id), wire: seesDown ? "bad broken" : "idle" };
}

/**
 * @param {Group} group
 * @param {string} id
 */
function thisSentinel(group, id) {
  return sentinel("this sentinel", id, group.master.down);
}

/**
 * @param {Peer} peer
 * @returns {Member}
 */
function peer(peer) {
  const watching = sentinel(peer.addr, peer.id, peer.sees_master_down);
  if (peer.other_master === null) return unreachable(peer) ?? watching;
  return (
    unreachable(peer) ?? { ...watching, tone: "warn", state: "Names", note: peer.other_master, wire: "warn broken" }
  );
}

/**
 * @param {Group} group
 * @returns {Member}
 */
function master({ master, replicas }) {
  const note = `${replicas.filter(({ replicating }) => replicating).length} of ${replicas.length} following`;
  return unreachable(master) ?? { name: master.addr, tone: "good", state: "Up", note, wire: "" };
}

/**
 * @param {Replica} replica
 * @returns {Member}
 */
function replica(replica) {
  const { addr: name, replicating, lag_bytes, rank, unfit } = replica;
  const lag = lag_bytes === null ? `priority ${replica.priority}` : `lag ${size(lag_bytes)}`;
  const shared = { name, note: unfit ?? lag, tag: rank === null ? "unfit" : rank === 1 ? "next" : `#${rank}` };
  if (replicating) return unreachable(replica) ?? { ...shared, tone: "good", state: "Following", wire: "good" };
  return unreachable(replica) ?? { ...shared, tone: "warn", state: "Not following", wire: "warn broken" };
}

/** @param {number} bytes */
function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${(bytes / 1000 ** power).toFixed(power ? 1 : 0)} ${["B", "kB", "MB", "GB"][power]}`;
}

/**
 * @param {string} title
 * @param {Member[]} members
 */
function drawTier(title, members) {
  const items = members.map(({ name, tone, state, note, tag }) => {
    const top = el("div", "top", el("span", "mono", name), tag !== undefined && drawTag(tag));
    return el("li", `member ${tone}`, top, el("div", "note", el("span", "state", state), " ", note));
  });
  const list = el("ul", "", ...items, items.length === 0 && el("li", "member vacant", "None is known"));
  return el("div", `tier ${title.toLowerCase()}`, el("h3", "", title), list);
}

/** @param {string} tag */
function drawTag(tag) {
  const element = el("span", tag === "next" ? "tag next" : "tag", tag);
  element.title = "Its place in the order of promotion";
  return element;
}

/**
 * A curve between the master and each member. Tiers share their height out evenly, so no measuring is needed.
 * @param {Member[]} members
 * @param {boolean} fromMaster
 */
function drawWires(members, fromMaster) {
  const wires = document.createElementNS(SVG, "svg");
  wires.setAttribute("viewBox", `0 0 2 ${members.length || 1}`);
  wires.setAttribute("preserveAspectRatio", "none");
  members.forEach(({ wire }, index) => {
    const [hub, spoke] = [members.length / 2, index + 0.5];
    const [left, right] = fromMaster ? [hub, spoke] : [spoke, hub];
    const path = document.createElementNS(SVG, "path");
    path.setAttribute("d", `M0 ${left}C1.2 ${left} 0.8 ${right} 2 ${right}`);
    path.setAttribute("class", wire);
    wires.append(path);
  });
  const holder = el("div", "wires", wires);
  holder.ariaHidden = "true";
  return holder;
}

/** @param {Group} group */
function drawExplanation({ can_fail_over, verdict, waiting_for, problems }) {
  return el(
    "ul",
    "explanation",
    el("li", `verdict ${can_fail_over ? "good" : "bad"}`, verdict),
    waiting_for !== null && el("li", "busy", `The failover is waiting for ${waiting_for}.`),
    ...problems.map((problem) => el("li", "warn", problem)),
  );
}
