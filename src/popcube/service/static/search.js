// Find an area of any level by its name or code, or by the name of an area merged into it.

import { getLevel, run } from "./api.js";
import { byId, fill, html } from "./dom.js";

const MOST = 8;
const [input, list] = [byId("search"), byId("found")];
const plain = (text) => text.normalize("NFD").replace(/[\p{M}'’]/gu, "").toLowerCase();
let entries = null;
let found = [];
let active = 0;

async function loadEntries() {
  const levels = await Promise.all(run.levels.map((level) => getLevel(level.name)));
  const ofLevel = ({ areas }, i) =>
    areas.flatMap((area) => {
      const { name: level, title } = run.levels[i];
      const where = area.parents.length ? `${title} in ${area.parents[0].name}` : title;
      const entry = (name, where) => ({ level, id: area.id, name, where, key: plain(name) });
      const merged = area.includes.map((name) => entry(name, `Mapped with ${area.name}`));
      return [entry(area.name, where), ...merged];
    });
  return levels.map(ofLevel).reverse().flat();
}

function matches(all, text) {
  const rank = ({ key, id }) =>
    [key === text || plain(id) === text, key.startsWith(text), key.includes(text)].indexOf(true);
  const ranked = all.map((entry) => [rank(entry), entry]).filter(([order]) => order >= 0);
  return ranked.sort((a, b) => a[0] - b[0]).slice(0, MOST).map(([, entry]) => entry);
}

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
    entries ??= await loadEntries();
    const text = plain(input.value.trim());
    [found, active] = [matches(entries, text), 0];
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
