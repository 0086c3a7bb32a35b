// The page's data from the files of a published site. service/site.py writes and names them.

import { openArchive } from "./pmtiles.js";
import { Failure, parsed, remembered, request, unpacked } from "./requests.js";
import { TOTAL, levelOf, run } from "./run.js";

const MOST_FOUND = 8;

async function download(path, options) {
  const response = await request(path, options);
  if (response.ok) return response;
  throw new Failure(response.status === 404 || response.status === 403
    ? "A file of this site is missing. The site may have been updated: reload the page."
    : "The server could not answer. Try again shortly.");
}

export async function read(level, kind, asked = {}) {
  const { scenario, indicator, sex, age, block, year, since, versus } = asked;
  const isAsked = (measure) => `${measure}` === `${[indicator, sex, age]}`;
  const name = [
    kind,
    scenario && `s${run.scenarios.findIndex((each) => each.name === scenario)}`,
    indicator && `m${run.published.measures.findIndex(isAsked)}`,
    block != null && `b${block}`,
    year && `y${year}`,
  ].filter(Boolean).join("-");
  const path = `${run.published.folder}/levels/${encodeURIComponent(level)}/${name}.json.gz`;
  const body = await remembered(path, async () => parsed(await unpacked((await download(path)).bytes)));
  if (kind !== "classes") return body;
  return since ? body.since[since] : versus ? body.versus[versus] : body.alone;
}

export const rowOf = async (level, area) => (await read(level, "names")).ids.indexOf(area);

export async function tilesOf(level) {
  // The query keeps a browser from joining parts of this archive to those of an earlier site.
  const path = `tiles/${encodeURIComponent(level)}.pmtiles?${run.published.folder}`;
  const archive = await openArchive((first, last) =>
    download(path, { headers: { Range: `bytes=${first}-${last}` } }));
  const protocol = `level${run.levels.indexOf(levelOf(level))}`;
  maplibregl.addProtocol(protocol, async ({ url }) =>
    ({ data: await archive.tile(...url.split("/").slice(-3).map(Number)) }));
  return { tiles: [`${protocol}://{z}/{x}/{y}`], maxzoom: archive.maxzoom };
}

// The service's matcher cannot run here, so names are compared by their letters alone.

const letters = (text) => text.normalize("NFKD").toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
const pairs = (key) => new Set(Array.from({ length: key.length - 1 }, (_, i) => key.substr(i, 2)));

/** How well a name answers what was typed: above 1 if one holds the other, and 0 if not at all. */
function likeness(typed, typedPairs, key) {
  if (key === typed) return 5;
  if (key.startsWith(typed)) return 3 + typed.length / key.length;
  if (key.length > 3 && typed.startsWith(key)) return 2 + key.length / typed.length;
  if (key.includes(typed)) return 1 + typed.length / key.length;
  const shared = typedPairs.filter((pair) => key.includes(pair)).length;
  const share = (2 * shared) / (typedPairs.length + key.length - 1);
  return share >= 0.6 ? Math.min(share, 1) : 0;
}

async function entriesOf({ name: level, title }) {
  const { ids, names, parents, includes } = await read(level, "names");
  const entry = (row, name, where) => {
    const above = parents.map((parent) => letters(parent.names[row] ?? ""));
    return { level, id: ids[row], name, where, key: letters(name), above };
  };
  const where = (row) => (parents[0]?.names[row] ? `${title} in ${parents[0].names[row]}` : title);
  return [
    ids.map((_, row) => entry(row, names[row], where(row))),
    includes.map(([row, name]) => entry(row, name, `Mapped with ${names[row]}`)),
  ].flat();
}

export async function findAreas(text) {
  const levels = [run.whole, ...[...run.levels].reverse()];
  const entries = await remembered("entries", async () => (await Promise.all(levels.map(entriesOf))).flat());
  const [typed, ...within] = text.split(",").map(letters);
  const [complete, typedPairs] = [letters(text), [...pairs(typed)]];
  const score = ({ level, id, key, above }) => {
    if (key === complete || (level !== TOTAL && id.toLowerCase() === text.toLowerCase())) return 5;
    const isInside = (part) => above.some((name) => name.startsWith(part) || part.startsWith(name));
    return typed && within.every(isInside) ? likeness(typed, typedPairs, key) : 0;
  };
  return entries
    .map((entry) => [score(entry), entry])
    .filter(([points]) => points > 0)
    .sort((a, b) => b[0] - a[0])
    .slice(0, MOST_FOUND)
    .map(([, entry]) => entry);
}
