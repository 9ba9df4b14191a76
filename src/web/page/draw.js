// Building elements. Strings only ever become text nodes.

/** @typedef {Node | string | null | false} Child */

/** @type {Record<Health, {label: string, tone: Tone}>} */
export const HEALTH = {
  odown: { label: "Down", tone: "bad" },
  sdown: { label: "Seen down", tone: "bad" },
  "failing-over": { label: "Failing over", tone: "busy" },
  warning: { label: "At risk", tone: "warn" },
  ok: { label: "Healthy", tone: "good" },
};

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {Child[]} children
 */
export function el(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...present(children));
  return element;
}

/**
 * Names an element among its siblings, so that a redraw moves it and does not turn it into another.
 * @template {HTMLElement} Kind
 * @param {string} key
 * @param {Kind} element
 */
export function keyed(key, element) {
  element.dataset.key = key;
  return element;
}

/**
 * @param {string} label
 * @param {boolean | null} pressed Null unless it is a toggle.
 * @param {() => void} act
 */
export function button(label, pressed, act) {
  const element = el("button", "", label);
  element.ariaPressed = pressed === null ? null : String(pressed);
  element.onclick = act;
  return element;
}

/**
 * A link that opens a group.
 * @param {string} name
 * @param {string} className
 * @param {Child[]} children
 */
export function groupLink(name, className, ...children) {
  const link = el("a", className, ...children);
  link.href = groupHash(name);
  return keyed(name, link);
}

/** @param {string} name */
export function groupHash(name) {
  return `#${new URLSearchParams({ group: name })}`;
}

/**
 * @param {Date} date
 * @param {Child[]} children
 */
export function timeElement(date, ...children) {
  const time = el("time", "", ...children);
  time.dateTime = date.toJSON();
  return time;
}

/**
 * With its day, unless that is today.
 * @param {Date} date
 */
export function moment(date) {
  const dateStyle = date.toDateString() === new Date().toDateString() ? undefined : "medium";
  return date.toLocaleString(undefined, { dateStyle, timeStyle: "medium", hourCycle: "h23" });
}

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${(bytes / 1000 ** power).toFixed(power ? 1 : 0)} ${["B", "kB", "MB", "GB"][power]}`;
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {Child[]} children */
export function present(children) {
  return children.filter((child) => child !== null && child !== false);
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/** @param {string} clause */
export function capital(clause) {
  return clause.charAt(0).toUpperCase() + clause.slice(1);
}

/** @param {string} id */
export function shortId(id) {
  return id.slice(0, 8);
}
