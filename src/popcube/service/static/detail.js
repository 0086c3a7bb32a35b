// The panel on the chosen area or shape, or on all areas together while none is chosen.

import { getArea, getLevel, getPyramid, getValues, run } from "./api.js";
import { chosenAges } from "./controls.js";
import { byId, fill, html } from "./dom.js";
import { full, isPercent } from "./format.js";
import { pyramid } from "./pyramid.js";
import { countShape } from "./shapes.js";
import { TOTAL, selection, spansBasis } from "./state.js";
import { baseline, comparison } from "./theme.js";
import { trajectory } from "./trajectory.js";

/** What the panel compares with: the state's own choice, or else the year that change starts in. */
function comparedWith(state) {
  const year = run.basis ? run.base : run.years[0];
  const start = { scenario: state.scenario, year, name: `${year}` };
  return baseline(state) ?? (state.year > year ? start : null);
}

/** Where the panel's numbers come from: an area of the run, or the user's own shape. */
async function sourceOf(state, chosen) {
  const counted = { ...state, indicator: "population" };
  if (state.circle || state.shape) {
    const of = (scenario) => countShape({ ...counted, scenario });
    const { area, geometry, sources } = await of(state.scenario);
    const [values, people] = ["table", "people"].map((key) => async (name) => (await of(name))[key]);
    return { area, geometry, sources, values, people, offered: true };
  }
  const level = chosen ? state.level : TOTAL;
  const area = chosen || (await getArea(TOTAL, TOTAL));
  const { indicators } = await getLevel(level);
  // A rate cannot be summed, so the whole may lack the map's indicator.
  const offered = indicators.some(({ name }) => name === state.indicator);
  const of = (asked) => getValues(level, { ...selection(asked), area: area.id });
  // Density follows the population, which also has an interval.
  const isDensity = offered && state.indicator === "density";
  return {
    area, offered,
    density: isDensity && (await of(state)),
    values: (scenario) => of({ ...(offered && !isDensity ? state : counted), scenario }),
    people: (scenario) => getPyramid(level, area.id, scenario),
  };
}

export async function loadDetail(state, chosen) {
  const [source, against] = [await sourceOf(state, chosen), comparedWith(state)];
  const line = async ({ name: scenario, title }) =>
    ({ scenario, title, table: await source.values(scenario), chosen: scenario === state.scenario });
  const [whole, series, people, basePeople] = await Promise.all([
    getArea(TOTAL, TOTAL),
    Promise.all(run.scenarios.map(line)),
    source.people(state.scenario),
    against && source.people(against.scenario),
  ]);
  return { ...source, whole, against, series, people, basePeople };
}

function drawFigure({ series, against, density }, state) {
  const tableOf = (scenario) => series.find((line) => line.scenario === scenario).table;
  const at = (table, key, year) => table[key]?.[0][table.years.indexOf(year)];
  const table = tableOf(state.scenario);
  const [value, lower, upper] = ["values", "lower", "upper"].map((k) => at(table, k, state.year));
  const units = table.units && !table.is_count && !isPercent(table.units) && ` (${table.units})`;
  byId("area-value").textContent = full(value, table);
  fill(byId("area-measure"), `${table.title}, ${state.year}`, units || null);
  fill(byId("area-interval"), lower < upper &&
    `${Math.round(100 * table.interval.coverage)}% interval: ` +
    `${full(lower, table)} to ${full(upper, table)}`);
  const measure = comparison(table);
  const base = against && at(tableOf(against.scenario), "values", against.year);
  const difference = measure.of(value, base);
  fill(byId("area-change"), difference != null && [
    html("b", {}, full(difference, measure)),
    measure.units === "points" && " points",
    ` ${state.versus ? "against" : "from"} ${against.name} (${full(base, table)})`,
    spansBasis(against.year, state.year) && ", across the change of basis",
  ]);
  fill(byId("area-density"), density &&
    `${full(at(density, "values", state.year), density)} ${density.units}`);
  byId("trajectory-title").textContent = `${table.title} over time`;
}

export function drawDetail(detail, state, goTo) {
  const { area, whole, offered, series, sources = [] } = detail;
  const above = area.id !== TOTAL ? [{ name: whole.name }, ...[...area.parents].reverse()] : [];
  const crumb = ({ level = state.level, id = null, name }) =>
    html("button", { type: "button", onclick: () => goTo(level, id) }, name);
  fill(byId("trail"), above.length ? above.map(crumb) : "Choose an area to see its figures");
  byId("area-name").textContent = area.name;
  const notes = [
    ...(area.notes ?? []),
    area.includes.length && `Includes ${area.includes.join(", ")}, not drawn separately.`,
    run.mapped && area.bounds === null && "It has no polygon on the map.",
    !offered && "The indicator on the map is known for each area, but not for their sum.",
  ];
  byId("area-note").textContent = notes.filter(Boolean).join(" ");
  drawFigure(detail, state);
  fill(byId("trajectory"), trajectory(series, [state.year, state.since].filter(Boolean)));
  drawPyramid(detail, state);
  const profile = byId("profile");
  profile.hidden = !area.profile;
  profile.href = area.profile?.path.split("/").map(encodeURIComponent).join("/") ?? "";
  profile.textContent = `Printable profile of ${area.profile?.name}`;
  const source = ({ name, share }) =>
    html("li", {}, name, html("small", {}, full(100 * share, { units: "%" })));
  fill(byId("sources"), sources.length > 0 &&
    [html("h3", {}, "The part of each area's people counted"), html("ul", {}, sources.map(source))]);
}

function drawPyramid({ people, basePeople, against }, state) {
  const [from, to] = chosenAges(state);
  const isChosen = (sex, age) => (!state.sex || sex === state.sex) && age >= from && age <= to;
  const outline = against && { ...against, table: basePeople };
  const by = run.ages.length === 1 ? "Sex" : run.sexes.length > 1 ? "Age and sex" : "Age";
  byId("pyramid").hidden = byId("pyramid-title").hidden = run.ages.length * run.sexes.length === 1;
  byId("pyramid-title").textContent = `${by}, ${state.year}`;
  fill(byId("pyramid"), people.counts
    ? pyramid({ table: people, year: state.year }, outline, isChosen)
    : html("p", { class: "muted" }, "No data"));
}
