// A figure is one place's answer: its value and interval, and how it compares. Every view and the
// downloaded table read their numbers from here.

import { isPercent } from "./format.js";
import { scenarioTitle } from "./run.js";

/** What a question is compared with, as a scenario, a year and a name; or null. */
export function baseline({ scenario, year, since, versus }) {
  if (since) return { scenario, year: since, name: `${since}` };
  return versus ? { scenario: versus, year, name: scenarioTitle(versus) } : null;
}

/** The same question, of everyone. */
export const ofEveryone = (question) => ({ ...question, indicator: "population", sex: null, age: null });

export const PERCENT = { units: "%", signed: true };

/** How the change in a table's values is written. */
export const changeIn = ({ units, is_count }) =>
  ({ units: isPercent(units) ? "points" : units, is_count, signed: true });

function cell(table, position, year) {
  const column = table.years.indexOf(year);
  const [value, lower, upper] =
    ["values", "lower", "upper"].map((key) => table[key]?.[position]?.[column] ?? null);
  return { value, lower, upper };
}

/**
 * The figures of the rows that `load(question)` gives a table for. `at(position)` is one row's.
 * Its `shown` is what the map colours: counts are compared in per cent, and rates by subtraction.
 */
export async function figuresOf(question, load, against = baseline(question)) {
  const other = against && { ...question, scenario: against.scenario, year: against.year };
  const [table, baseTable] = await Promise.all([load(question), other && load(other)]);
  function at(position) {
    const own = cell(table, position, question.year);
    if (!against) return { ...own, shown: own.value };
    const base = cell(baseTable, position, against.year);
    const change = own.value == null || base.value == null ? null : own.value - base.value;
    const hasPercent = table.is_count && change != null && base.value > 0;
    const percent = hasPercent ? 100 * (own.value / base.value - 1) : null;
    return { ...own, base, change, percent, shown: table.is_count ? percent : change };
  }
  const shownAs = !against ? table : table.is_count ? PERCENT : changeIn(table);
  return { table, against, shownAs, at };
}
