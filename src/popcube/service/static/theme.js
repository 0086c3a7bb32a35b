// What the map and the table show for a state: a value for each area, its classes, and the words.

import { getValues, run } from "./api.js";
import { isPercent } from "./format.js";
import { diverging, sequential } from "./scale.js";
import { levelTitle, scenarioTitle, selection } from "./state.js";

const scales = new WeakMap();

/** Counts are compared in per cent, and rates by their difference. */
export function comparison(measure) {
  if (measure.is_count) {
    const of = (now, base) => (now == null || !(base > 0) ? null : 100 * (now / base - 1));
    return { units: "%", signed: true, of };
  }
  const of = (now, base) => (now == null || base == null ? null : now - base);
  return { units: isPercent(measure.units) ? "points" : measure.units, signed: true, of };
}

/** What the state is compared with, as a scenario, a year and a name; or null. */
export function baseline({ scenario, year, since, versus }) {
  if (since) return { scenario, year: since, name: `${since}` };
  return versus ? { scenario: versus, year, name: scenarioTitle(versus) } : null;
}

export async function loadTheme(state) {
  const against = baseline(state);
  const [table, baseTable] = await Promise.all([
    getValues(state.level, selection(state)),
    against && getValues(state.level, selection({ ...state, scenario: against.scenario })),
  ]);
  const column = (of, year) => {
    const position = of.years.indexOf(year);
    return of.values.map((row) => row[position] ?? null);
  };
  const values = column(table, state.year);
  const context = [
    `By ${levelTitle(state.level).toLowerCase()}`,
    run.scenarios.length > 1 && scenarioTitle(state.scenario),
    run.launch && (state.year > run.launch ? "Projected" : "Base year"),
  ];
  const theme = { table, values, subheading: context.filter(Boolean).join(" · ") };
  if (!against) {
    // One set of classes for all years, so that playing through them shows the change.
    if (!scales.has(table)) {
      const all = table.values.flat();
      scales.set(table, all.some((value) => value < 0) ? diverging(all) : sequential(all));
    }
    const heading = `${table.title}, ${state.year}`;
    return { ...theme, heading, shown: values, measure: table, scale: scales.get(table) };
  }
  const measure = comparison(table);
  const base = column(baseTable, against.year);
  const shown = values.map((value, i) => measure.of(value, base[i]));
  const heading = state.since
    ? `${table.title}: change from ${state.since} to ${state.year}`
    : `${table.title}, ${state.year}: difference from “${against.name}”`;
  return { ...theme, heading, shown, measure, against, base, scale: diverging(shown) };
}
