// What the map and the table show for a state: a value for each area, its classes, and the words.

import { getLevel, getNames, getValues, levelOf, run } from "./api.js";
import { capital, isPercent } from "./format.js";
import { diverging, sequential } from "./scale.js";
import { levelTitle, scenarioTitle, selection, spansBasis } from "./state.js";

// A large level's numbers are fetched in blocks as they come into view, and classed by a sample.
const BLOCK = 1024;
const [SAMPLES, SAMPLE] = [12, 128];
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

function column(table, year) {
  const position = table.years.indexOf(year);
  return table.values.map((row) => row[position] ?? null);
}

/** The numbers of some of a level's areas. `range` holds an offset and a limit, or a year. */
async function numbers(state, level, range = {}) {
  const against = baseline(state);
  const of = ({ scenario, year }) =>
    getValues(level, { ...selection({ ...state, scenario }), ...range, year: range.year && year });
  const [table, baseTable] = await Promise.all([of(state), against && of(against)]);
  const values = column(table, state.year);
  if (!against) return { table, values, shown: values };
  const [base, measure] = [column(baseTable, against.year), comparison(table)];
  return { table, values, base, shown: values.map((value, i) => measure.of(value, base[i])) };
}

function sample(state) {
  const { name, count, isLarge } = levelOf(state.level);
  const spread = (_, i) =>
    ({ offset: Math.floor((i * (count - SAMPLE)) / (SAMPLES - 1)), limit: SAMPLE });
  const ranges = isLarge ? Array.from({ length: SAMPLES }, spread) : [{}];
  return Promise.all(ranges.map((range) => numbers(state, name, range)));
}

/** Finds the value shown for a row of a level: the state's own, or one that stands in for it. */
function finder(state, measure) {
  const blocks = new Map();
  const load = async (level, offset) => {
    const [own, { indicators }] = await Promise.all([getLevel(state.level), getLevel(level)]);
    if (!indicators.some(({ name }) => name === state.indicator)) return [];
    const range = levelOf(level).isLarge ? { offset, limit: BLOCK } : {};
    const { shown } = await numbers(state, level, range);
    const members = measure.is_count && own.members[level];
    return members ? shown.map((value, i) => value && value / members[offset + i]) : shown;
  };
  return (level, row) => {
    const offset = levelOf(level).isLarge ? row - (row % BLOCK) : 0;
    const key = `${level} ${offset}`;
    if (!blocks.has(key)) blocks.set(key, load(level, offset));
    return { block: blocks.get(key), position: row - offset };
  };
}

/** Every area's name and numbers, for the table. */
export async function loadAll(state) {
  const range = levelOf(state.level).isLarge ? { year: state.year } : {};
  const { level } = state;
  const [found, named] = await Promise.all([numbers(state, level, range), getNames(level)]);
  return { ...found, ...named, ids: found.table.areas };
}

export function subheading(state, ...first) {
  return [
    ...first,
    run.scenarios.length > 1 && scenarioTitle(state.scenario),
    run.launch && (state.year > run.launch ? "Projected" : "Base year"),
    state.since && spansBasis(state.since, state.year) && "Includes the change of basis",
  ].filter(Boolean).join(" · ");
}

export async function loadTheme(state) {
  const [against, parts] = [baseline(state), await sample(state)];
  const [{ table }, shown] = [parts[0], parts.flatMap((part) => part.shown)];
  const measure = against ? comparison(table) : table;
  const [, title, remark] = /^(.*?)(?: \((.*)\))?$/s.exec(table.title);
  const by = `By ${levelTitle(state.level).toLowerCase()}`;
  const theme = {
    table, shown, measure, against,
    isSample: levelOf(state.level).isLarge,
    find: finder(state, measure),
    subheading: subheading(state, by, remark && capital(remark)),
  };
  if (!against) {
    // One set of classes for all years, so that playing through them shows the change.
    if (!scales.has(table)) {
      const all = parts.flatMap((part) => part.table.values.flat());
      scales.set(table, all.some((value) => value < 0) ? diverging(all) : sequential(all));
    }
    return { ...theme, heading: `${title}, ${state.year}`, scale: scales.get(table) };
  }
  const heading = state.since
    ? `${title}: change from ${state.since} to ${state.year}`
    : `${title}, ${state.year}: difference from “${against.name}”`;
  return { ...theme, heading, scale: diverging(shown) };
}
