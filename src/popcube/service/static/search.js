// Find a place: an area of any level by its name or code, the country, or a point by coordinates.

import { findAreas } from "./data.js";
import { byId, fill, html } from "./dom.js";
import { askOfShapes, goTo } from "./question.js";
import { TOTAL } from "./run.js";
import { USUAL_KM, readPoint, writtenPoint } from "./shapes.js";

const [input, list] = [byId("search"), byId("found")];
let found = [];
let active = 0;
let searching = null;

function show(open) {
  list.hidden = !open;
  input.setAttribute("aria-expanded", open);
  if (open && found.length) input.setAttribute("aria-activedescendant", `found-${active}`);
  else input.removeAttribute("aria-activedescendant");
  [...list.children].forEach((item, i) => item.setAttribute("aria-selected", i === active));
}

function choose({ level, id, point }) {
  [input.value, found] = ["", []];
  show(false);
  if (matchMedia("(pointer: coarse)").matches) input.blur(); // the keyboard would hide the answer
  if (point) askOfShapes({ circle: `${point},${USUAL_KM}`, at: null });
  else goTo(level, level === TOTAL ? null : id);
}

const item = (entry, i) =>
  html("li", { role: "option", id: `found-${i}`, onclick: () => choose(entry) },
    entry.name, html("small", {}, entry.where));

async function search(hasTools) {
  const text = input.value.trim();
  const point = hasTools && readPoint(text);
  const circle = point && { point, name: writtenPoint(point), where: `People within ${USUAL_KM} km` };
  let nothing = "No area has a name like that.";
  const failed = (failure) => ((nothing = failure.message), []);
  const matches = circle ? [circle] : text ? await findAreas(text).catch(failed) : [];
  if (text !== input.value.trim()) return;
  [found, active] = [matches, 0];
  fill(list, found.length ? found.map(item) : html("li", { class: "muted" }, nothing));
  show(text !== "" && document.activeElement === input);
}

export function startSearch(hasTools) {
  for (const kind of ["input", "focus"]) {
    input.addEventListener(kind, () => {
      show(false);
      searching = search(hasTools);
    });
  }
  input.addEventListener("keydown", async (event) => {
    if (event.key === "Enter") {
      await (found.length ? searching : search(hasTools)); // Enter may come before the list
      if (found.length) choose(found[active]);
    }
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step || list.hidden || !found.length) return;
    event.preventDefault();
    active = (active + step + found.length) % found.length;
    show(true);
  });
  input.addEventListener("blur", () => show(false));
  list.addEventListener("mousedown", (event) => event.preventDefault()); // keeps the list open
}
