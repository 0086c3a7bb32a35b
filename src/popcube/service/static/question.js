// The one question that every view answers: a place, whom or what, a year and a comparison.
// It lives in the address, so a link, a reload and Back all show what was asked.

import { ageRange, agesOf, hasAges, indicatorOf, levelOf, nearestYear, run } from "./run.js";
import { NO_SHAPES, SHAPE_CHECKS } from "./shapes.js";

const OPENING = {
  level: run.level,
  area: null, // a code; without one the place is the shapes, or else the whole country
  ...NO_SHAPES,
  indicator: null,
  sex: null,
  age: null,
  scenario: run.scenarios[0].name,
  year: null,
  since: null, // another year to compare with
  versus: null, // or another scenario
  view: "map",
  sort: null, // the table's column, with a minus for the highest first
  parent: null, // the table holds only the areas in this one
  at: null, // the map's zoom/latitude/longitude; without it the map goes to the place
};
const among = (choices) => (text) => choices.find((choice) => `${choice}` === text);
const scenarios = run.scenarios.map(({ name }) => name);
// Each reads its part of an address, and gives undefined for what this run does not have.
const READERS = {
  ...SHAPE_CHECKS,
  level: among(run.levels.map(({ name }) => name)),
  sex: among(run.sexes),
  age(text) {
    const range = ageRange(...agesOf(text));
    return range == null || hasAges(range) ? range : undefined;
  },
  scenario: among(scenarios),
  year: among(run.years),
  since: among(run.years),
  versus: among(scenarios),
  view: among(["map", "table", ...(run.surface ? ["surface"] : [])]),
};

export const question = {};
/** What the last link asked for in vain, as "age 6-13". */
export const unmet = [];
let hasMap = false;
let redraw = () => {};
let lastGesture = null;
let pending = null;

/** The nearest question that can be answered. */
function fitted(wanted) {
  const indicator = indicatorOf(wanted.level, wanted.indicator);
  if (!indicator) return fitted({ ...wanted, indicator: "population" });
  const since = indicator.isUneven ? null : wanted.since;
  const versus = since || wanted.versus === wanted.scenario ? null : wanted.versus;
  const isPlainCount = indicator.name === "population" && !since && !versus;
  let { view } = wanted;
  if (view === "surface" && !isPlainCount) view = "map";
  if (!hasMap || !levelOf(wanted.level).mapped) view = "table";
  return {
    ...wanted, since, versus, view,
    ...(!indicator.byPeople && { sex: null, age: null }),
    ...(view !== "table" && { parent: null }),
  };
}

function readAddress() {
  const [given, wanted] = [new URLSearchParams(location.hash.slice(1)), { ...OPENING }];
  unmet.length = 0;
  for (const [key, text] of given) {
    if (!Object.hasOwn(OPENING, key) || !text) continue;
    const value = READERS[key] ? READERS[key](text) : text;
    if (value === undefined) unmet.push(`${key} ${text}`);
    else wanted[key] = value;
  }
  const isOfPeople = wanted.sex || wanted.age || wanted.view === "surface";
  wanted.indicator ??= isOfPeople ? "population" : run.indicator;
  wanted.year ??= nearestYear(Number(given.get("year")) || new Date().getFullYear());
  Object.assign(question, fitted(wanted));
  for (const key of ["indicator", "sex", "age", "since"]) {
    if (given.has(key) && wanted[key] !== question[key]) unmet.push(`${key} ${wanted[key]}`);
  }
}

function writeAddress(method = "replaceState") {
  clearTimeout(pending);
  pending = null;
  const given = Object.entries(question).filter(([key, value]) => value !== OPENING[key]);
  const text = `${new URLSearchParams(given)}`.replace(/%2C|%2F|%3A/g, decodeURIComponent);
  history[method](null, "", `#${text}`);
}

/** Change the question without a step in the history, and without drawing. */
export function amend(changes) {
  Object.assign(question, fitted({ ...question, ...changes }));
  // Browsers refuse a flood of history updates, which dragging the slider would make.
  pending ??= setTimeout(writeAddress, 150);
}

/** Ask another question. Changes that follow one another in one `gesture` are one step for Back. */
export function ask(changes, gesture = null) {
  const next = fitted({ ...question, ...changes });
  if (gesture && gesture === lastGesture) amend(next);
  else if (Object.keys(next).some((key) => next[key] !== question[key])) {
    if (pending) writeAddress();
    Object.assign(question, next);
    writeAddress("pushState");
    lastGesture = gesture;
  }
  unmet.length = 0;
  return redraw();
}

/** Ask about an area of any level, or without one about the whole country, and go there. */
export function goTo(level, area) {
  const place = area == null ? { area, ...NO_SHAPES } : { level, area };
  return ask({ ...place, parent: null, at: null });
}

/** Ask about new shapes, in place of any others. */
export const askOfShapes = (shapes) => ask({ area: null, ...NO_SHAPES, ...shapes });

export function startQuestion(canDrawMaps, draw) {
  [hasMap, redraw] = [canDrawMaps, draw];
  const follow = () => {
    lastGesture = null;
    readAddress();
    writeAddress();
    redraw();
  };
  addEventListener("popstate", follow);
  addEventListener("replaced", () => writeAddress());
  follow();
}
