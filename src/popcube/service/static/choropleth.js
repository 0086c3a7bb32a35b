// The areas on the map. Tiles hold the polygons alone; each one's colour is set as its feature state.

import { blockOf, tilesOf } from "./data.js";
import { byId } from "./dom.js";
import { showFailure } from "./failures.js";
import { placeLabels } from "./labels.js";
import { address, startAgain } from "./live.js";
import { unreachable } from "./requests.js";
import { levelAbove, levelOf, run } from "./run.js";

const INK = "#14212e";
const LAYERS = ["areas", "surface", "edges", "parents", "hosts", "hovered", "halo", "chosen"];
const UNDER = "shape-fill"; // the lowest layer of the user's own shapes
const OPACITY = run.baseMap ? 0.6 : 1;
const painted = new Map(); // each level's colours, by feature id
const lastZooms = new Map(); // of each level's tiles
const failed = new Set(); // the sources that lack a tile
let map = null;
let drawn = null; // the answer on the map

const hasId = (id) => ["==", ["id"], id ?? 0];
export const inTiles = (level) => ({ source: level, sourceLayer: levelOf(level).layer });

/** Judged by green, which carries most of a colour's lightness. */
const isDark = (colour) => parseInt(colour.slice(3, 5), 16) < 100;

/** The level and the row of a feature. Ids run on through the levels. */
export function placeOf(id) {
  const { name, firstId } = run.levels.findLast((level) => level.firstId <= id);
  return { level: name, row: id - firstId };
}

/** How many areas share the count of a parent that stands in for them; otherwise 1. */
export const sharersOf = ({ question, shownAs }, { level, row }) =>
  (shownAs.is_count && levelOf(question.level).members[level]?.[row]) || 1;

async function addSource(level) {
  if (map.getSource(level)) return;
  const tiles = await tilesOf(level);
  if (map.getSource(level)) return;
  map.addSource(level, { type: "vector", bounds: levelOf(level).bounds, ...tiles });
  painted.set(level, new Map());
  lastZooms.set(level, tiles.maxzoom);
}

function addLayers(level, above) {
  for (const id of LAYERS) if (map.getLayer(id)) map.removeLayer(id);
  const from = (source) => ({ source, "source-layer": levelOf(source).layer });
  const line = (id, source, colour, width, { filter = ["all"], maxzoom = 24, ...paint } = {}) =>
    map.addLayer({
      id, type: "line", ...from(source), filter, maxzoom,
      layout: { "line-join": "round" },
      paint: { "line-color": colour, "line-width": width, ...paint },
    }, UNDER);
  const colour = ["coalesce", ["feature-state", "colour"], "transparent"];
  const paint = { "fill-color": colour, "fill-opacity": OPACITY };
  map.addLayer({ id: "areas", type: "fill", ...from(level), paint }, UNDER);
  const edge = ["coalesce", ["feature-state", "edge"], INK];
  line("edges", level, edge, above ? 0.5 : 0.8, { "line-opacity": above ? 0.35 : 0.55 });
  // Enlarged any further, a published site's parents would stray from their areas' edges.
  if (above) line("parents", above, INK, 0.9, { "line-opacity": 0.6, maxzoom: lastZooms.get(above) + 4 });
  line("hosts", level, "#d55e00", 1.4, { filter: ["has", "includes"], "line-dasharray": [2, 1.2] });
  const isOver = ["case", ["boolean", ["feature-state", "isOver"], false], 1, 0];
  line("hovered", level, INK, 1.8, { "line-opacity": isOver });
  line("halo", level, "#fff", 6, { filter: hasId(null) });
  line("chosen", level, INK, 2.6, { filter: hasId(null) });
}

/** Show the population surface over blank areas, or take it away. */
function drawSurface({ surface, table, question: { year } }) {
  if (!surface) {
    if (map.getLayer("surface")) map.removeLayer("surface");
    return;
  }
  const { scenario, sex, age } = table.selection;
  const tiles = [address("density/{z}/{x}/{y}.png", { scenario, sex, age, year })];
  const source = map.getSource("#surface");
  const { minzoom, maxzoom } = surface;
  if (!source) map.addSource("#surface", { type: "raster", tiles, tileSize: 256, minzoom, maxzoom });
  else if (source.tiles[0] !== tiles[0]) source.setTiles(tiles);
  if (map.getLayer("surface")) return;
  const paint = { "raster-resampling": "nearest", "raster-fade-duration": 0, "raster-opacity": OPACITY };
  map.addLayer({ id: "surface", type: "raster", source: "#surface", paint }, "edges");
}

/** Colour the features with these ids, each as soon as its block of figures has come. */
function paint(ids) {
  const answer = drawn;
  const { question, scale, surface } = answer;
  const [colours, blocks] = [painted.get(question.level), new Map()];
  for (const id of ids) {
    const place = placeOf(id);
    const [block, position] = blockOf(place.row);
    const loading = answer.blockFigures(place.level, block);
    if (!blocks.has(loading)) blocks.set(loading, []);
    blocks.get(loading).push({ id, position, sharers: sharersOf(answer, place) });
  }
  const paintBlock = async ([loading, members]) => {
    const figures = await loading;
    if (drawn !== answer) return;
    for (const { id, position, sharers } of members) {
      const shown = figures?.at(position).shown;
      const colour = surface ? "#ffffff" : scale.colourOf(shown && shown / sharers);
      if (colours.get(id) === colour) continue;
      colours.set(id, colour);
      map.setFeatureState({ ...inTiles(question.level), id }, { colour, edge: isDark(colour) ? "#fff" : INK });
    }
  };
  return Promise.all([...blocks].map(paintBlock));
}

/** The ids that need a colour: of a large level, only those in the tiles that the map holds. */
function idsOf(level) {
  const { firstId, count, isLarge, layer } = levelOf(level);
  if (!isLarge) return Array.from({ length: count }, (_, row) => firstId + row);
  return [...new Set(map.querySourceFeatures(level, { sourceLayer: layer }).map(({ id }) => id))];
}

let waiting = null;

/** Colour and name what tiles have brought. They come in bursts, so this waits a little. */
function catchUp() {
  waiting ??= setTimeout(() => {
    waiting = null;
    const { question: { level }, place } = drawn;
    const rows = idsOf(level).map(placeOf).filter((each) => each.level === level).map(({ row }) => row);
    const painting = levelOf(level).isLarge && paint(idsOf(level));
    Promise.all([painting, placeLabels(map, level, rows, place)]).catch(showFailure);
  }, 60);
}

export function startAreas(theMap) {
  map = theMap;
  const isOfLarge = ({ tile, sourceId }) =>
    tile && sourceId === drawn?.question.level && levelOf(sourceId).isLarge;
  map.on("sourcedata", (event) => isOfLarge(event) && catchUp());
  map.on("moveend", () => drawn && catchUp());
  map.on("idle", () => (byId("map").dataset.drawn = drawn?.question.level ?? ""));
  map.on("error", ({ error, sourceId }) => {
    if (sourceId === "#base") return; // the figures stand without it
    if (error.status === 409) return startAgain();
    if (sourceId) failed.add(sourceId);
    showFailure(sourceId ? unreachable() : error);
  });
}

export async function drawAreas(answer, isLatest) {
  const { question: { level }, place } = answer;
  const above = levelAbove(level);
  await Promise.all([level, above].filter(Boolean).map(addSource));
  if (!isLatest()) return;
  const before = drawn;
  drawn = answer;
  for (const source of failed) map.getSource(source).setTiles(map.getSource(source).tiles);
  failed.clear();
  if (before?.question.level !== level) addLayers(level, above);
  if (before?.question.level !== level || before.question.area !== answer.question.area) {
    const id = answer.question.area && levelOf(level).firstId + place.row;
    for (const layer of ["halo", "chosen"]) map.setFilter(layer, hasId(id));
    catchUp();
  }
  drawSurface(answer);
  await paint(idsOf(level));
}
