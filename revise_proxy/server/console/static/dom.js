// Building and updating the page. A string only ever becomes a text node.

export const byId = (id) => document.getElementById(id);

// Controls and direction overrides could make a command look like another, so they are spelt out.
const INVISIBLE = /[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;
const spell = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
const present = (value) => value !== null && value !== undefined && value !== false;

/** `h("p.quiet", {title}, "text", child, [more])`. What is null or false is left out. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  for (const [name, value] of Object.entries(attributes)) {
    if (present(value)) element.setAttribute(name, value === true ? "" : value);
  }
  for (const child of children.flat(Infinity)) {
    if (child instanceof Node) element.append(child);
    else if (present(child) && child !== "") element.append(`${child}`.replace(INVISIBLE, spell));
  }
  return element;
}

/** Make `parent` hold these children, changing as little as possible, so focus and selection stay. */
export function draw(parent, ...children) {
  const focused = document.activeElement;
  const heirs = parent.contains(focused) ? [focused, ...neighboursOf(focused), parent] : [];
  reconcile(parent, h("div", {}, children));
  if (focused === document.activeElement) return;
  heirs.find((heir) => heir?.isConnected)?.focus({ preventScroll: true });
}

/** Where the keyboard goes on from if `element` goes: its own row, the next, or the one before. */
function neighboursOf(element) {
  const row = element.closest("li");
  const rows = [row, row?.nextElementSibling, row?.previousElementSibling];
  return rows.map((each) => each?.querySelector("summary, a"));
}

function reconcile(current, wanted) {
  const [old, fresh] = [keyed(current), keyed(wanted)];
  for (const [key, node] of old) if (!fresh.has(key)) node.remove();
  let place = current.firstChild;
  for (const [key, node] of fresh) {
    const kept = old.get(key);
    if (kept) update(kept, node);
    if (kept && kept === place) place = place.nextSibling;
    else current.insertBefore(kept ?? node, place);
  }
}

function keyed(parent) {
  const nodes = new Map();
  const seen = new Map();
  for (const node of parent.childNodes) {
    const name = `${node.nodeName} ${node.dataset?.key ?? ""}`;
    seen.set(name, (seen.get(name) ?? 0) + 1);
    nodes.set(`${name} ${seen.get(name)}`, node);
  }
  return nodes;
}

function update(current, wanted) {
  if (current.nodeType === Node.TEXT_NODE) {
    if (current.data !== wanted.data) current.data = wanted.data;
    return;
  }
  for (const name of new Set([...current.getAttributeNames(), ...wanted.getAttributeNames()])) {
    const value = wanted.getAttribute(name);
    // Once a row is drawn, whether it is open is up to the user.
    if (name === "open" || value === current.getAttribute(name)) continue;
    if (value === null) current.removeAttribute(name);
    else current.setAttribute(name, value);
  }
  reconcile(current, wanted);
}
