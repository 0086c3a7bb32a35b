// The pickers. One with nothing to choose is hidden.

import { getArea, rowOf } from "./data.js";
import { byId, fill, html, setTabStop, startRoving } from "./dom.js";
import { capital } from "./format.js";
import { ask, question } from "./question.js";
import { ageRange, agesOf, indicatorOf, levelOf, run, spansBasis } from "./run.js";

export const option = ([value, text]) => html("option", { value }, `${text}`);
const group = (label, choices) =>
  choices.length > 0 && html("optgroup", { label }, choices.map(option));

/** Set a picker's choices and value. */
export function offer(id, options, value) {
  const select = byId(id);
  const wanted = html("select", {}, options);
  const listed = (list) => [...list.options].map((o) => `${o.value} ${o.text}`).join();
  // Rebuilding an open list would close it, as the years play.
  if (listed(select) !== listed(wanted)) fill(select, [...wanted.children]);
  if (select.value !== `${value ?? ""}`) select.value = value ?? "";
  select.parentElement.hidden = select.options.length < 2;
}

/** A higher level keeps the place in view, as the parent of the chosen area. */
async function onLevel(level) {
  const parentsOf = async ({ level: own, area }) => (await getArea(own, await rowOf(own, area))).parents;
  const parents = question.area ? await parentsOf(question).catch(() => []) : [];
  const area = parents.find((parent) => parent.level === level)?.id ?? null;
  return { level, area, parent: null, ...(area && { at: null }) };
}

/** To choose some people is to ask for their count, unless the indicator is by sex and age too. */
function ofPeople(changes) {
  const { byPeople } = indicatorOf(question.level, question.indicator);
  return byPeople ? changes : { ...changes, indicator: "population" };
}

export function startControls() {
  const on = (id, changes) =>
    byId(id).addEventListener("change", ({ target }) => ask(changes(target.value)));
  byId("level").addEventListener("change", async ({ target }) => ask(await onLevel(target.value)));
  on("indicator", (indicator) =>
    ({ indicator, age: question.age ?? indicatorOf(question.level, indicator).usualAges ?? null }));
  const picked = (id) => Number(byId(id).value);
  on("sex", (sex) => ofPeople({ sex: sex || null }));
  on("ages", (age) => ofPeople({ age: age || null }));
  on("age-from", (from) => {
    const last = picked("age-to") < +from ? agesOf(null)[1] : picked("age-to");
    return ofPeople({ age: ageRange(+from, last) });
  });
  on("age-to", (to) => {
    const first = picked("age-from") > +to ? agesOf(null)[0] : picked("age-from");
    return ofPeople({ age: ageRange(first, +to) });
  });
  on("scenario", (scenario) =>
    ({ scenario, versus: question.versus === scenario ? question.scenario : question.versus }));
  on("against", (value) => ({
    since: value.startsWith("year:") ? Number(value.slice(5)) : null,
    versus: value.startsWith("scenario:") ? value.slice(9) : null,
  }));
  for (const button of byId("views").children) {
    const { view } = button.dataset;
    const ofCounts = view === "surface" && { indicator: "population", since: null, versus: null };
    button.addEventListener("click", () => ask({ view, ...ofCounts }));
  }
  startRoving(byId("views"));
  byId("controls").addEventListener("submit", (event) => event.preventDefault());
  byId("to-controls").addEventListener("click", () => byId("controls").scrollIntoView({ block: "end" }));
  for (const button of document.querySelectorAll("[data-about]")) {
    button.addEventListener("click", () => byId("about").showModal());
  }
}

/** The service counts any ages. A published site has those that it was written with. */
function drawPeople({ sex, age }) {
  const sexes = run.sexes.length > 1 ? run.sexes.map((each) => [each, capital(each)]) : [];
  offer("sex", [["", "Both"], ...sexes].map(option), sex);
  offer("ages", [["", "All"], ...(run.published?.ages ?? []).map((a) => [a, a])].map(option), age);
  const [youngest, oldest] = agesOf(null);
  const top = run.ages.at(-1).last ?? run.ages.at(-1).first;
  const count = run.published || run.ages.length === 1 ? 0 : top - youngest + 1;
  const ages = Array.from({ length: count }, (_, i) => youngest + i);
  const ending = (last) => (last === top && oldest === Infinity ? [oldest, `${top}+`] : [last, last]);
  offer("age-from", ages.map((first) => option([first, first])), agesOf(age)[0]);
  offer("age-to", ages.map(ending).map(option), agesOf(age)[1]);
}

export function drawControls(question, hasMap) {
  const { indicators, mapped } = levelOf(question.level);
  offer("level", run.levels.map((l) => option([l.name, l.title])), question.level);
  offer("indicator", indicators.map((i) => option([i.name, i.title])), question.indicator);
  drawPeople(question);
  // Beside "Children under 5", pickers that say "0 to 80+" would contradict it.
  const { byPeople, isUneven, name } = indicatorOf(question.level, question.indicator);
  byId("people").hidden =
    !(byPeople || name === "density") || [...byId("people").children].every(({ hidden }) => hidden);
  offer("scenario", run.scenarios.map((s) => option([s.name, s.title])), question.scenario);
  const { scenario, since, versus, view } = question;
  const others = run.scenarios.filter((each) => each.name !== scenario);
  // Change is measured on one basis.
  const comparable = run.years.filter((year) => year === since || !spansBasis(year, run.base));
  const choices = [
    option(["", "Nothing"]),
    group("Another scenario", others.map((s) => [`scenario:${s.name}`, s.title])),
    group("Another year", run.years.length > 1 && !isUneven ? comparable.map((y) => [`year:${y}`, y]) : []),
  ];
  offer("against", choices, since ? `year:${since}` : versus && `scenario:${versus}`);
  for (const button of byId("views").children) {
    button.setAttribute("aria-pressed", button.dataset.view === view);
    if (button.dataset.view === view) setTabStop(byId("views"), button);
  }
  byId("views").hidden = !(hasMap && mapped);
}
