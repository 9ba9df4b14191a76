// Recent failovers, newest first, each with the time that its stages took.

import { button, capital, el, groupLink, shortId } from "./draw.js";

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

/**
 * @param {{failovers: Failover[], id: string, several: boolean, allFailovers: boolean}} inputs
 * @param {Choose} choose
 */
export function drawTimeline({ failovers, id, several, allFailovers }, choose) {
  const scope = (/** @type {string} */ label, /** @type {boolean} */ all) =>
    button(label, label, all === allFailovers, () => choose({ allFailovers: all }));
  const scopes = several && el("div", "switch", scope("All groups", true), scope("This group", false));
  return [
    el("header", "", el("h2", "", "Failovers"), scopes),
    failovers.length === 0
      ? el("p", "empty", "None since this sentinel started.")
      : el("ol", "", ...failovers.map((failover) => drawFailover(failover, id))),
  ];
}

/**
 * @param {Failover} failover
 * @param {string} id
 */
function drawFailover(failover, id) {
  const { group, old_master, new_master, cause, detail, epoch, leader, stages } = failover;
  const { label, tone } = OUTCOMES[failover.outcome];
  const outage = stages.filter(({ stage }) => stage !== AFTERMATH);
  const total = outage.reduce((sum, { ms }) => sum + ms, 0);
  const title = el(
    "div",
    "title",
    groupLink(group, "", group),
    el("span", "state", outage.length > 0 && new_master ? `${label} in ${duration(total)}` : label),
    el("span", "move mono", new_master ? `${old_master} → ${new_master}` : old_master),
  );
  const who = `Epoch ${epoch}, ${new_master ? "led" : "tried"} by ${leader === id ? "this sentinel" : shortId(leader)}`;
  const story = el(
    "p",
    "muted",
    [cause, detail, who].flatMap((clause) => (clause ? `${capital(clause)}.` : [])).join(" "),
  );
  const body = el("div", "body", title, story, stages.length > 0 && drawStages(stages, total));
  return el("li", tone, drawTime(new Date(failover.started_at_ms)), body);
}

/** @param {Date} date */
function drawTime(date) {
  const day = date.toLocaleDateString(undefined, { day: "numeric", month: "short" });
  const time = el("time", "", el("strong", "", date.toLocaleTimeString(undefined, { hourCycle: "h23" })), day);
  time.dateTime = date.toISOString();
  return time;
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
