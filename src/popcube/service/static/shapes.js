// The user's own shape: a circle round a click, a drawn polygon, or a GeoJSON file.

import { getWithinCircle, postWithin, run } from "./api.js";
import { byId, unsaid } from "./dom.js";
import { capital, full } from "./format.js";
import { chooseArea, state } from "./state.js";

const HINTS = {
  circle: "Click the circle's centre.",
  draw: "Click each corner, then the first again or press Enter.",
};
const CLOSE = 9; // pixels within which a click is on a corner
const NOTHING = { type: "FeatureCollection", features: [] };
const buttons = [...document.querySelectorAll("[data-tool]")];
let map = null;
let ready = null;
let tool = null;
let corners = [];
let outlined = null;

export const isDrawing = () => tool !== null;

const chooseShape = (shape) => chooseArea(null, { shape: { ...shape, answers: new Map() } });
const radius = () => (byId("km").valueAsNumber > 0 ? byId("km").valueAsNumber : 5);

function pick(name) {
  tool = name;
  corners = [];
  for (const button of buttons) button.setAttribute("aria-pressed", button.dataset.tool === tool);
  byId("hint").textContent = HINTS[tool] ?? "";
  map.doubleClickZoom[tool ? "disable" : "enable"]();
}

async function outline(data) {
  outlined = data;
  await ready;
  map.getSource("#shape").setData(outlined ?? NOTHING);
}

function addLayers() {
  map.addSource("#shape", { type: "geojson", data: NOTHING });
  const add = (id, type, paint, filter = ["all"]) =>
    map.addLayer({ id, type, source: "#shape", paint, filter });
  add("shape", "line", { "line-color": "#fff", "line-width": 6 });
  add("shape-edge", "line", { "line-color": "#c2185b", "line-width": 2.6 });
  const dot = { "circle-color": "#c2185b", "circle-radius": 4.5 };
  add("shape-corners", "circle", dot, ["==", "$type", "Point"]);
}

function finish() {
  if (corners.length < 3) return;
  const body = JSON.stringify({ type: "Polygon", coordinates: [[...corners, corners[0]]] });
  pick(null);
  chooseShape({ name: "Your drawing", body });
}

function click({ lngLat, point }) {
  const place = lngLat.wrap().toArray().map((degrees) => +degrees.toFixed(5));
  if (tool === "circle") {
    byId("hint").textContent = "";
    chooseArea(null, { circle: `${place},${radius()}` });
  }
  if (tool !== "draw") return;
  const isOn = (corner) => corner && map.project(corner).dist(point) < CLOSE;
  if (isOn(corners[0]) || isOn(corners.at(-1))) return finish();
  corners.push(place);
  const geometries = ["LineString", "MultiPoint"].map((type) => ({ type, coordinates: corners }));
  outline({ type: "GeometryCollection", geometries });
}

async function open(file) {
  if (!file) return;
  pick(null);
  const body = await file.text();
  if (!body.trimStart().startsWith("{")) {
    byId("hint").textContent = `${file.name} is not GeoJSON. In QGIS, use Export > Save Features As.`;
    return;
  }
  const hasPoints = /"(Multi)?Point"/.test(body);
  const shape = { name: file.name, body, hasPoints, km: radius(), isUnseen: true };
  chooseShape(shape);
}

export function startTools(theMap) {
  map = theMap;
  ready = map.once("load").then(addLayers);
  for (const button of buttons) {
    button.addEventListener("click", () => {
      pick(tool === button.dataset.tool ? null : button.dataset.tool);
      button.blur(); // so that Enter ends the drawing, and does not press the button again
      chooseArea(null);
    });
  }
  map.on("click", click);
  addEventListener("keydown", ({ key }) => {
    if (key === "Enter" && tool === "draw") finish();
    if (key === "Escape" && tool) byId("clear-shape").click();
  });
  byId("km").value = state.circle?.split(",")[2] ?? 5;
  byId("km").addEventListener("change", () => {
    if (state.circle) chooseArea(null, { circle: state.circle.replace(/[^,]+$/, radius()) });
    else if (state.shape) chooseShape({ ...state.shape, km: radius() });
  });
  byId("clear-shape").addEventListener("click", () => (pick(null), chooseArea(null)));
  byId("choose-file").addEventListener("click", () => byId("file").click());
  byId("file").addEventListener("change", async ({ target }) => {
    await open(target.files[0]);
    target.value = ""; // so that the same file can be chosen again
  });
  addEventListener("dragover", (event) => event.preventDefault());
  addEventListener("drop", (event) => (event.preventDefault(), open(event.dataTransfer.files[0])));
}

/** Show the tools for a state, and its shape as the service counted it, once that is known. */
export function drawTools({ circle, shape }, geometry) {
  byId("clear-shape").hidden = !(circle || shape || tool);
  byId("radius").hidden = !(tool === "circle" || circle || shape?.hasPoints);
  if (geometry ? geometry !== outlined : !circle && !shape && !corners.length) outline(geometry);
  if (geometry && shape?.isUnseen) {
    shape.isUnseen = false;
    const box = new maplibregl.LngLatBounds();
    const numbers = geometry.coordinates?.flat(Infinity) ?? [];
    for (let i = 0; i < numbers.length; i += 2) box.extend([numbers[i], numbers[i + 1]]);
    if (!box.isEmpty()) map.fitBounds(box, { padding: 90, maxZoom: 13 }, { chosen: true });
  }
}

function ask({ circle, shape, scenario, sex, age }) {
  const query = { scenario, sex, age, year: run.years[0] };
  if (circle) {
    const [lon, lat, km] = circle.split(",");
    return getWithinCircle({ lon, lat, km, ...query });
  }
  const key = JSON.stringify(query);
  const km = shape.hasPoints ? shape.km : null;
  if (!shape.answers.has(key)) shape.answers.set(key, postWithin(shape.body, { km, ...query }));
  return shape.answers.get(key);
}

/** The people in the state's shape, in the forms that an area's have. One answer holds all years. */
export async function countShape(state) {
  const { path, interval, sexes, ages, counts, square_km, areas, geometry, notice, warnings } =
    await ask(state);
  const who = state.sex ? `${capital(state.sex)}s` : "Population";
  const table = {
    title: state.age ? `${who} aged ${state.age}` : who,
    units: "persons",
    is_count: true,
    years: path.years,
    values: [path.population],
    ...(path.lower && {
      lower: [path.lower],
      upper: [path.upper],
      interval: { label: interval, coverage: parseFloat(interval) / 100 },
    }),
  };
  const name = state.shape?.name ?? `Within ${state.circle.split(",")[2]} km`;
  const notes = [`${full(square_km, {})} km².`, ...warnings, unsaid(notice)];
  return {
    table, geometry,
    people: { sexes, ages, counts, years: path.years },
    area: { name, notes, parents: [], includes: [] },
    sources: areas.slice(0, 8),
  };
}
