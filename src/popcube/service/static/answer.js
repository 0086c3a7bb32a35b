// All that the views show for one question. It is loaded whole before any of them is drawn.

import { blocksOf, getClasses, getNames, getValues } from "./data.js";
import { figuresOf, ofEveryone } from "./figures.js";
import { capital, when } from "./format.js";
import { getSurface } from "./live.js";
import { loadPlace, loadShapes } from "./place.js";
import { indicatorOf, levelOf, run, scenarioTitle, spansBasis, splitsAgeGroup } from "./run.js";

export async function loadAnswer(question) {
  const { level, view } = question;
  const blockFigures = blockLoader(question);
  // A large level's other blocks are fetched as they come into view.
  const blocks = levelOf(level).isLarge ? [0] : blocksOf(level);
  const shapesLoading = loadShapes(question);
  const [parts, classes, shapes, place, surface] = await Promise.all([
    Promise.all(blocks.map((block) => blockFigures(level, block))),
    getClasses(question),
    shapesLoading,
    shapesLoading.then((shapes) => loadPlace(question, shapes)),
    view === "surface" && getSurface(),
  ]);
  const { table, against, shownAs } = parts[0];
  const loadRows = () => (place.isShape ? shapeRows(shapes) : areaRows(question));
  return {
    question, table, against, shownAs, shapes, place, surface, blockFigures, loadRows,
    ...headings(question, table, against, place.isShape && view === "table" && shapes),
    scale: scaleOf(classes),
    shown: levelOf(level).isLarge ? null : parts.flatMap((part) => rowsOf(part).map((row) => row.shown)),
    rows: view === "table" && (await loadRows()),
  };
}

const rowsOf = ({ table, at }) => table.values.map((_, position) => at(position));

/** Loads a block of the question's level, or of one that stands in for it on the map. */
function blockLoader(question) {
  const loaded = new Map();
  return (level, block) => {
    const key = `${level} ${block}`;
    if (!loaded.has(key) && indicatorOf(level, question.indicator)) {
      loaded.set(key, figuresOf(question, (asked) => getValues(level, asked, { block })));
    }
    return loaded.get(key);
  };
}

function scaleOf({ breaks, colours, missing }) {
  const classOf = (value) => breaks.filter((limit) => value >= limit).length;
  const colourOf = (value) => (value == null ? missing : colours[classOf(value)]);
  return { breaks, colours, missing, classOf, colourOf };
}

/** Every area's figure, for the table and its file. Density has the people beside it. */
async function areaRows(question) {
  const { level, indicator, parent } = question;
  const every = async (asked) => {
    const loads = levelOf(level).isLarge
      ? [(each) => getValues(level, each, { year: each.year })]
      : blocksOf(level).map((block) => (each) => getValues(level, each, { block }));
    const parts = await Promise.all(loads.map((load) => figuresOf(asked, load)));
    return { table: parts[0].table, figures: parts.flatMap(rowsOf) };
  };
  const [{ ids, names, parents }, own, people] = await Promise.all([
    getNames(level), every(question), indicator === "density" && every(ofEveryone(question)),
  ]);
  const list = ids.map((id, row) => ({
    id,
    name: names[row],
    parents: parents.map((above) => ({ id: above.ids[row], name: above.names[row] })),
    figure: own.figures[row],
    people: people.figures?.[row],
  }));
  const isInside = (row) => parent != null && row.parents[0]?.id === parent;
  return { list: list.some(isInside) ? list.filter(isInside) : list, parents, people: people.table };
}

/** The same for shapes. Several have a last row for all of them together. */
function shapeRows({ features, own, people }) {
  const list = features.map((feature, position) => ({
    ...feature,
    parents: [],
    figure: own?.at(position) ?? {},
    people: people?.at(position),
  }));
  return { whole: list.length > 1 && list.pop(), list, parents: [], people: people?.table };
}

function headings(question, table, against, shapes) {
  const { level, year, since, age, scenario, view } = question;
  const [, title, remark] = /^(.*?)(?: \((\D{12,})\))?$/s.exec(table.title);
  const by = shapes ? shapes.name : `By ${levelOf(level).title.toLowerCase()}`;
  const subheading = [
    view === "surface" ? "Where they live" : by,
    remark && capital(remark),
    run.scenarios.length > 1 && scenarioTitle(scenario),
    run.launch && (year > run.launch ? "Projected" : "Base year"),
    run.interpolated.includes(year) && "Interpolated between the official years",
    age && splitsAgeGroup(age) && "Estimated within age groups",
    since && spansBasis(since, year) && "Includes the change of basis",
  ].filter(Boolean).join(" · ");
  if (since) return { title, subheading, heading: `${title}: change from ${since} to ${year}` };
  const difference = against ? `: difference from “${against.name}”` : "";
  return { title, subheading, heading: `${title}, ${when(table, year)}${difference}` };
}
