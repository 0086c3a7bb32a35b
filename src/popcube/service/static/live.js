// The page's data from the service. Requests are pinned to this version of the run.

import { capital } from "./format.js";
import { Failure, parsed, remembered, request } from "./requests.js";
import { run } from "./run.js";

const root = new URL(`at/${encodeURIComponent(run.id)}/`, location.href).href;

export function address(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value != null);
  return root + path + (given.length ? `?${new URLSearchParams(given)}` : "");
}

/** The run was replaced. The question is in the address, so a reload asks it of the new run. */
export function startAgain() {
  dispatchEvent(new Event("replaced"));
  location.reload();
  return new Promise(() => {});
}

async function load(url, options) {
  const { ok, status, bytes } = await request(url, options);
  if (ok) return parsed(bytes);
  if (status === 409) return startAgain();
  const refusal = status < 500 && (await new Response(bytes).json().catch(() => null));
  if (!refusal?.description) throw new Failure("The server could not answer. Try again shortly.");
  const reason = refusal.description.replace(`${refusal.parameter}: `, "");
  throw new Failure(capital(reason), { isFinal: true });
}

function get(path, parameters) {
  const url = address(path, parameters);
  return remembered(url, () => load(url));
}

export const read = (level, kind, parameters) =>
  get(`page/${encodeURIComponent(level)}/${kind}`, parameters);

export const rowOf = (level, area) => read(level, "row", { area });

export const findAreas = (text) => get("search", { text });

export const tilesOf = async (level) =>
  ({ tiles: [address(`tiles/${encodeURIComponent(level)}/{z}/{x}/{y}.mvt`)], maxzoom: 14 });

// The rest needs a server, so a published site has none of it.

export const getSurface = () => get("density.json");

/** Ask a route about shapes, as `shapesOf` gives them. */
export function postShapes(path, { key, km, text }, parameters) {
  const url = address(path, { ...parameters, km });
  const headers = { "Content-Type": "application/geo+json" };
  return remembered(`${url} ${key}`, async () =>
    load(url, { method: "POST", headers, body: await text() }));
}
