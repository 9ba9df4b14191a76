// Changing the page in place, so that the reader keeps the focus, a selection and a hover.

import { byId, present } from "./draw.js";

/** @import { Child } from "./draw.js" */

/** @type {Map<string, string>} */
const drawnFrom = new Map();

/**
 * Draws a part of the page if its inputs have changed.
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
  const nodes = present(draw(inputs)).map((child) => (child instanceof Node ? child : new Text(child)));
  keepingFocus(part, () => updateChildren(part, nodes));
}

/**
 * A control that is moved gets the focus back. One that is gone leaves it to whatever has taken its place.
 * @param {HTMLElement} part
 * @param {() => void} change
 */
function keepingFocus(part, change) {
  const controls = () => /** @type {HTMLElement[]} */ ([...part.querySelectorAll("a, button")]);
  const place = controls().indexOf(/** @type {HTMLElement} */ (document.activeElement));
  const focused = controls()[place];
  change();
  if (!focused || focused === document.activeElement) return;
  const successor = focused.isConnected ? focused : (controls()[place] ?? controls().at(-1) ?? part);
  successor.focus({ preventScroll: true });
}

/**
 * Nodes of one identity stand for each other, in their order.
 * @param {Node} node
 */
function identity(node) {
  return `${node.nodeName} ${node instanceof HTMLElement ? node.dataset.key : ""}`;
}

/**
 * @param {Node} parent
 * @param {Node[]} models
 */
function updateChildren(parent, models) {
  /** @type {Map<string, ChildNode[]>} */
  const spares = new Map();
  for (const child of parent.childNodes) spares.set(identity(child), [...(spares.get(identity(child)) ?? []), child]);
  const children = models.map((model) => {
    const spare = spares.get(identity(model))?.shift();
    if (spare) update(spare, model);
    return spare ?? model;
  });
  for (const unused of [...spares.values()].flat()) unused.remove();
  let next = parent.firstChild;
  for (const child of children) {
    if (child === next) next = child.nextSibling;
    else parent.insertBefore(child, next);
  }
}

/**
 * @param {Node} node
 * @param {Node} model
 */
function update(node, model) {
  if (node.nodeValue !== model.nodeValue) node.nodeValue = model.nodeValue;
  if (!(node instanceof Element && model instanceof Element)) return;
  for (const name of node.getAttributeNames()) if (!model.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of model.attributes) {
    // The page's policy forbids setting a style as an attribute.
    if (name === "style" && node instanceof HTMLElement) node.style.cssText = value;
    else if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  if (node instanceof HTMLElement && model instanceof HTMLElement) node.onclick = model.onclick;
  updateChildren(node, [...model.childNodes]);
}
