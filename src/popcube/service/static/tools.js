// The tools that make and correct shapes: a circle, a drawing, and a file.

import { byId, setTabStop, startRoving } from "./dom.js";
import { showFailure } from "./failures.js";
import { drawHandles } from "./handles.js";
import { here } from "./map.js";
import { drawSketch } from "./outlines.js";
import { loadShapes } from "./place.js";
import { ask, askOfShapes, question } from "./question.js";
import { Failure } from "./requests.js";
import { run } from "./run.js";
import {
  LEAST_KM, NO_SHAPES, USUAL_KM, circleOf, contentOf, cornersOf, isRadius, readPoint, shapesOf, writtenPoint,
} from "./shapes.js";

const HINTS = {
  circle: "Click the circle's centre, or type its coordinates.",
  draw: "Click each corner, then the first again or Finish.",
  drawn: "Drag a corner to move it, or a side's dot to add one. Double-click a corner to remove it.",
};
const buttons = [...document.querySelectorAll("[data-tool]")];
let map = null;
let tool = null;
let corners = []; // of the drawing that is being made
let km = USUAL_KM;
let fileHasPoints = false;
let fading = null;

export const isDrawing = () => tool !== null;

/** Say something beside the tools. Unless a tool is in use, it fades. */
export function say(text) {
  byId("hint").textContent = text;
  clearTimeout(fading);
  fading = setTimeout(() => (byId("hint").textContent = HINTS[tool] ?? ""), 8000);
}

function pick(name) {
  [tool, corners] = [name, []];
  say(HINTS[tool] ?? "");
  if (tool) map.doubleClickZoom.disable();
  else setTimeout(() => tool || map.doubleClickZoom.enable(), 500); // a double click may have ended it
  drawTools(question);
}

function sketch(changed) {
  corners = changed;
  drawTools(question);
}

function finish() {
  if (corners.length < 3) return say("A shape needs at least three corners.");
  const polygon = `${corners}`;
  pick(null);
  askOfShapes({ polygon, ...here() });
  say(HINTS.drawn);
}

function askOfCircle(centre, camera) {
  pick(null);
  askOfShapes({ circle: `${centre},${km}`, ...camera });
}

/** Take a click on the map, while a tool is in use. */
export function takePoint(lngLat, point) {
  const place = lngLat.toArray().map((degrees) => +degrees.toFixed(5));
  if (tool === "circle") return askOfCircle(place, here());
  const isOn = (corner) => corner && map.project(corner).dist(point) < 9;
  if (isOn(corners[0]) || isOn(corners.at(-1))) finish();
  else sketch([...corners, place]);
}

/** The box never holds a radius that was not counted. */
function takeRadius() {
  const typed = byId("km").valueAsNumber;
  if (!isRadius(typed)) {
    say(`The radius can be ${LEAST_KM} to ${run.shapes.longestKm.toLocaleString("en")} km. It stays at ${km} km.`);
    byId("km").value = km;
    return;
  }
  km = typed;
  if (tool) return;
  if (question.circle) askOfCircle(circleOf(question.circle).centre, { at: null });
  else if (question.file) ask({ km: `${km}` });
}

function takeCoordinates() {
  const centre = readPoint(byId("point").value);
  if (centre) return askOfCircle(centre, { at: null });
  const [west, south, east, north] = run.bounds;
  const example = writtenPoint([(west + east) / 2, (south + north) / 2].map((n) => n.toFixed(3)));
  say(`Type the latitude and longitude in degrees, such as ${example}.`);
  byId("point").value = question.circle && !tool ? writtenPoint(circleOf(question.circle).centre) : "";
}

/** A file that cannot be counted leaves the question as it was. */
async function open(file) {
  if (!file) return;
  pick(null);
  const refuse = (reason) => showFailure(new Failure(`${file.name} could not be used. ${reason}`, { isFinal: true }));
  if (!(await file.slice(0, 200).text()).trimStart().startsWith("{")) {
    return refuse("It is not GeoJSON. In QGIS, choose Export, Save Features As, and the format GeoJSON.");
  }
  if (file.size > run.shapes.mostBytes) {
    const megabytes = Math.round(run.shapes.mostBytes / 1e6);
    return refuse(`It is larger than ${megabytes} MB. Simplify its shapes, or save fewer of them.`);
  }
  const shapes = { ...NO_SHAPES, file: file.name, content: await contentOf(file), km: `${km}` };
  document.body.setAttribute("aria-busy", true);
  const failure = await loadShapes({ ...question, ...shapes }).then(() => null, (error) => error);
  if (!failure?.isFinal) return askOfShapes({ ...shapes, at: null });
  document.body.setAttribute("aria-busy", false);
  refuse(failure.message);
}

function onKey(event) {
  if (!tool) return;
  if (event.key === "Escape") return pick(null);
  if (tool !== "draw" || event.target.matches("input, select")) return;
  const isUndo = event.key === "Backspace" || (event.key === "z" && (event.ctrlKey || event.metaKey));
  if (isUndo) sketch(corners.slice(0, -1));
  else if (event.key === "Enter" && !event.target.matches("button, a, summary")) finish();
}

export function startTools(theMap) {
  map = theMap;
  const on = (id, kind, action) => byId(id).addEventListener(kind, action);
  for (const button of buttons) {
    button.addEventListener("click", () => {
      pick(tool === button.dataset.tool ? null : button.dataset.tool);
      if (tool === "draw") map.getCanvas().focus({ preventScroll: true }); // where Enter finishes
    });
  }
  on("km", "change", takeRadius);
  on("point", "change", takeCoordinates);
  on("undo", "click", () => sketch(corners.slice(0, -1)));
  on("finish", "click", finish);
  on("clear-shape", "click", () => (pick(null), ask(NO_SHAPES)));
  on("choose-file", "click", () => byId("file").click());
  on("file", "change", async ({ target }) => {
    await open(target.files[0]);
    target.value = ""; // so that the same file can be chosen again
  });
  startRoving(byId("tools"));
  setTabStop(byId("tools"), buttons[0]);
  addEventListener("keydown", onKey);
  addEventListener("popstate", () => pick(null));
  addEventListener("dragover", (event) => event.preventDefault());
  addEventListener("drop", (event) => (event.preventDefault(), open(event.dataTransfer.files[0])));
}

function handlesOf({ circle, polygon }) {
  if (tool === "draw") {
    const onClick = (i) => (i === 0 || i === corners.length - 1) && finish();
    return { points: corners, onChange: sketch, onClick };
  }
  if (tool) return { points: [] };
  if (circle) return { points: [circleOf(circle).centre], onChange: ([centre]) => askOfCircle(centre, here()) };
  const onChange = (points) => askOfShapes({ polygon: `${points}`, ...here() });
  return { points: polygon ? cornersOf(polygon) : [], isClosed: true, onChange };
}

/** Show the tools for a question; and again with its answer, which says whether a file has points. */
export function drawTools(asked, answer) {
  const shapes = shapesOf(asked);
  if (answer) fileHasPoints = !!asked.file && answer.shapes.features.some((each) => each.of_points);
  if (shapes && !asked.polygon && !tool) ({ km } = shapes);
  const show = (id, isShown) => (byId(id).hidden = !isShown);
  const isCircle = tool ? tool === "circle" : !!asked.circle;
  show("tools", asked.view !== "table");
  show("clear-shape", shapes || tool);
  show("undo", tool === "draw");
  show("finish", tool === "draw");
  show("centre", isCircle);
  show("radius", isCircle || (!tool && asked.file && fileHasPoints));
  for (const button of buttons) button.setAttribute("aria-pressed", button.dataset.tool === tool);
  if (byId("tools").querySelector('button[tabindex="0"]').hidden) setTabStop(byId("tools"), buttons[0]);
  // What is being typed is left alone, as the years play.
  const centre = asked.circle && !tool ? writtenPoint(circleOf(asked.circle).centre) : "";
  for (const [id, value] of [["km", `${km}`], ["point", centre]]) {
    if (byId(id).dataset.shown !== value) byId(id).value = byId(id).dataset.shown = value;
  }
  drawSketch(corners);
  drawHandles(map, handlesOf(asked));
}
