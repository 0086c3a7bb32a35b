// What is in view. It lives in the URL, so a link or a reload shows the same.

import { run } from "./api.js";

export const TOTAL = "total";
export const nearestYear = (wanted) =>
  run.years.reduce((best, y) => (Math.abs(y - wanted) < Math.abs(best - wanted) ? y : best));

const DEFAULTS = {
  level: run.level,
  indicator: run.indicator,
  sex: null,
  age: null,
  scenario: run.scenarios[0].name,
  year: null,
  since: null, // another year to compare with
  versus: null, // or another scenario
  area: null,
  circle: null, // or, in place of an area, longitude,latitude,km
  view: run.mapped ? "map" : "table",
  at: null, // the map's zoom/latitude/longitude
};

function isAgeRange(text) {
  const [, first, last] = /^(\d+)(?:-(\d+)|\+)$/.exec(text ?? "") ?? [];
  const from = run.ages.findIndex((age) => age.first === Number(first));
  const to = run.ages.findIndex((age) => age.last === (last ? Number(last) : null));
  return from >= 0 && to >= from;
}

function read() {
  const given = new URLSearchParams(location.hash.slice(1));
  const pick = (key, choices) => choices.find((c) => `${c}` === given.get(key)) ?? DEFAULTS[key];
  const scenarios = run.scenarios.map((scenario) => scenario.name);
  const since = pick("since", run.years);
  return {
    level: pick("level", run.levels.map((level) => level.name)),
    indicator: given.get("indicator") ?? DEFAULTS.indicator,
    sex: pick("sex", run.sexes),
    age: isAgeRange(given.get("age")) ? given.get("age") : null,
    scenario: pick("scenario", scenarios),
    year: nearestYear(Number(given.get("year")) || new Date().getFullYear()),
    since,
    versus: since ? null : pick("versus", scenarios),
    area: given.get("area"),
    circle: /^(-?[\d.]+,){2}[\d.]+$/.test(given.get("circle")) ? given.get("circle") : null,
    view: pick("view", [DEFAULTS.view, "table", ...(run.surface ? ["surface"] : [])]),
    at: given.get("at"),
  };
}

// A shape that was drawn or dropped is too long for the URL.
export const state = { ...read(), shape: null };
let listener = () => {};
let pending;

/** Change the state and its URL, without drawing. */
export function note(changes) {
  Object.assign(state, changes);
  // Browsers refuse a flood of history updates, which dragging the slider would make.
  clearTimeout(pending);
  pending = setTimeout(writeAddress, 120);
}

function writeAddress() {
  const { shape, ...kept } = state;
  const changed = Object.entries(kept).filter(([key, value]) => value !== DEFAULTS[key]);
  history.replaceState(null, "", `#${new URLSearchParams(changed)}`);
}

export function change(changes) {
  note(changes);
  return listener();
}

export const chooseArea = (area, more) => change({ area, circle: null, shape: null, ...more });

export function onChange(draw) {
  listener = draw;
  addEventListener("hashchange", () => change(read()));
  addEventListener("replaced", writeAddress);
}

/** The query that selects a state's indicator, for its sex and ages if it is `byPeople`. */
export function selection({ indicator, sex, age, scenario, byPeople, usualAges }) {
  if (indicator === "population") return { scenario, sex, age };
  const who = byPeople ? [sex, age ?? (usualAges && "0+")] : [];
  return { scenario, indicator: [indicator, ...who].filter(Boolean).join(":") };
}

/** Whether two years lie on different sides of the run's change of basis. */
export const spansBasis = (one, other) =>
  !!run.basis && one < run.basis.year !== other < run.basis.year;

export const scenarioTitle = (name) => run.scenarios.find((s) => s.name === name).title;
export const levelTitle = (name) => run.levels.find((level) => level.name === name).title;
