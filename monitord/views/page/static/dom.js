// Building elements. Strings only ever become text nodes, so a name is never read as markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function build(element, classes, children) {
  if (classes.length) element.classList.add(...classes);
  const hasAttributes = children[0]?.constructor === Object;
  for (const [name, value] of Object.entries(hasAttributes ? children.shift() : {})) {
    if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const ADDRESS = /\d+(?:\.\d+){3}|[\da-f]*(?::[\da-f]*){2,7}/.source;
const HYPHENATED = /(?=[\w-]{1,20}(?![\w-]))\w+(?:-\w+)+/.source;
const UNBREAKABLE = new RegExp(`(?<![\\w.:-])(${ADDRESS}|AS \\d+|${HYPHENATED})(?![\\w-])`);
const LONG = 30; // letters, past which it needs smaller type to fit the panel or a phone

/** Long names may break anywhere, so what must stay on one line gets an element of its own. */
function keptWhole(child) {
  const parts = typeof child === "string" ? child.split(UNBREAKABLE) : [];
  if (parts.length < 2) return child;
  const element = (classes, children) => build(document.createElement("span"), classes, children);
  const whole = (part) => element(part.length > LONG ? ["whole", "long"] : ["whole"], [part]);
  return element(
    [],
    parts.map((part, place) => (place % 2 ? whole(part) : part)),
  );
}

/** html("li.row.open", {title: "optional attributes"}, ...children); empty children are skipped. */
export function html(selector, ...children) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  return build(document.createElement(tag), classes, children.flat(Infinity).map(keptWhole));
}

export function svg(selector, ...children) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, children);
}

const FOCUSABLE = "a, button, summary, [tabindex]";
const identity = (element) => element.dataset.id ?? element.getAttribute("href") ?? element.textContent;

/** Replaces the children that differ, and keeps the focus and whatever the viewer has opened. */
export function fill(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const within = (selector) => wanted.flatMap((child) => [...(child.querySelectorAll?.(selector) ?? [])]);
  const opened = new Set([...parent.querySelectorAll("details[open]")].map(identity));
  for (const details of within("details")) details.open = opened.has(identity(details));

  const focused = parent.contains(document.activeElement) && document.activeElement;
  const old = [...parent.childNodes];
  wanted.forEach((child, place) => {
    if (!old[place]) parent.append(child);
    else if (!old[place].isEqualNode(child)) old[place].replaceWith(child);
  });
  for (const child of old.slice(wanted.length)) child.remove();
  if (focused && !focused.isConnected) {
    const twin = [...parent.querySelectorAll(FOCUSABLE)].find((each) => identity(each) === identity(focused));
    (twin ?? parent).focus({ preventScroll: true });
  }
}
