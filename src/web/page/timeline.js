// Recent failovers, newest first, each with the time that its stages took.

import { button, capital, el, groupLink, keyed, shortId, size, timeElement } from "./draw.js";

/** @import { Choose } from "./page.js" */

/** @type {Record<Outcome, {label: string, tone: Tone}>} */
const OUTCOMES = {
  promoted: { label: "Promoted", tone: "good" },
  observed: { label: "Promoted by a peer", tone: "good" },
  "not-elected": { label: "Not elected", tone: "idle" },
  abandoned: { label: "Abandoned", tone: "idle" },
  "no-good-replica": { label: "No fit replica", tone: "bad" },
  "replica-timeout": { label: "Replica timed out", tone: "bad" },
  "master-timeout": { label: "Master timed out", tone: "bad" },
};

/** Comes after clients have been told the new master, so it is no part of the outage. */
const AFTERMATH = "repointing";
/** Stands for what the sentinel does not know of a peer's failover. */
const UNKNOWN = "unknown";

/**
 * @param {{failovers: Failover[], total: number, id: string, several: boolean, allFailovers: boolean}} inputs
 * @param {Choose} choose
 */
export function drawTimeline({ failovers, total, id, several, allFailovers }, choose) {
  const scope = (/** @type {string} */ label, /** @type {boolean} */ all) =>
    button(label, all === allFailovers, () => choose({ allFailovers: all }));
  const scopes = several && el("div", "switch", scope("All groups", true), scope("This group", false));
  const extent = `Showing ${failovers.length} of ${total.toLocaleString("en")}. `;
  return [
    el("header", "", el("h2", "", "Failovers"), scopes),
    total === 0 && el("p", "empty", "None since this sentinel started."),
    failovers.length > 0 && el("ol", "", ...failovers.map((failover) => drawFailover(failover, id))),
    failovers.length < total && el("footer", "", extent, el("code", "mono", "redis-sentinel history"), " lists more."),
  ];
}

/**
 * @param {Failover} failover
 * @param {string} id
 */
function drawFailover(failover, id) {
  const { group, old_master, new_master, epoch, outcome, stages, started_at_ms, lost_bytes } = failover;
  const { label, tone } = OUTCOMES[outcome];
  const outage = stages.filter(({ stage }) => stage !== AFTERMATH);
  const total = outage.reduce((sum, { ms }) => sum + ms, 0);
  const title = el(
    "div",
    "title",
    groupLink(group, "", group),
    el("span", "state", outage.length > 0 && new_master ? `${label} in ${duration(total)}` : label),
    lost_bytes > 0 && el("span", "state bad", `Lost at least ${size(lost_bytes)}`),
    el("span", "move mono", new_master ? `${old_master} → ${new_master}` : old_master),
  );
  const story = el("p", "muted", tell(failover, id));
  const body = el("div", "body", title, story, stages.length > 0 && drawStages(stages, total));
  const item = el("li", lost_bytes > 0 ? "bad" : tone, drawTime(new Date(started_at_ms)), body);
  return keyed(`${group} ${epoch} ${started_at_ms}`, item);
}

/**
 * @param {Failover} failover
 * @param {string} id
 */
function tell({ cause, detail, epoch, leader, new_master, outcome }, id) {
  const who = `${new_master ? "led" : "tried"} by ${leader === id ? "this sentinel" : shortId(leader)}`;
  const clauses = [
    cause === UNKNOWN ? "cause unknown" : cause,
    detail,
    `epoch ${epoch}, ${leader === UNKNOWN ? "leader unknown" : who}`,
    outcome === "observed" && "the time is when this sentinel learnt of it",
  ];
  return clauses.flatMap((clause) => (clause ? `${capital(clause)}.` : [])).join(" ");
}

/** @param {Date} date */
function drawTime(date) {
  const day = date.toLocaleDateString(undefined, { day: "numeric", month: "short" });
  return timeElement(date, el("strong", "", date.toLocaleTimeString(undefined, { hourCycle: "h23" })), day);
}

/**
 * @param {Failover["stages"]} stages
 * @param {number} total
 */
function drawStages(stages, total) {
  const [bar, legend] = [el("div", "bar"), el("ul", "legend")];
  for (const { stage, ms } of stages) {
    const prefix = stage === AFTERMATH ? "then " : "";
    legend.append(el("li", stage, `${prefix}${stage} `, el("strong", "", duration(ms))));
    if (stage === AFTERMATH) continue;
    const segment = el("span", stage);
    segment.style.flexGrow = String(total > 0 ? (100 * ms) / total : 1);
    bar.append(segment);
  }
  return el("div", "stages", bar, legend);
}

/** @param {number} ms */
function duration(ms) {
  if (ms >= 1000) return `${(ms / 1000).toFixed(1)} s`;
  if (ms < 0.1) return "< 0.1 ms";
  return `${Number(ms.toFixed(ms < 10 ? 1 : 0))} ms`;
}
