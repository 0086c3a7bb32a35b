// What the page is told of the run: its years, levels, indicators and scenarios.

export const run = JSON.parse(document.getElementById("run").textContent);

/** The level that holds the whole country as one area, and that area's code. */
export const TOTAL = "total";

export const levelOf = (name) => [...run.levels, run.whole].find((level) => level.name === name);
export const levelAbove = (name) => run.levels[run.levels.indexOf(levelOf(name)) + 1]?.name;
export const indicatorOf = (level, name) => levelOf(level).indicators.find((i) => i.name === name);
export const scenarioTitle = (name) => run.scenarios.find((s) => s.name === name).title;

export const nearestYear = (wanted) =>
  run.years.reduce((best, y) => (Math.abs(y - wanted) < Math.abs(best - wanted) ? y : best));

/** Whether two years lie on different sides of the run's change of basis. */
export const spansBasis = (one, other) =>
  !!run.basis && one < run.basis.year !== other < run.basis.year;

/** The first and last age of "6-13" or "65+", or of the whole run. An open end is Infinity. */
export function agesOf(range) {
  if (!range) return [run.ages[0].first, run.ages.at(-1).last ?? Infinity];
  const [, first, last] = /^(\d+)(?:-(\d+)|[+ ])$/.exec(range) ?? /^((\d+))$/.exec(range) ?? [];
  return [Number(first), last ? Number(last) : Infinity];
}

/** The inverse of `agesOf`. */
export function ageRange(first, last) {
  if (`${[first, last]}` === `${agesOf(null)}`) return null;
  return last === Infinity ? `${first}+` : first === last ? `${first}` : `${first}-${last}`;
}

/** Whether the run can count these ages. Its open last group cannot be split. */
export function hasAges(range) {
  if (run.published) return run.published.ages.includes(range);
  const [[first, last], [youngest, oldest]] = [agesOf(range), agesOf(null)];
  const top = run.ages.at(-1);
  const splitsTop = top.last == null && (first > top.first || (last >= top.first && last < oldest));
  return run.ages.length > 1 && youngest <= first && first <= last && last <= oldest && !splitsTop;
}

export function splitsAgeGroup(range) {
  const [first, last] = agesOf(range);
  const isEdge = (side, age) => run.ages.some((group) => (group[side] ?? Infinity) === age);
  return !isEdge("first", first) || !isEdge("last", last);
}
