// Building and replacing elements. Strings only ever become text nodes.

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
 * @param {string} label
 * @param {string} key Names it across redraws, so that it keeps the focus.
 * @param {boolean | null} pressed Null unless it is a toggle.
 * @param {() => void} act
 */
export function button(label, key, pressed, act) {
  const element = el("button", "", label);
  element.dataset.key = key;
  element.ariaPressed = pressed === null ? null : String(pressed);
  element.addEventListener("click", act);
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
  link.href = `#${new URLSearchParams({ group: name })}`;
  link.dataset.key = name;
  return link;
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @type {Map<string, string>} */
const drawnFrom = new Map();

/**
 * Draws a part of the page if its inputs have changed, so that a selection or a hover survives a quiet second.
 * @template Inputs
 * @param {string} id
 * @param {Inputs} inputs
 * @param {(inputs: Inputs) => Child[]} draw
 */
export function redraw(id, inputs, draw) {
  const state = JSON.stringify(inputs);
  if (drawnFrom.get(id) === state) return;
  drawnFrom.set(id, state);
  const part = byId(id);
  const focused = part.querySelector(":focus")?.getAttribute("data-key");
  part.replaceChildren(...present(draw(inputs)));
  const successor = focused && part.querySelector(`[data-key="${CSS.escape(focused)}"]`);
  if (successor instanceof HTMLElement) successor.focus({ preventScroll: true });
}

/** @param {Child[]} children */
function present(children) {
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
