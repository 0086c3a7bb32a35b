// Elements are built here and only here, from text nodes: no name is ever read as HTML.

export const byId = (id) => document.getElementById(id);

/** A notice without the sentences that the page's banners and footer show already. */
export const unsaid = (text) =>
  [...document.querySelectorAll(".notice, #boundary-note")]
    .reduce((rest, { textContent }) => rest.replace(textContent, ""), text ?? "")
    .replace(/^[.\s]+/, "");

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (value != null) element.setAttribute(name, value);
  }
  return fill(element, children);
}

/** Replace an element's children; lists are flattened, and null and false left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((c) => c != null && c !== false));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Make a group of buttons one tab stop, with the arrow keys to move within it. */
export function startRoving(group, selector = "button") {
  const STEPS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, PageDown: 10, PageUp: -10 };
  group.addEventListener("keydown", (event) => {
    const step = { ...STEPS, Home: -Infinity, End: Infinity }[event.key];
    if (!step || event.altKey || !event.target.matches(selector)) return;
    event.preventDefault();
    const buttons = [...group.querySelectorAll(selector)].filter((button) => button.offsetParent);
    const next = buttons[Math.max(0, Math.min(buttons.length - 1, buttons.indexOf(event.target) + step))];
    setTabStop(group, next, selector);
    next.focus();
  });
}

export function setTabStop(group, stop, selector = "button") {
  for (const button of group.querySelectorAll(selector)) button.tabIndex = button === stop ? 0 : -1;
}
