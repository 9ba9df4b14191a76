// Follows the sentinel, holds what the reader has chosen, and redraws.

import { byId, el, redraw, shortId } from "./draw.js";
import { drawGroup } from "./group.js";
import { drawHeadline, drawMosaic, drawRows, drawTallies, headline, PAGE_OF_ROWS } from "./overview.js";
import { drawTimeline } from "./timeline.js";

/** As often as a sentinel pings, by default. */
const POLL_MS = 1000;
/** Twice the stall that puts a sentinel into TILT. */
const PATIENCE_MS = 4000;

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
/** @type {string | null} Why the last request failed. */
let failure = null;
let requests = 0;
let timer = 0;

/** @type {Choose} */
function choose(change) {
  Object.assign(choices, change);
  draw();
}

function draw() {
  document.body.classList.toggle("stale", failure !== null);
  byId("pulse").className = `badge ${failure ? "bad" : "good"}`;
  byId("pulse").textContent = failure ? "No answer" : "Live";
  document.title = `${failure || !latest ? "No answer" : headline(latest.page.rows).text} · Sentinel`;
  redraw("alarms", alarms(), (texts) => texts.map((text) => el("p", "alarm bad", text)));
  if (latest) drawPage(latest.page);
}

function alarms() {
  if (failure) {
    const age = latest ? ` This is how things stood at ${latest.at.toLocaleTimeString()}.` : "";
    return [`The sentinel is not answering (${failure}).${age}`];
  }
  const { tilt, save_error } = latest?.page ?? {};
  return [
    ...(tilt ? ["This sentinel is in TILT: it was stalled or its clock jumped, so it watches but does not act."] : []),
    ...(save_error ? [`The configuration cannot be saved: ${save_error}.`] : []),
  ];
}

/** @param {Page} page */
function drawPage({ id, version, current_epoch, rows, group, history, group_history }) {
  const { filter, tone, limit, allFailovers } = choices;
  const [shown, several] = [group?.name, rows.length > 1];
  byId("main").hidden = false;
  byId("groups").hidden = !several;
  redraw("identity", `${shortId(id)} · epoch ${current_epoch} · v${version}`, (text) => [text]);
  redraw("headline", headline(rows), drawHeadline);
  const states = rows.map(({ name, health }) => ({ name, health }));
  redraw("tallies", { states, tone }, (inputs) => (several ? drawTallies(inputs, choose) : []));
  redraw("mosaic", { states, shown }, drawMosaic);
  redraw("rows", { rows, shown, filter, tone, limit }, (inputs) => drawRows(inputs, choose));
  redraw("group", { group, id }, drawGroup);
  const failovers = allFailovers ? history : group_history;
  redraw("timeline", { failovers, id, several, allFailovers }, (inputs) => drawTimeline(inputs, choose));
}

/** @returns {Promise<Page>} */
async function fetchPage() {
  // Built from parts, because `fetch` refuses an address that still holds a login.
  const url = new URL("page.json", location.origin + location.pathname);
  url.search = location.hash.slice(1);
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new RangeError(`HTTP status ${response.status}`);
  return response.json();
}

/** @param {unknown} error */
function describe(error) {
  if (error instanceof RangeError) return error.message;
  return error instanceof DOMException ? "timed out" : "no connection";
}

async function poll() {
  clearTimeout(timer);
  const request = ++requests;
  const answer = await fetchPage().catch(describe);
  if (request !== requests) return;
  failure = typeof answer === "string" ? answer : null;
  if (typeof answer !== "string") latest = { page: answer, at: new Date() };
  timer = setTimeout(poll, POLL_MS);
  draw();
}

const filterBox = /** @type {HTMLInputElement} */ (byId("filter"));
filterBox.addEventListener("input", () => choose({ filter: filterBox.value, limit: PAGE_OF_ROWS }));
addEventListener("hashchange", async () => {
  await poll();
  byId("group").querySelector("header")?.scrollIntoView({ block: "nearest" });
});
// Browsers slow the timers of a hidden tab.
document.addEventListener("visibilitychange", () => document.hidden || poll());
poll();
