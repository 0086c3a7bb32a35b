// The map: its camera, which follows the question, and what a click or a key asks.

import { drawAreas, startAreas } from "./choropleth.js";
import { byId, html } from "./dom.js";
import { drawOutlines, featureAt, startOutlines } from "./outlines.js";
import { amend, ask, question } from "./question.js";
import { run } from "./run.js";
import { isDrawing, say, takePoint } from "./tools.js";
import { drawTooltip, startTooltip } from "./tooltip.js";

const MARGIN = { top: 52, right: 16, bottom: 16, left: 16 }; // the tools lie at the top
let map = null;
let ready = null;
let place = null;
let shownAt; // the question's `at` that the camera was last set by, or gave

const written = ({ zoom, center }) =>
  `${zoom.toFixed(2)}/${center.lat.toFixed(4)}/${center.lng.toFixed(4)}`;
const present = () => written({ zoom: map.getZoom(), center: map.getCenter() });

function cameraOf(text) {
  const [zoom, latitude, longitude] = (text ?? "").split("/").map(Number);
  const isValid = zoom >= 0 && Math.abs(latitude) <= 85 && Math.abs(longitude) <= 360;
  return isValid ? { zoom, center: [longitude, latitude] } : null;
}

/** Go where the question says; or else to its place, with the surroundings. */
function follow({ animate }) {
  if (question.at === shownAt && (shownAt || place.isWhole)) return;
  const { clientWidth, clientHeight } = map.getContainer();
  const isNear = !place.isWhole && place.bounds;
  const padding = isNear ? Math.min(clientWidth, clientHeight) / (place.isShape ? 5 : 3.2) : MARGIN;
  const given = cameraOf(question.at);
  const camera = given ?? map.cameraForBounds(isNear || run.bounds, { padding, maxZoom: 14 });
  if (!camera) return;
  if (!given) amend({ at: isNear ? written(camera) : null });
  shownAt = question.at;
  map.easeTo({ ...camera, duration: 600, animate });
}

/** The camera as the user has left it, for a question that is not to move the map. */
export const here = () => ({ at: (shownAt = present()) });

function pointAt({ point, lngLat }) {
  if (isDrawing()) return takePoint(lngLat, point);
  const { shape, area } = featureAt(point);
  if (shape) ask({ area: null, shape: shape.properties.id, ...here() });
  else if (place?.isShape) say("To choose an area, press Clear first, or search for it.");
  else if (area?.properties.stand_in) {
    // A parent that stands in for its areas opens to show them.
    map.easeTo({ center: lngLat, zoom: map.getZoom() + 2 }, { isChosen: true });
  } else ask({ area: area?.properties.area ?? null, ...here() });
}

function addFurniture() {
  map.addControl(new maplibregl.NavigationControl({ showCompass: false }));
  const showAll = () => map.fitBounds(run.bounds, { padding: MARGIN, duration: 600 }, { isChosen: true });
  const whole = { type: "button", class: "whole", title: "Show all", "aria-label": "Show all" };
  const home = html("div", { class: "maplibregl-ctrl maplibregl-ctrl-group" },
    html("button", { ...whole, onclick: showAll }));
  map.addControl({ onAdd: () => home, onRemove() {} });
  map.addControl(new maplibregl.ScaleControl(), "bottom-right");
  // The map is one tab stop: its own keys do what these buttons do.
  for (const button of byId("map").querySelectorAll("button")) button.tabIndex = -1;
  const canvas = map.getCanvas();
  canvas.setAttribute("aria-label",
    "Map. Arrows move it, plus and minus zoom, Home shows all, and Space chooses its middle.");
  canvas.addEventListener("keydown", (event) => {
    if (event.key === "Home") showAll();
    else if (event.key === " " || (event.key === "Enter" && !isDrawing())) {
      pointAt({ lngLat: map.getCenter(), point: map.project(map.getCenter()) });
    } else return;
    event.preventDefault();
  });
}

/** Make the map. Returns it, or null where the browser cannot draw one. */
export function startMap() {
  const base = run.baseMap && { type: "raster", tiles: [run.baseMap], tileSize: 256 };
  try {
    map = new maplibregl.Map({
      container: "map",
      style: { version: 8, sources: {}, layers: [] },
      bounds: run.bounds,
      fitBoundsOptions: { padding: MARGIN },
      attributionControl: false,
      dragRotate: false,
      touchPitch: false,
      maxZoom: base ? 18 : 16,
      cooperativeGestures: matchMedia("(max-width: 760px)").matches,
    });
  } catch {
    return null;
  }
  ready = map.once("load").then(() => {
    if (base) map.addLayer({ id: "#base", type: "raster", source: base });
    startOutlines(map);
    map.on("click", pointAt);
    startTooltip(map);
  });
  map.touchZoomRotate.disableRotation();
  map.keyboard.disableRotation();
  addFurniture();
  startAreas(map);
  map.on("moveend", (event) => (event.originalEvent || event.isChosen) && amend(here()));
  map.on("resize", () => question.at || map.fitBounds(run.bounds, { padding: MARGIN, animate: false }));
  return map;
}

/** Draw an answer, unless `isLatest` says that a later one has been asked for meanwhile. */
export async function drawMap(answer, isLatest) {
  await ready;
  if (!isLatest()) return;
  const animate = !!place;
  ({ place } = answer);
  if (!answer.rows) {
    follow({ animate });
    drawOutlines(answer);
    await drawAreas(answer, isLatest);
  }
  if (isLatest()) await drawTooltip(answer);
}
