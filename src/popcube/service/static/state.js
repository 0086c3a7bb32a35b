// What is in view. It lives in the URL, so a link or a reload shows the same.

import { run } from "./api.js";

export const TOTAL = "total";
export const nearestYear = (wanted) =>
  run.years.reduce((best, y) => (Math.abs(y - wanted) < Math.abs(best - wanted) ? y : best));

const DEFAULTS = {
  level: run.levels[0].name,
  indicator: "population",
  sex: null,
  age: null,
  scenario: run.scenarios[0].name,
  year: null,
  since: null, // another year to compare with
  versus: null, // or another scenario
  area: null,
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
    view: pick("view", [DEFAULTS.view, "table"]),
    at: given.get("at"),
  };
}

export const state = read();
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
  const changed = Object.entries(state).filter(([key, value]) => value !== DEFAULTS[key]);
  history.replaceState(null, "", `#${new URLSearchParams(changed)}`);
}

export function change(changes) {
  note(changes);
  return listener();
}

export function onChange(draw) {
  listener = draw;
  addEventListener("hashchange", () => change(read()));
  addEventListener("replaced", writeAddress);
}

/** The query that selects the state's indicator. Sex and age narrow the population only. */
export function selection({ indicator, sex, age, scenario }) {
  return indicator === "population" ? { scenario, sex, age } : { scenario, indicator };
}

export const scenarioTitle = (name) => run.scenarios.find((s) => s.name === name).title;
export const levelTitle = (name) => run.levels.find((level) => level.name === name).title;
