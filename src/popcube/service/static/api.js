// The run's description, and its data. Requests are pinned to this version of the run.

export const run = JSON.parse(document.getElementById("run").textContent);

const root = new URL(`at/${encodeURIComponent(run.id)}/`, location.href).href;
const KEPT = 300;
const answers = new Map();

export function address(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value != null);
  return root + path + (given.length ? `?${new URLSearchParams(given)}` : "");
}

/** The run was replaced. The view is in the URL, so a reload shows the same of the new run. */
export function startAgain() {
  dispatchEvent(new Event("replaced"));
  location.reload();
  return new Promise(() => {});
}

async function load(url, options) {
  const response = await fetch(url, options);
  if (response.status === 409) return startAgain();
  const body = await response.json();
  if (!response.ok) throw new Error(body.description);
  return body;
}

function get(path, parameters) {
  const url = address(path, parameters);
  const answer = answers.get(url) ?? load(url);
  answers.delete(url);
  answers.set(url, answer);
  answer.catch(() => answers.delete(url));
  if (answers.size > KEPT) answers.delete(answers.keys().next().value);
  return answer;
}

export const levelOf = (name) => run.levels.find((level) => level.name === name);

/** A level's indicators, its number of merged polygons, and the sizes of its parents. */
export const getLevel = (level) => get(`page/${level}`);

/** An area's name, parents and place; undefined if the level has no such code. */
export const getArea = async (level, area) => (await get(`page/${level}/areas`, { area }))[0];

export const getLargestAreas = (level, bbox) => load(address(`page/${level}/areas`, { bbox }));

export const getNames = (level) => get(`page/${level}/names`);

export const findAreas = (text) => load(address("page-search", { text }));

/** One indicator: for a level's areas in their order, for a run of them, or for one `area`. */
export const getValues = (level, parameters) => get(`collections/${level}/values`, parameters);

export const getPyramid = (level, area, scenario) =>
  get(`page/${level}/pyramid`, { area, scenario });

export const getTiles = (level) => get(`tiles/${level}.json`);

export const getSurface = () => get("density.json");

export const getWithinCircle = (parameters) => get("within", parameters);

export const postWithin = (body, parameters) =>
  load(address("within", parameters), {
    method: "POST",
    headers: { "Content-Type": "application/geo+json" },
    body,
  });
