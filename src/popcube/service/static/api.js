// The run's description, and its data. Requests are pinned to this version of the run.

export const run = JSON.parse(document.getElementById("run").textContent);

const root = new URL(`at/${encodeURIComponent(run.id)}/`, location.href).href;
const KEPT = 60;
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

async function load(url) {
  const response = await fetch(url);
  if (response.status === 409) return startAgain();
  const body = await response.json();
  if (!response.ok) throw new Error(body.description);
  return body;
}

function get(path, parameters, finish = (body) => body) {
  const url = address(path, parameters);
  const answer = answers.get(url) ?? load(url).then(finish);
  answers.delete(url);
  answers.set(url, answer);
  answer.catch(() => answers.delete(url));
  if (answers.size > KEPT) answers.delete(answers.keys().next().value);
  return answer;
}

/** A level's areas and indicators. */
export const getLevel = (level) =>
  get(`page/${level}`, {}, (body) => ({
    ...body,
    byId: new Map(body.areas.map((area) => [area.id, area])),
  }));

/** One indicator in every year: for a level's areas in their order, or for one `area`. */
export const getValues = (level, parameters) => get(`collections/${level}/values`, parameters);

export const getPyramid = (level, area, scenario) =>
  get(`page/${level}/pyramid`, { area, scenario });

export const getTiles = (level) => get(`tiles/${level}.json`);
