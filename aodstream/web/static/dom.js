// Building and updating elements. A string always becomes a text node, never markup.

export const $ = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/**
 * Makes an element. An attribute named like `--colour` sets a CSS variable, since the page's security policy forbids
 * `style`.
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null) continue;
    if (name.startsWith("--")) element.style.setProperty(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

/** Returns a headline number with its name and a note, as an entry of a `dl`. */
export const figure = (name, value, note) => h("div", {}, h("dt", {}, name), h("dd", {}, h("b", {}, value), " ", h("small", {}, note)));

/** Returns a sign and its meaning, as an entry of a chart's key. */
export const key = (sign, kind, meaning) => h("span", {}, h("b", { class: kind, "aria-hidden": true }, sign), meaning);

function update(old, wanted) {
  if (old.isEqualNode(wanted)) return;
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = wanted.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) {
    if (name !== "style" && old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of wanted.style) old.style.setProperty(name, wanted.style.getPropertyValue(name));
  reconcile(old, [...wanted.childNodes]);
}

function reconcile(parent, wanted) {
  const keyOf = (node, index) => `${node.nodeName} ${node.dataset?.key ?? index}`;
  const spare = new Map([...parent.childNodes].map((node, index) => [keyOf(node, index), node]));
  const nodes = wanted.map((node, index) => {
    const old = spare.get(keyOf(node, index));
    spare.delete(keyOf(node, index));
    if (old) update(old, node);
    return old ?? node;
  });
  const kept = new Set(nodes);
  for (const node of [...parent.childNodes]) if (!kept.has(node)) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/**
 * Give `parent` these children, touching only what differs, so that focus, scroll and selected text survive.
 * Children are matched by `data-key`, or else by position. Listeners belong on the parent.
 */
export function patch(parent, ...children) {
  const focused = document.activeElement;
  reconcile(parent, present(children).map((child) => (child instanceof Node ? child : new Text(child))));
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
}

/** Returns a version of `draw` that does nothing if its arguments are the same objects as last time. */
export function onChange(draw) {
  let last = null;
  return (...values) => {
    if (last?.every((value, index) => value === values[index])) return;
    last = values;
    draw(...values);
  };
}
