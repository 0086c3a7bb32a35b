// Draws the page from the state, each time that changes.

import { getArea, getLevel, getSurface, run } from "./api.js";
import { drawControls, startControls } from "./controls.js";
import { drawDetail, loadDetail } from "./detail.js";
import { byId } from "./dom.js";
import { drawLegend, drawSurfaceLegend } from "./legend.js";
import { drawMap, startMap, zoomTo } from "./map.js";
import { startSearch } from "./search.js";
import { drawTools, startTools } from "./shapes.js";
import { chooseArea, note, onChange, state } from "./state.js";
import { drawTable } from "./table.js";
import { loadAll, loadTheme, subheading } from "./theme.js";
import { drawTimeline, startTimeline } from "./timeline.js";

const map = run.mapped && startMap();
const hasMap = !!map;
let turns = 0;

async function goTo(level, area) {
  await chooseArea(area, { level });
  zoomTo(area && (await getArea(level, area)));
}

/** The state as it can be drawn, without what a link asks for and this level does not have. */
function fitted(level, area) {
  if (!level.indicators.some(({ name }) => name === state.indicator)) {
    note({ indicator: "population" });
  }
  if (state.area && !area) note({ area: null });
  if (state.versus === state.scenario) note({ versus: null });
  const { mapped } = run.levels.find(({ name }) => name === state.level);
  const view = hasMap && mapped ? state.view : "table";
  const counted = view === "surface" && { indicator: "population", since: null, versus: null };
  const now = { ...state, view, ...counted };
  const { byPeople, usualAges } = level.indicators.find(({ name }) => name === now.indicator);
  return { ...now, byPeople, usualAges, ...(!byPeople && { sex: null, age: null }) };
}

async function drawStage(now, level, area, isLatest) {
  const [theme, all, surface] = await Promise.all([
    loadTheme(now),
    now.view === "table" && loadAll(now),
    now.view === "surface" && getSurface(),
  ]);
  if (!isLatest()) return;
  byId("heading").textContent = theme.heading;
  byId("subheading").textContent = surface ? subheading(now, "Where they live") : theme.subheading;
  byId("table").hidden = !all;
  byId("map").inert = !!all;
  if (surface) drawSurfaceLegend(surface);
  else drawLegend(theme, level, now);
  if (all) drawTable(theme, all, now);
  else await drawMap({ theme, area, surface, state: now }, isLatest);
}

async function drawPanel(now, area, isLatest) {
  if (hasMap) drawTools(now, null);
  const detail = await loadDetail(now, area);
  if (!isLatest()) return;
  drawDetail(detail, now, goTo);
  if (hasMap) drawTools(now, detail.geometry);
}

async function draw(isLatest) {
  drawTimeline(state);
  const [level, area] = await Promise.all([
    getLevel(state.level),
    state.area && getArea(state.level, state.area),
  ]);
  if (!isLatest()) return;
  const now = fitted(level, area);
  drawControls(now, level, hasMap);
  await Promise.all([drawStage(now, level, area, isLatest), drawPanel(now, area, isLatest)]);
}

async function refresh() {
  const turn = ++turns;
  const isLatest = () => turn === turns;
  document.body.setAttribute("aria-busy", true);
  const failure = await draw(isLatest).then(() => null, (error) => error);
  if (!isLatest()) return;
  byId("detail").style.visibility = failure ? "hidden" : ""; // its figures may be of another view
  byId("failure").hidden = !failure;
  byId("failure").textContent = failure && `This view could not be loaded: ${failure.message}`;
  document.body.setAttribute("aria-busy", false);
}

startControls();
startTimeline();
startSearch(goTo);
if (hasMap) startTools(map);
onChange(refresh);
refresh();
