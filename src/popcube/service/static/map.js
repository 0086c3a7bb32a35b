// The choropleth. Tiles hold the polygons alone; each one's colour is set as its feature state.

import { getTiles, run, startAgain, address } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { full } from "./format.js";
import { placeLabels } from "./labels.js";
import { isDark } from "./scale.js";
import { change, note, state } from "./state.js";

const INK = "#14212e";
const LAYERS = ["areas", "edges", "parents", "hosts", "hovered", "halo", "chosen"];
const layerNames = new Map(); // of each level, in its tiles
let map = null;
let ready = null;
let drawn = {};

const isOneOf = (codes) => ["in", ["get", "area"], ["literal", codes.filter((c) => c != null)]];

function camera(text) {
  const [zoom, latitude, longitude] = (text ?? "").split("/").map(Number);
  const valid = zoom >= 0 && Math.abs(latitude) <= 85 && Math.abs(longitude) <= 360;
  return valid ? { zoom, center: [longitude, latitude] } : null;
}

function noteCamera() {
  const { lat, lng } = map.getCenter();
  note({ at: `${map.getZoom().toFixed(2)}/${lat.toFixed(4)}/${lng.toFixed(4)}` });
}

/** Make the map. Returns false where the browser cannot draw one. */
export function startMap() {
  try {
    map = new maplibregl.Map({
      container: "map",
      style: { version: 8, sources: {}, layers: [] },
      ...(camera(state.at) ?? { bounds: run.bounds, fitBoundsOptions: { padding: 16 } }),
      attributionControl: false,
      dragRotate: false,
      touchPitch: false,
      maxZoom: 16,
      cooperativeGestures: matchMedia("(max-width: 760px)").matches,
    });
  } catch {
    return false;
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
  map.on("click", (event) => change({ area: areaAt(event.point) }));
  map.on("mousemove", (event) => hover(areaAt(event.point), event.point));
  map.on("mouseout", () => hover(null));
  map.on("moveend", (event) => {
    if (event.originalEvent || event.chosen) noteCamera();
    if (drawn.level) placeLabels(map, drawn.level.areas, state.area);
  });
  map.on("resize", () => state.at || map.fitBounds(run.bounds, { padding: 16, animate: false }));
  map.on("idle", () => (byId("map").dataset.drawn = drawn.name ?? ""));
  map.on("error", ({ error }) => (error.status === 409 ? startAgain() : console.error(error)));
  return true;
}

/** Bring an area into view with its surroundings; without one, the whole map. */
export function zoomTo(area) {
  if (!map) return;
  const { clientWidth, clientHeight } = map.getContainer();
  const padding = area?.bounds ? Math.min(clientWidth, clientHeight) / 3.2 : 16;
  map.fitBounds(area?.bounds ?? run.bounds, { padding, duration: 700 }, { chosen: !!area });
  if (!area) note({ at: null });
}

function areaAt(point) {
  if (!map.getLayer("areas")) return null;
  return map.queryRenderedFeatures(point, { layers: ["areas"] })[0]?.properties.area ?? null;
}

function hover(id, point) {
  const tip = byId("tip");
  const area = drawn.level?.byId.get(id);
  tip.hidden = !area;
  map.getCanvas().style.cursor = area ? "pointer" : "";
  if (map.getLayer("hovered") && id !== drawn.hovered) map.setFilter("hovered", isOneOf([id]));
  drawn.hovered = id;
  if (!area) return;
  const value = drawn.theme.shown[drawn.level.areas.indexOf(area)];
  fill(tip,
    html("span", {}, area.name, area.parents[0] && html("small", {}, `, ${area.parents[0].name}`)),
    html("b", {}, full(value, drawn.theme.measure)),
    area.includes.length > 0 && html("small", {}, `Includes ${area.includes.join(", ")}`));
  const flip = point.x + tip.offsetWidth + 24 > map.getContainer().clientWidth;
  const x = flip ? Math.max(0, point.x - tip.offsetWidth - 12) : point.x + 12;
  tip.style.translate = `${x}px ${Math.max(0, point.y - tip.offsetHeight - 8)}px`;
}

async function addSource(name) {
  const { minzoom, maxzoom, bounds, vector_layers } = await getTiles(name);
  if (layerNames.has(name)) return;
  layerNames.set(name, vector_layers[0].id);
  const tiles = [address(`tiles/${name}/{z}/{x}/{y}.mvt`)];
  map.addSource(name, { type: "vector", tiles, minzoom, maxzoom, bounds, promoteId: "area" });
}

function addLayers(name, above, level) {
  for (const id of LAYERS) if (map.getLayer(id)) map.removeLayer(id);
  const from = (source) => ({ source, "source-layer": layerNames.get(source) });
  const line = (id, source, colour, width, { filter = ["all"], ...paint } = {}) =>
    map.addLayer({
      id, type: "line", ...from(source), filter,
      layout: { "line-join": "round" },
      paint: { "line-color": colour, "line-width": width, ...paint },
    });
  const colour = ["coalesce", ["feature-state", "colour"], "transparent"];
  map.addLayer({ id: "areas", type: "fill", ...from(name), paint: { "fill-color": colour } });
  const edge = ["coalesce", ["feature-state", "edge"], INK];
  line("edges", name, edge, above ? 0.5 : 0.8, { "line-opacity": above ? 0.35 : 0.55 });
  if (above) line("parents", above, INK, 0.9, { "line-opacity": 0.6 });
  const hosts = level.areas.filter((area) => area.includes.length).map((area) => area.id);
  line("hosts", name, "#d55e00", 1.4, { filter: isOneOf(hosts), "line-dasharray": [2, 1.2] });
  line("hovered", name, INK, 1.8, { filter: isOneOf([]) });
  line("halo", name, "#fff", 6, { filter: isOneOf([]) });
  line("chosen", name, INK, 2.6, { filter: isOneOf([]) });
}

/** Draw a theme, unless `isLatest` says that a later one has been asked for meanwhile. */
export async function drawMap(theme, level, state, isLatest) {
  const name = state.level;
  const above = run.levels[run.levels.findIndex((l) => l.name === name) + 1]?.name;
  await ready;
  await Promise.all([name, above].filter(Boolean).map(addSource));
  if (!isLatest()) return;
  if (drawn.name !== name) addLayers(name, above, level);
  if (drawn.name !== name || drawn.area !== state.area) {
    for (const id of ["halo", "chosen"]) map.setFilter(id, isOneOf([state.area]));
    placeLabels(map, level.areas, state.area);
  }
  level.areas.forEach(({ id }, i) => {
    const colour = theme.scale.colourOf(theme.shown[i]);
    const edge = isDark(colour) ? "#fff" : INK;
    map.setFeatureState({ source: name, sourceLayer: layerNames.get(name), id }, { colour, edge });
  });
  drawn = { name, level, theme, area: state.area };
}
