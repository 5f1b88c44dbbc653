// Helpers that build DOM elements. A string only ever becomes a text node, so markup in it shows as text.

export const byId = (id) => document.getElementById(id);

/** `name` is a tag with classes, as in "span.pill.bad". An attribute that is a function is a listener. */
export function el(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  return filled(document.createElement(tag), classes, attributes, children);
}

export function shape(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  return filled(document.createElementNS(byId("graph-picture").namespaceURI, tag), classes, attributes, children);
}

function filled(element, classes, attributes, children) {
  element.classList.add(...classes.filter(Boolean));
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null) element.setAttribute(name, value);
  }
  return fill(element, children);
}

/** Children may be nested lists; false, null and undefined are left out. */
export function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity)) if (child != null && child !== false) element.append(child);
  return element;
}

const shown = new WeakMap();

/** Redraws only for other data, so that polling takes away no focus, selection or click. */
export function refill(element, data, draw) {
  const text = JSON.stringify(data);
  if (shown.get(element) === text) return;
  shown.set(element, text);
  fill(element, draw(data));
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const kept = new WeakMap();

/** One child for each item. A child whose key stays is left in place. */
export function keepRows(parent, items, keyOf, make) {
  const before = kept.get(parent) ?? new Map();
  const rows = new Map(items.map((item) => [keyOf(item), before.get(keyOf(item)) ?? make(item)]));
  kept.set(parent, rows);
  for (const [key, row] of before) if (!rows.has(key)) row.remove();
  let next = parent.firstChild;
  for (const row of rows.values()) {
    if (row === next) next = row.nextSibling;
    else parent.insertBefore(row, next);
  }
  return rows;
}
