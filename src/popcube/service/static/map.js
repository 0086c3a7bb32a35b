// The choropleth. Tiles hold the polygons alone; each one's colour is set as its feature state.

import { address, getTiles, run, startAgain } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { full } from "./format.js";
import { placeLabels } from "./labels.js";
import { isDark } from "./scale.js";
import { isDrawing } from "./shapes.js";
import { chooseArea, note, selection, state } from "./state.js";

const INK = "#14212e";
const MARGIN = { top: 52, right: 16, bottom: 16, left: 16 }; // the tools lie at the top
const LAYERS = ["areas", "surface", "edges", "parents", "hosts", "hovered", "halo", "chosen"];
const layerNames = new Map(); // of each level, in its tiles
const painted = new Map(); // each source's colours, by feature id
let map = null;
let ready = null;
let drawn = {};
let hovered = null;
let loaded = []; // the ids in the tiles of a large level that the map holds

const hasId = (id) => ["==", ["id"], id ?? 0];

/** The level and the row of a feature. Ids run on through the levels. */
function placeOf(id) {
  const { name, firstId } = run.levels.findLast((level) => level.firstId <= id);
  return { level: name, row: id - firstId };
}

function camera(text) {
  const [zoom, latitude, longitude] = (text ?? "").split("/").map(Number);
  const valid = zoom >= 0 && Math.abs(latitude) <= 85 && Math.abs(longitude) <= 360;
  return valid ? { zoom, center: [longitude, latitude] } : null;
}

function noteCamera() {
  const { lat, lng } = map.getCenter();
  note({ at: `${map.getZoom().toFixed(2)}/${lat.toFixed(4)}/${lng.toFixed(4)}` });
}

/** Make the map. Returns it, or null where the browser cannot draw one. */
export function startMap() {
  try {
    map = new maplibregl.Map({
      container: "map",
      style: { version: 8, sources: {}, layers: [] },
      ...(camera(state.at) ?? { bounds: run.bounds, fitBoundsOptions: { padding: MARGIN } }),
      attributionControl: false,
      dragRotate: false,
      touchPitch: false,
      maxZoom: 16,
      cooperativeGestures: matchMedia("(max-width: 760px)").matches,
    });
  } catch {
    return null;
  }
  ready = map.once("load");
  map.touchZoomRotate.disableRotation();
  map.keyboard.disableRotation();
  map.addControl(new maplibregl.NavigationControl({ showCompass: false }));
  const whole = { type: "button", class: "whole", title: "Show all", "aria-label": "Show all" };
  const home = html("div", { class: "maplibregl-ctrl maplibregl-ctrl-group" },
    html("button", { ...whole, onclick: () => zoomTo(null) }));
  map.addControl({ onAdd: () => home, onRemove() {} });
  map.addControl(new maplibregl.ScaleControl(), "bottom-right");
  map.on("click", (event) => isDrawing() || choose(event));
  map.on("mousemove", (event) => hover(isDrawing() ? null : featureAt(event.point), event.point));
  map.on("mouseout", () => hover(null));
  map.on("moveend", (event) => {
    if (event.originalEvent || event.chosen) noteCamera();
    if (drawn.name) placeLabels(map, drawn.name, drawn.area);
    paintLoaded();
  });
  map.on("sourcedata", (event) => event.tile && event.sourceId === drawn.name && paintLoaded());
  map.on("resize", () => state.at || map.fitBounds(run.bounds, { padding: MARGIN, animate: false }));
  map.on("idle", () => (byId("map").dataset.drawn = drawn.name ?? ""));
  map.on("error", ({ error }) => (error.status === 409 ? startAgain() : console.error(error)));
  return map;
}

/** Bring an area into view with its surroundings; without one, the whole map. */
export function zoomTo(area) {
  if (!map) return;
  const { clientWidth, clientHeight } = map.getContainer();
  const padding = area?.bounds ? Math.min(clientWidth, clientHeight) / 3.2 : MARGIN;
  map.fitBounds(area?.bounds ?? run.bounds, { padding, duration: 700 }, { chosen: !!area });
  if (!area) note({ at: null });
}

function featureAt(point) {
  return map.getLayer("areas") && map.queryRenderedFeatures(point, { layers: ["areas"] })[0];
}

/** Choose an area; a parent that stands in for its areas opens to show them. */
function choose({ point, lngLat }) {
  const properties = featureAt(point)?.properties;
  if (properties?.stand_in) map.easeTo({ center: lngLat, zoom: map.getZoom() + 2 }, { chosen: true });
  else chooseArea(properties?.area ?? null);
}

async function hover(feature, point) {
  const [tip, id] = [byId("tip"), feature?.id ?? null];
  map.getCanvas().style.cursor = isDrawing() ? "crosshair" : feature ? "pointer" : "";
  // Feature state, since a new filter would make the map cut all of its tiles again.
  for (const [each, isOver] of id === hovered ? [] : [[hovered, false], [id, true]]) {
    if (each) map.setFeatureState({ ...inTiles(drawn.name), id: each }, { isOver });
  }
  hovered = id;
  if (!feature) return void (tip.hidden = true);
  const { level, row } = placeOf(id);
  const { theme } = drawn;
  const { block, position } = theme.find(level, row);
  const value = (await block)[position];
  if (hovered !== id) return;
  const { name, includes, stand_in, ...more } = feature.properties;
  const above = levelAbove(level);
  const parent = more[`${above}_name`] ?? more[above];
  tip.hidden = false;
  fill(tip,
    html("span", {}, name, parent && html("small", {}, `, ${parent}`)),
    html("b", {}, full(value, theme.measure)),
    stand_in &&
      html("small", {}, theme.measure.is_count ? "The mean of its areas. " : "", "Click to zoom in"),
    includes && html("small", {}, `Includes ${includes.replaceAll("; ", ", ")}`));
  const flip = point.x + tip.offsetWidth + 24 > map.getContainer().clientWidth;
  const x = flip ? Math.max(0, point.x - tip.offsetWidth - 12) : point.x + 12;
  tip.style.translate = `${x}px ${Math.max(0, point.y - tip.offsetHeight - 8)}px`;
}

async function addSource(name) {
  const { minzoom, maxzoom, bounds, vector_layers } = await getTiles(name);
  if (layerNames.has(name)) return;
  layerNames.set(name, vector_layers[0].id);
  const tiles = [address(`tiles/${name}/{z}/{x}/{y}.mvt`)];
  map.addSource(name, { type: "vector", tiles, minzoom, maxzoom, bounds });
  painted.set(name, new Map());
}

const inTiles = (source) => ({ source, sourceLayer: layerNames.get(source) });
const levelAbove = (name) => run.levels[run.levels.findIndex((l) => l.name === name) + 1]?.name;

/** Add a layer under the user's own shape. */
const addLayer = (layer) => map.addLayer(layer, map.getLayer("shape") && "shape");

function addLayers(name, above) {
  for (const id of LAYERS) if (map.getLayer(id)) map.removeLayer(id);
  const from = (source) => ({ source, "source-layer": layerNames.get(source) });
  const line = (id, source, colour, width, { filter = ["all"], ...paint } = {}) =>
    addLayer({
      id, type: "line", ...from(source), filter,
      layout: { "line-join": "round" },
      paint: { "line-color": colour, "line-width": width, ...paint },
    });
  const colour = ["coalesce", ["feature-state", "colour"], "transparent"];
  addLayer({ id: "areas", type: "fill", ...from(name), paint: { "fill-color": colour } });
  const edge = ["coalesce", ["feature-state", "edge"], INK];
  line("edges", name, edge, above ? 0.5 : 0.8, { "line-opacity": above ? 0.35 : 0.55 });
  if (above) line("parents", above, INK, 0.9, { "line-opacity": 0.6 });
  line("hosts", name, "#d55e00", 1.4, { filter: ["has", "includes"], "line-dasharray": [2, 1.2] });
  const isOver = ["case", ["boolean", ["feature-state", "isOver"], false], 1, 0];
  line("hovered", name, INK, 1.8, { "line-opacity": isOver });
  line("halo", name, "#fff", 6, { filter: hasId(null) });
  line("chosen", name, INK, 2.6, { filter: hasId(null) });
}

/** Show the population surface over blank areas, or take it away. */
function drawSurface(surface, state) {
  const query = { ...selection(state), year: state.year };
  const tiles = surface && [address("density/{z}/{x}/{y}.png", query)];
  if (!surface) {
    if (map.getLayer("surface")) map.removeLayer("surface");
    return;
  }
  const source = map.getSource("#surface");
  const { minzoom, maxzoom } = surface;
  if (!source) map.addSource("#surface", { type: "raster", tiles, tileSize: 256, minzoom, maxzoom });
  else if (source.tiles[0] !== tiles[0]) source.setTiles(tiles);
  if (map.getLayer("surface")) return;
  const paint = { "raster-resampling": "nearest", "raster-fade-duration": 0 };
  map.addLayer({ id: "surface", type: "raster", source: "#surface", paint }, "edges");
}

/** Colour the features with these ids, each as soon as its block of numbers has come. */
function paint(ids) {
  const { name, theme, surface } = drawn;
  const [colours, target, blocks] = [painted.get(name), inTiles(name), new Map()];
  for (const id of ids) {
    const { level, row } = placeOf(id);
    const { block, position } = theme.find(level, row);
    if (!blocks.has(block)) blocks.set(block, []);
    blocks.get(block).push([id, position]);
  }
  const paintBlock = async ([block, members]) => {
    const shown = await block;
    if (drawn.theme !== theme) return;
    for (const [id, position] of members) {
      const colour = surface ? "#ffffff" : theme.scale.colourOf(shown[position]);
      if (colours.get(id) === colour) continue;
      colours.set(id, colour);
      map.setFeatureState({ ...target, id }, { colour, edge: isDark(colour) ? "#fff" : INK });
    }
  };
  return Promise.all([...blocks].map(paintBlock));
}

let waiting = null;

/** Colour what a large level's tiles have brought. Tiles come in bursts, so this waits a little. */
function paintLoaded() {
  if (!drawn.theme?.isSample) return;
  waiting ??= setTimeout(() => {
    waiting = null;
    const { source, sourceLayer } = inTiles(drawn.name);
    loaded = [...new Set(map.querySourceFeatures(source, { sourceLayer }).map(({ id }) => id))];
    paint(loaded);
  }, 60);
}

/** Draw a theme, unless `isLatest` says that a later one has been asked for meanwhile. */
export async function drawMap({ theme, area, surface, state }, isLatest) {
  const [name, above] = [state.level, levelAbove(state.level)];
  const { firstId, count, isLarge } = run.levels.find((level) => level.name === name);
  await ready;
  await Promise.all([name, above].filter(Boolean).map(addSource));
  if (!isLatest()) return;
  const before = drawn;
  if (before.name !== name) {
    await hover(null);
    addLayers(name, above);
    loaded = [];
  }
  drawn = { name, theme, area, surface };
  if (before.name !== name || before.area?.id !== area?.id) {
    for (const id of ["halo", "chosen"]) map.setFilter(id, hasId(area ? firstId + area.row : null));
    placeLabels(map, name, area);
    paintLoaded();
  }
  drawSurface(surface, state);
  await paint(isLarge ? loaded : Array.from({ length: count }, (_, row) => firstId + row));
}
