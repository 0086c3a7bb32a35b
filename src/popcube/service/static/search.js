// Find an area of any level by its name or code, or by the name of an area merged into it.

import { findAreas } from "./api.js";
import { byId, fill, html } from "./dom.js";

const [input, list] = [byId("search"), byId("found")];
let found = [];
let active = 0;

function show(open) {
  list.hidden = !open;
  input.setAttribute("aria-expanded", open);
  input.setAttribute("aria-activedescendant", open && found.length ? `found-${active}` : "");
  [...list.children].forEach((item, i) => item.setAttribute("aria-selected", i === active));
}

export function startSearch(goTo) {
  const choose = (entry) => {
    input.value = "";
    show(false);
    goTo(entry.level, entry.id);
  };
  const item = (entry, i) =>
    html("li", { role: "option", id: `found-${i}`, onclick: () => choose(entry) },
      entry.name, html("small", {}, entry.where));
  input.addEventListener("input", async () => {
    const text = input.value.trim();
    show(false);
    const matches = text ? await findAreas(text) : [];
    if (text !== input.value.trim()) return;
    [found, active] = [matches, 0];
    fill(list, found.length ? found.map(item) : html("li", { class: "muted" }, "No such area"));
    show(text !== "");
  });
  input.addEventListener("keydown", (event) => {
    if (list.hidden || !found.length) return;
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Enter") choose(found[active]);
    if (!step) return;
    event.preventDefault();
    active = (active + step + found.length) % found.length;
    show(true);
  });
  input.addEventListener("blur", () => show(false));
  list.addEventListener("mousedown", (event) => event.preventDefault()); // keeps the list open
}
