// The panel on the chosen area, or on all areas together while none is chosen.

import { getLevel, getPyramid, getValues, run } from "./api.js";
import { chosenAges } from "./controls.js";
import { byId, fill, html } from "./dom.js";
import { full, isPercent } from "./format.js";
import { pyramid } from "./pyramid.js";
import { TOTAL, selection } from "./state.js";
import { baseline, comparison } from "./theme.js";
import { trajectory } from "./trajectory.js";

export async function loadDetail(state, level) {
  const whole = await getLevel(TOTAL);
  const name = state.area ? state.level : TOTAL;
  const area = state.area ? level.byId.get(state.area) : whole.areas[0];
  // A rate cannot be summed, so the whole may lack the map's indicator.
  const offered = state.area || whole.indicators.some((i) => i.name === state.indicator);
  const asked = offered ? state : { ...state, indicator: "population", sex: null, age: null };
  const start = { scenario: state.scenario, year: run.years[0], name: `${run.years[0]}` };
  const against = baseline(state) ?? (state.year > start.year ? start : null);
  const line = async ({ name: scenario, title }) => {
    const query = { ...selection({ ...asked, scenario }), area: area.id };
    const table = await getValues(name, query);
    return { scenario, title, table, chosen: scenario === state.scenario };
  };
  const [series, people, basePeople] = await Promise.all([
    Promise.all(run.scenarios.map(line)),
    getPyramid(name, area.id, state.scenario),
    against && getPyramid(name, area.id, against.scenario),
  ]);
  return { area, whole: whole.areas[0], offered, against, series, people, basePeople };
}

function drawFigure({ series, against }, state) {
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
    ` ${state.versus ? "against" : "from"} ${against.name} (${full(base, table)})`,
  ]);
  byId("trajectory-title").textContent = `${table.title} over time`;
}

export function drawDetail(detail, state, goTo) {
  const { area, whole, offered, against, series, people, basePeople } = detail;
  const above = state.area ? [{ name: whole.name }, ...[...area.parents].reverse()] : [];
  const crumb = ({ level = state.level, id = null, name }) =>
    html("button", { type: "button", onclick: () => goTo(level, id) }, name);
  fill(byId("trail"), above.length ? above.map(crumb) : "Choose an area to see its figures");
  byId("area-name").textContent = area.name;
  const notes = [
    area.includes.length && `Includes ${area.includes.join(", ")}, not drawn separately.`,
    run.mapped && !area.bounds && "It has no polygon on the map.",
    !offered && "The indicator on the map is known for each area, but not for their sum.",
  ];
  byId("area-note").textContent = notes.filter(Boolean).join(" ");
  drawFigure(detail, state);
  fill(byId("trajectory"), trajectory(series, [state.year, state.since].filter(Boolean)));
  const [from, to] = chosenAges(state);
  const anySex = state.indicator !== "population" || !state.sex;
  const isChosen = (sex, age) => (anySex || sex === state.sex) && age >= from && age <= to;
  const outline = against && { ...against, table: basePeople };
  const by = run.sexes.length > 1 ? "Age and sex" : "Age";
  byId("pyramid-title").textContent = `${by}, ${state.year}`;
  fill(byId("pyramid"), people.counts
    ? pyramid({ table: people, year: state.year }, outline, isChosen)
    : html("p", { class: "muted" }, "No data"));
}
