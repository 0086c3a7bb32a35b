// The answer for the question's own place: an area, the whole country, or the user's shapes.

import { blockOf, getArea, getPyramid, getValues, rowOf } from "./data.js";
import { baseline, figuresOf, ofEveryone } from "./figures.js";
import { full } from "./format.js";
import { postShapes } from "./live.js";
import { TOTAL, indicatorOf, run } from "./run.js";
import { shapesFrom, shapesOf } from "./shapes.js";

/** A rate cannot be summed, so the country and shapes may lack the map's indicator. */
const isSummed = ({ indicator }) => !!indicatorOf(TOTAL, indicator);

/** The question's shapes, if it has any, with a row for each and one for several together. */
export async function loadShapes(question) {
  const shapes = shapesOf(question);
  if (!shapes) return null;
  const load = async (asked) => {
    const { selection } = await getValues(TOTAL, asked, { block: 0 });
    return postShapes("within/values", shapes, selection);
  };
  const [own, people] = await Promise.all([
    isSummed(question) ? figuresOf(question, load) : null,
    !isSummed(question) || question.indicator === "density" ? figuresOf(ofEveryone(question), load) : null,
  ]);
  const { areas, features: found, warnings, notice } = (own ?? people).table;
  const features = found.map((feature, position) => {
    const isAll = position === found.length - 1 && (position > 0 || !question.file);
    const name = position ? `All ${position} shapes of ${shapes.name}` : shapes.name;
    return { ...feature, id: areas[position], ...(isAll && { name }) };
  });
  return { ...shapes, load, own, people, features, warnings, notice };
}

/** Where an area's numbers come from. A code that the level lacks gives the whole country. */
async function areaSource({ level, area, indicator }) {
  const found = area == null ? -1 : await rowOf(level, area);
  const [own, row] = found < 0 ? [TOTAL, 0] : [level, found];
  const [block, position] = blockOf(row);
  const facts = await getArea(own, row);
  const notes = [
    facts.includes.length > 0 && `Includes ${facts.includes.join(", ")}, not drawn separately.`,
    run.mapped && !facts.bounds && "It has no polygon on the map.",
  ];
  return {
    ...facts, notes, position,
    name: own === TOTAL ? run.whole.place : facts.name,
    isWhole: own === TOTAL,
    isOffered: !!indicatorOf(own, indicator),
    load: (asked) => getValues(own, asked, { block }),
    loadPyramid: ({ scenario }) => getPyramid(own, row, scenario),
  };
}

function shapeSource(question, shapes) {
  const { features } = shapes;
  const chosen = features.findIndex(({ id }) => id === question.shape);
  const position = chosen < 0 ? features.length - 1 : chosen;
  const { id, name, square_km, geometry, outside } = features[position];
  const isPart = position < features.length - 1;
  const notes = [
    `${full(square_km, {})} km².`,
    outside && "It lies outside all the areas.",
    features.length > 1 && !isPart && "People in more than one shape are counted once.",
  ];
  return {
    id, name, position, isPart,
    notes: [...notes, ...shapes.warnings],
    notice: shapes.notice,
    parents: [],
    bounds: boundsOf(isPart ? [features[position]] : features),
    isShape: true,
    isOffered: isSummed(question),
    load: shapes.load,
    async loadPyramid({ scenario }) {
      const own = isPart && geometry ? shapesFrom(geometry) : shapes;
      const { sexes, ages, counts, path, areas } =
        await postShapes("within", own, { scenario, year: run.years[0] });
      return { sexes, ages, counts: outside ? null : counts, years: path.years, sources: areas };
    },
  };
}

/** The box of the shapes that hold anyone, on the run's own side of the 180th meridian. */
function boundsOf(features) {
  const inside = features.filter(({ outside }) => !outside);
  const middle = (run.bounds[0] + run.bounds[2]) / 2;
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const { geometry } of inside.length ? inside : features) {
    (geometry?.coordinates ?? []).flat(Infinity).forEach((number, i) => {
      const [axis, turns] = [i % 2, i % 2 ? 0 : Math.round((middle - number) / 360)];
      box[axis] = Math.min(box[axis], number + 360 * turns);
      box[axis + 2] = Math.max(box[axis + 2], number + 360 * turns);
    });
  }
  return box.every(Number.isFinite) ? box : null;
}

/** What the panel compares with: the question's own choice, or else the year that change starts in. */
function comparedWith(question) {
  const year = run.basis ? run.base : run.years[0];
  const start = { scenario: question.scenario, year, name: `${year}` };
  return baseline(question) ?? (question.year > year ? start : null);
}

export async function loadPlace(question, shapes) {
  const source = shapes && !question.area ? shapeSource(question, shapes) : await areaSource(question);
  const { load, loadPyramid, position, isOffered } = source;
  const against = comparedWith(question);
  // Density follows the people, who have an interval; and a place without the indicator has them.
  const hasPeople = !isOffered || question.indicator === "density";
  const charted = hasPeople ? ofEveryone(question) : question;
  const line = async ({ name: scenario, title }) =>
    ({ title, table: await load({ ...charted, scenario }), isChosen: scenario === question.scenario });
  const [own, people, lines, pyramid, basePyramid] = await Promise.all([
    isOffered && figuresOf(question, load, against),
    hasPeople && figuresOf(charted, load, against),
    Promise.all(run.scenarios.map(line)),
    loadPyramid(question),
    against && loadPyramid(against),
  ]);
  const [figure, peopleFigure] = [own, people].map((of) => of && { table: of.table, ...of.at(position) });
  return { ...source, against, figure, people: peopleFigure, lines, pyramid, basePyramid };
}
