// Follows the sentinel, holds what the reader has chosen, and redraws.

import { byId, el, groupHash, moment, shortId } from "./draw.js";
import { drawGroup } from "./group.js";
import { drawHeadline, drawMosaic, drawRows, drawTallies, headline, matching, PAGE_OF_ROWS } from "./overview.js";
import { redraw } from "./redraw.js";
import { requestPage } from "./request.js";
import { drawTimeline } from "./timeline.js";

/** @import { Failure } from "./request.js" */

/** As often as a sentinel pings, by default. */
const POLL_MS = 1000;

const choices = {
  filter: "",
  /** @type {Tone | null} */
  tone: null,
  limit: PAGE_OF_ROWS,
  allFailovers: true,
};

/** @typedef {typeof choices} Choices */
/** @typedef {(change: Partial<Choices>) => void} Choose */

/** @type {{page: Page, at: Date} | null} */
let latest = null;
/** @type {Failure | null} */
let failure = null;
let requests = 0;
let timer = 0;

/** @type {Choose} */
function choose(change) {
  Object.assign(choices, change);
  draw();
}

function chosenGroup() {
  return new URLSearchParams(location.hash.slice(1)).get("group");
}

function draw() {
  if (!failure && !latest) return;
  document.body.classList.toggle("stale", failure !== null);
  byId("pulse").className = `badge ${failure ? "bad" : "good"}`;
  byId("pulse").textContent = failure?.label ?? "Live";
  document.title = `${failure?.label ?? headline(latest?.page.rows ?? []).text} · Sentinel`;
  redraw("alarms", alarms(), (texts) => texts.map((text) => el("p", "alarm bad", text)));
  if (latest) drawPage(latest.page);
}

function alarms() {
  if (failure) return [failure.reason + (latest ? ` This is how things stood at ${moment(latest.at)}.` : "")];
  const { tilt, save_error } = latest?.page ?? {};
  return [
    ...(tilt ? ["This sentinel is in TILT: it was stalled or its clock jumped, so it watches but does not act."] : []),
    ...(save_error ? [`The configuration cannot be saved: ${save_error}.`] : []),
  ];
}

/** @param {Page} page */
function drawPage(page) {
  const { id, version, current_epoch, tilt, rows } = page;
  const { filter, tone, limit, allFailovers } = choices;
  const [shown, several] = [chosenGroup() ?? rows[0]?.name, rows.length > 1];
  byId("main").hidden = false;
  byId("groups").hidden = !several;
  redraw("identity", `${shortId(id)} · epoch ${current_epoch} · v${version}`, (text) => [text]);
  redraw("headline", { ...headline(rows), stale: failure !== null }, drawHeadline);
  const states = rows.map(({ name, health }) => ({ name, health }));
  redraw("tallies", { states, tone }, (inputs) => (several ? drawTallies(inputs, choose) : []));
  redraw("mosaic", { states, shown }, drawMosaic);
  redraw("rows", { rows, shown, filter, tone, limit }, (inputs) => drawRows(inputs, choose));

  const row = rows.find(({ name }) => name === shown);
  const group = [page.group ?? [], page.worst_groups].flat().find(({ name }) => name === shown);
  redraw("group", { name: shown, row, group, self: { id, tilt }, takenAt: page.taken_at_ms }, drawGroup);
  const history = allFailovers || !several ? { failovers: page.history, total: page.failovers } : historyOf(page, row);
  redraw("timeline", { ...history, id, several, allFailovers }, (inputs) => drawTimeline(inputs, choose));
}

/**
 * The last answer may have been about another group.
 * @param {Page} page
 * @param {Row | undefined} row
 */
function historyOf({ group, group_history, history }, row) {
  const known = group?.name === row?.name ? group_history : history;
  return { failovers: known.filter((failover) => failover.group === row?.name), total: row?.failovers ?? 0 };
}

async function poll() {
  clearTimeout(timer);
  const request = ++requests;
  const answer = await requestPage(chosenGroup());
  if (request !== requests) return;
  failure = "reason" in answer ? answer : null;
  if (!("reason" in answer)) latest = { page: answer, at: new Date() };
  timer = setTimeout(poll, POLL_MS);
  draw();
}

const filterBox = /** @type {HTMLInputElement} */ (byId("filter"));
filterBox.addEventListener("input", () => choose({ filter: filterBox.value, limit: PAGE_OF_ROWS }));
filterBox.addEventListener("keydown", ({ key, isComposing }) => {
  if (key !== "Enter" || isComposing) return;
  const [first] = matching(latest?.page.rows ?? [], choices);
  if (first) location.hash = groupHash(first.name);
});
addEventListener("hashchange", () => {
  draw();
  byId("group").querySelector("header")?.scrollIntoView({ block: "nearest" });
  poll();
});
// Browsers slow the timers of a hidden tab.
document.addEventListener("visibilitychange", () => document.hidden || poll());
poll();
