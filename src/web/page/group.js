// One group: who watches it, who serves it, and whether it could fail over.

import { el, HEALTH, keyed, moment, timeElement } from "./draw.js";
import { drawTopology } from "./topology.js";

/**
 * Draws as much of the group as the last answer holds: all of it, its row, or only the name that was asked for.
 * @param {{name?: string, row?: Row, group?: Group, self: Self, takenAt: number}} inputs
 */
export function drawGroup({ name, row, group, self, takenAt }) {
  if (group) return [drawHeader(group, takenAt), drawTopology(group, self), drawExplanation(group)];
  if (row) return drawSummary(row);
  return name === undefined ? [] : drawUnknown(name);
}

/** @param {Row | Group} group */
function drawTitle({ name, health }) {
  const { label, tone } = HEALTH[health];
  return [el("h2", "", name), el("span", `badge ${tone}`, label)];
}

/**
 * @param {Group} group
 * @param {number} takenAt
 */
function drawHeader(group, takenAt) {
  const facts = el(
    "dl",
    "facts",
    fact("Votes", `${group.votes_reachable} of ${group.peers.length + 1}`),
    fact("Needed", group.votes_needed),
    fact("Quorum", group.quorum),
    fact("Epoch", group.config_epoch),
  );
  const pause = group.paused_for_ms !== null && drawPause(new Date(takenAt + group.paused_for_ms));
  return el("header", "", ...drawTitle(group), pause, facts);
}

/** @param {Date} end */
function drawPause(end) {
  return el("span", "badge busy", el("span", "", "Paused until ", timeElement(end, moment(end))));
}

/**
 * @param {string} name
 * @param {string | number} value
 */
function fact(name, value) {
  return el("div", "", el("dt", "", name), el("dd", "", String(value)));
}

/** @param {Group} group */
function drawExplanation({ can_fail_over, verdict, concerns, notes }) {
  const line = (/** @type {string} */ className, /** @type {string} */ text) => keyed(text, el("li", className, text));
  return el(
    "ul",
    "explanation",
    can_fail_over && line("verdict good", verdict),
    ...concerns.map((concern) => line(concern === verdict ? "concern verdict bad" : "concern warn", concern)),
    ...notes.map((note) => line("idle", note)),
  );
}

/** @param {Row} row */
function drawSummary(row) {
  const lines = [
    row.concern !== null && el("li", "concern warn", row.concern),
    el("li", "idle", `Master: ${row.master}. Replicas: ${row.replicas.join(", ") || "none"}.`),
    el("li", "idle", "The rest follows when the sentinel answers."),
  ];
  return [el("header", "", ...drawTitle(row)), el("ul", "explanation", ...lines)];
}

/** @param {string} name */
function drawUnknown(name) {
  const back = el("a", "", "Show what it watches");
  back.href = "#";
  return [
    el("header", "", el("h2", "", "No such group")),
    el("p", "empty", `This sentinel watches no group named “${name}”. `, back),
  ];
}
