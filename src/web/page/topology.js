// A group's members, and the links between them.

import { capital, el, keyed, shortId, size } from "./draw.js";

/**
 * @typedef {{name: string, tone: Tone, state: string, note: string, wire: string, version: string | null, tag?: string}}
 *   Member
 */

const SVG = "http://www.w3.org/2000/svg";

/**
 * @param {Group} group
 * @param {Self} self
 */
export function drawTopology(group, self) {
  const sentinels = [thisSentinel(group, self), ...group.peers.map((it) => peer(group, it))];
  const ranked = group.replicas.toSorted((left, right) => order(left) - order(right));
  const replicas = ranked.map((it) => replica(group, it));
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
 * A member looks well only while the sentinel finds no fault with it.
 * @param {Group} group
 * @param {Server} server
 * @param {Member} well
 * @returns {Member}
 */
function judged({ faults }, { addr, down, connected, link_error }, well) {
  const fault = faults[addr];
  if (fault === undefined) return well;
  const state = capital(fault);
  if (connected && !down && link_error === null) return { ...well, tone: "warn", state, wire: "warn broken" };
  return { ...well, tone: down ? "bad" : "warn", state, note: link_error ?? "no valid reply", wire: "idle broken" };
}

/**
 * @param {string} name
 * @param {string} note
 * @param {boolean} seesDown
 * @returns {Member}
 */
function sentinel(name, note, seesDown) {
  const [state, wire] = seesDown ? ["Sees it down", "bad broken"] : ["Watching", "idle"];
  return { name, tone: seesDown ? "warn" : "good", state, note, wire, version: null };
}

/**
 * @param {Group} group
 * @param {Self} self
 * @returns {Member}
 */
function thisSentinel(group, { id, tilt }) {
  const watching = sentinel("this sentinel", shortId(id), group.master.down);
  return tilt ? { ...watching, tone: "warn", state: "In TILT" } : watching;
}

/**
 * @param {Group} group
 * @param {Peer} peer
 */
function peer(group, peer) {
  const note = peer.other_master === null ? shortId(peer.id) : `names ${peer.other_master}`;
  return judged(group, peer, sentinel(peer.addr, note, peer.sees_master_down));
}

/** @param {Group} group */
function master(group) {
  const { master, replicas } = group;
  const note = `${replicas.filter(({ replicating }) => replicating).length} of ${replicas.length} replicating`;
  const { addr: name, version } = master;
  return judged(group, master, { name, tone: "good", state: "Up", note, wire: "", version });
}

/**
 * @param {Group} group
 * @param {Replica} replica
 */
function replica(group, replica) {
  const { addr: name, version, lag_bytes, rank, unfit } = replica;
  const note = unfit ?? (lag_bytes === null ? `priority ${replica.priority}` : `lag ${size(lag_bytes)}`);
  const tag = rank === null ? "unfit" : rank === 1 ? "next" : `#${rank}`;
  return judged(group, replica, { name, tone: "good", state: "Up", note, wire: "good", version, tag });
}

/**
 * @param {string} title
 * @param {Member[]} members
 */
function drawTier(title, members) {
  const items = members.map(({ name, tone, state, note, version, tag }) => {
    const top = el("div", "top", el("span", "mono", name), tag !== undefined && drawTag(tag));
    const condition = el("div", "note", el("span", "state", state), " ", note);
    return keyed(name, el("li", `member ${tone}`, top, condition, version && el("div", "note", version)));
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
