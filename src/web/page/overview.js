// All groups at once: the headline, the tallies, the mosaic and the list.

import { button, count, el, groupLink, HEALTH, keyed } from "./draw.js";

/** @import { Choose } from "./page.js" */
/** @typedef {Pick<Row, "name" | "health">} State */

/** A few screens of rows. The worst come first, and the filter finds the rest. */
export const PAGE_OF_ROWS = 50;
/** Up to here the list itself shows every group at a glance. */
const MOST_WITHOUT_MOSAIC = 12;
/** Beyond this, the mosaic needs small tiles to stay a strip. */
const MOST_LARGE_TILES = 150;

/** @type {Health[]} One for each tone. */
const TALLIED = ["odown", "failing-over", "warning", "ok"];

/**
 * @param {State[]} states
 * @param {Tone} tone
 */
function tally(states, tone) {
  return states.filter(({ health }) => HEALTH[health].tone === tone).length;
}

/**
 * @param {Row[]} rows
 * @returns {{tone: Tone, text: string, note: string}}
 */
export function headline(rows) {
  const [worst] = rows;
  if (!worst) return { tone: "idle", text: "Nothing to watch yet", note: "Add a group with SENTINEL MONITOR." };
  const { tone } = HEALTH[worst.health];
  const number = tally(rows, tone);
  const subject = (/** @type {string} */ noun) => (number === 1 ? `1 ${noun} is` : `${count(number, noun)} are`);
  if (tone === "good") {
    const text = number === 1 ? "All is well" : `All ${count(number, "group")} are healthy`;
    return { tone, text, note: `${number === 1 ? "The" : "Every"} master is up, with a replica ready to take over.` };
  }
  const text = tone === "bad" ? `${subject("master")} down` : `${subject("group")} ${HEALTH[worst.health].label}`;
  const note = `Watching ${count(rows.length, "group")}${rows.length > 1 ? ", worst first" : ""}.`;
  return { tone, text: text.toLowerCase(), note };
}

/** @param {ReturnType<typeof headline> & {stale: boolean}} headline */
export function drawHeadline({ tone, text, note, stale }) {
  return [el("span", `beacon ${tone}`), el("h1", "", stale && "Last known: ", text), el("p", "muted", note)];
}

/**
 * @param {{states: State[], tone: Tone | null}} inputs
 * @param {Choose} choose
 */
export function drawTallies({ states, tone: chosen }, choose) {
  return TALLIED.map((health) => {
    const { label, tone } = HEALTH[health];
    const [number, pressed] = [tally(states, tone), tone === chosen];
    const idle = number === 0 && !pressed;
    const toggle = button(label, pressed, () => idle || choose({ tone: pressed ? null : tone, limit: PAGE_OF_ROWS }));
    toggle.className = `tally ${tone}`;
    // A button that is really disabled loses the focus.
    toggle.ariaDisabled = String(idle);
    toggle.prepend(el("strong", "", number.toLocaleString("en")));
    return toggle;
  });
}

/**
 * A tile for each group, by name, so that it keeps its place whatever befalls it.
 * @param {{states: State[], shown: string | undefined}} inputs
 */
export function drawMosaic({ states, shown }) {
  if (states.length <= MOST_WITHOUT_MOSAIC) return [];
  const { compare } = new Intl.Collator("en", { numeric: true });
  const mosaic = el("div", states.length > MOST_LARGE_TILES ? "tiles small" : "tiles");
  for (const { name, health } of states.toSorted((left, right) => compare(left.name, right.name))) {
    const tile = groupLink(name, `${HEALTH[health].tone}${name === shown ? " shown" : ""}`);
    tile.title = `${name}: ${HEALTH[health].label}`;
    tile.tabIndex = -1;
    mosaic.append(tile);
  }
  return [mosaic];
}

/**
 * @param {string} text
 * @param {string} filter
 */
function holds(text, filter) {
  return text.toLowerCase().includes(filter.trim().toLowerCase());
}

/**
 * A group whose whole name was typed comes first, or Enter could not reach it.
 * @param {Row[]} rows
 * @param {{filter: string, tone: Tone | null}} choices
 */
export function matching(rows, { filter, tone }) {
  const isNamed = (/** @type {Row} */ row) => Number(row.name === filter.trim());
  return rows
    .filter((row) => tone === null || HEALTH[row.health].tone === tone)
    .filter((row) => [row.name, row.master, ...row.replicas].some((text) => holds(text, filter)))
    .sort((left, right) => isNamed(right) - isNamed(left));
}

/**
 * @param {{rows: Row[], shown: string | undefined, filter: string, tone: Tone | null, limit: number}} inputs
 * @param {Choose} choose
 */
export function drawRows({ rows, shown, filter, tone, limit }, choose) {
  const matches = matching(rows, { filter, tone });
  const rest = matches.length - limit;
  const more = () => choose({ limit: limit + 4 * PAGE_OF_ROWS });
  return [
    ...matches.slice(0, limit).map((row) => drawRow(row, filter, row.name === shown)),
    // Each is a button of its own, so that the focus passes from it to the first row that it brought.
    rest > 0 && keyed(String(limit), button(`Show more (${rest.toLocaleString("en")} left)`, null, more)),
    matches.length === 0 && el("p", "empty", "No group matches."),
  ];
}

/**
 * @param {Row} row
 * @param {string} filter
 * @param {boolean} isShown
 */
function drawRow(row, filter, isShown) {
  const { label, tone } = HEALTH[row.health];
  const parts = [el("strong", "", row.name), el("span", "state", label), drawNote(row, filter)];
  const link = groupLink(row.name, `row ${tone}`, ...parts);
  link.ariaCurrent = String(isShown);
  return link;
}

/**
 * A row that was found by an address shows that address.
 * @param {Row} row
 * @param {string} filter
 */
function drawNote({ name, master, replicas, concern }, filter) {
  if (holds(name, filter)) return concern ? el("span", "note", concern) : el("span", "note mono", master);
  const replica = replicas.find((addr) => holds(addr, filter));
  return el("span", "note mono", holds(master, filter) ? `master ${master}` : `replica ${replica}`);
}
