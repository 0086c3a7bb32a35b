// The pickers and the download menu.

import { address, run } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { capital } from "./format.js";
import { change, selection, spansBasis, state } from "./state.js";

let indicators = []; // those on offer

const option = ([value, text]) => html("option", { value }, `${text}`);
const group = (label, choices) =>
  choices.length > 0 && html("optgroup", { label }, choices.map(option));

/** Set a picker's choices and value. One with nothing to choose is hidden. */
function offer(id, options, value) {
  const select = byId(id);
  const wanted = html("select", {}, options);
  const listed = (list) => [...list.options].map((o) => `${o.value} ${o.text}`).join();
  // Rebuilding an open list would close it, as the years play.
  if (listed(select) !== listed(wanted)) fill(select, [...wanted.children]);
  if (select.value !== `${value ?? ""}`) select.value = value ?? "";
  select.parentElement.hidden = select.options.length < 2;
}

function ageRange(from, to) {
  if (from === 0 && to === run.ages.length - 1) return null;
  const { last } = run.ages[to];
  return last == null ? `${run.ages[from].first}+` : `${run.ages[from].first}-${last}`;
}

/** The positions of the state's first and last age group. */
export function chosenAges({ age }) {
  if (!age) return [0, run.ages.length - 1];
  const [first, last] = age.split(/[-+]/);
  return [
    run.ages.findIndex((group) => group.first === Number(first)),
    run.ages.findIndex((group) => group.last === (last ? Number(last) : null)),
  ];
}

export function startControls() {
  const on = (id, changes) =>
    byId(id).addEventListener("change", (event) => change(changes(event.target.value)));
  on("level", (level) => ({ level, area: null }));
  on("indicator", (indicator) => {
    const { usualAges = null } = indicators.find(({ name }) => name === indicator);
    return { indicator, age: state.age ?? usualAges };
  });
  // The map opens on density, which is of everyone; to choose some people is to ask for their count.
  const ofPeople = (changes) =>
    state.indicator === "density"
      ? { sex: null, age: null, ...changes, indicator: "population" }
      : changes;
  const picked = (id) => Number(byId(id).value);
  on("sex", (sex) => ofPeople({ sex: sex || null }));
  on("age-from", (from) => ofPeople({ age: ageRange(+from, Math.max(+from, picked("age-to"))) }));
  on("age-to", (to) => ofPeople({ age: ageRange(Math.min(+to, picked("age-from")), +to) }));
  on("scenario", (scenario) => ({
    scenario,
    versus: state.versus === scenario ? state.scenario : state.versus,
  }));
  on("against", (value) => ({
    since: value.startsWith("year:") ? Number(value.slice(5)) : null,
    versus: value.startsWith("scenario:") ? value.slice(9) : null,
  }));
  for (const button of byId("views").children) {
    button.addEventListener("click", () => change({ view: button.dataset.view }));
  }
  byId("controls").addEventListener("submit", (event) => event.preventDefault());
  for (const button of document.querySelectorAll("[data-about]")) {
    button.addEventListener("click", () => byId("about").showModal());
  }
  const menu = byId("download");
  addEventListener("click", (event) => event.target.closest("summary") || (menu.open = false));
  addEventListener("keydown", (event) => event.key === "Escape" && (menu.open = false));
}

export function drawControls(state, level, hasMap) {
  ({ indicators } = level);
  offer("level", run.levels.map((l) => option([l.name, l.title])), state.level);
  offer("indicator", level.indicators.map((i) => option([i.name, i.title])), state.indicator);
  const sexes = run.sexes.length > 1 ? run.sexes.map((sex) => [sex, capital(sex)]) : [];
  offer("sex", [["", "Both"], ...sexes].map(option), state.sex);
  const [from, to] = chosenAges(state);
  offer("age-from", run.ages.map((age, i) => option([i, age.first])), from);
  offer("age-to", run.ages.map((age, i) => option([i, age.last ?? `${age.first}+`])), to);
  const byPeople = state.byPeople || state.indicator === "density";
  byId("people").hidden = !byPeople || run.sexes.length * run.ages.length === 1;
  byId("indicator").disabled = byId("against").disabled = state.view === "surface";
  offer("scenario", run.scenarios.map((s) => option([s.name, s.title])), state.scenario);
  const others = run.scenarios.filter((scenario) => scenario.name !== state.scenario);
  // Change is measured on one basis.
  const comparable = run.years.filter((year) => year === state.since || !spansBasis(year, run.base));
  const choices = [
    option(["", "Nothing"]),
    group("Another scenario", others.map((s) => [`scenario:${s.name}`, s.title])),
    group("Another year", comparable.map((year) => [`year:${year}`, year])),
  ];
  const against = state.since ? `year:${state.since}` : state.versus && `scenario:${state.versus}`;
  offer("against", choices, against);
  for (const button of byId("views").children) {
    button.setAttribute("aria-pressed", button.dataset.view === state.view);
  }
  const { formats, mapped } = run.levels.find(({ name }) => name === state.level);
  byId("views").hidden = !(hasMap && mapped);
  byId("tools").hidden = state.view === "table";
  const link = ([name, title]) => {
    const query = { ...selection(state), year: state.year, f: name };
    const href = address(`collections/${state.level}/download`, query);
    return html("li", {}, html("a", { href, download: "" }, title));
  };
  fill(byId("formats"), formats.map(link));
}
