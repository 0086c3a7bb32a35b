// The run's data, from the service or from a published site: service/page_data.py makes both.

import * as live from "./live.js";
import * as published from "./published.js";
import { levelOf, run } from "./run.js";

const source = run.published ? published : live;

export const { findAreas, rowOf, tilesOf } = source;

/** A level's rows come in blocks. This is a row's block, and its position there. */
export const blockOf = (row, size = run.block) => [Math.floor(row / size), row % size];

export const blocksOf = (level) =>
  Array.from({ length: Math.ceil(levelOf(level).count / run.block) }, (_, block) => block);

const measureOf = ({ scenario, indicator, sex, age }) => ({ scenario, indicator, sex, age });

/** What a question measures, with any interval: for one `block`, or for all rows in one `year`. */
export const getValues = (level, question, part) =>
  source.read(level, "values", { ...measureOf(question), ...part });

/** The classes of a question's map, which hold for all years. */
export const getClasses = ({ level, since, versus, ...question }) =>
  source.read(level, "classes", { ...measureOf(question), since, versus });

/** The codes, names and parents of all of a level's areas. */
export const getNames = (level) => source.read(level, "names");

/** An area's name, parents and place. */
export async function getArea(level, row) {
  const [block, position] = blockOf(row);
  return (await source.read(level, "areas", { block }))[position];
}

/** An area's people as counts[sex][age][year]. */
export async function getPyramid(level, row, scenario) {
  if (run.sexes.length * run.ages.length === 1) return {};
  const [block, position] = blockOf(row, run.pyramidBlock);
  const { counts, ...axes } = await source.read(level, "pyramids", { scenario, block });
  return { ...axes, counts: counts[position] };
}
