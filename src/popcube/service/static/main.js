// Draws the page from the state, each time that changes.

import { getLevel, run } from "./api.js";
import { drawControls, startControls } from "./controls.js";
import { drawDetail, loadDetail } from "./detail.js";
import { byId } from "./dom.js";
import { drawLegend } from "./legend.js";
import { drawMap, startMap, zoomTo } from "./map.js";
import { startSearch } from "./search.js";
import { change, note, onChange, state } from "./state.js";
import { drawTable } from "./table.js";
import { loadTheme } from "./theme.js";
import { drawTimeline, startTimeline } from "./timeline.js";

const hasMap = run.mapped && startMap();
let turns = 0;

async function goTo(level, area) {
  await change({ level, area });
  zoomTo((await getLevel(level)).byId.get(area));
}

/** Drop what a link or an earlier choice asks for and this level does not have. */
function fitState(level) {
  if (!level.indicators.some(({ name }) => name === state.indicator)) {
    note({ indicator: "population" });
  }
  if (state.area && !level.byId.has(state.area)) note({ area: null });
  if (state.versus === state.scenario) note({ versus: null });
}

async function draw(isLatest) {
  drawTimeline(state);
  const level = await getLevel(state.level);
  if (!isLatest()) return;
  fitState(level);
  const { mapped } = run.levels.find(({ name }) => name === state.level);
  const now = { ...state, view: hasMap && mapped ? state.view : "table" };
  drawControls(now, level, hasMap);
  const [theme, detail] = await Promise.all([loadTheme(now), loadDetail(now, level)]);
  if (!isLatest()) return;
  byId("heading").textContent = theme.heading;
  byId("subheading").textContent = theme.subheading;
  byId("table").hidden = now.view !== "table";
  byId("map").inert = now.view !== "map";
  drawLegend(theme, level, now);
  drawDetail(detail, now, goTo);
  if (now.view === "table") drawTable(theme, level, now);
  else await drawMap(theme, level, now, isLatest);
}

async function refresh() {
  const turn = ++turns;
  const isLatest = () => turn === turns;
  document.body.setAttribute("aria-busy", true);
  const failure = await draw(isLatest).then(() => null, (error) => error);
  if (!isLatest()) return;
  byId("failure").hidden = !failure;
  byId("failure").textContent = failure && `This view could not be loaded: ${failure.message}`;
  document.body.setAttribute("aria-busy", false);
}

startControls();
startTimeline();
startSearch(goTo);
onChange(refresh);
refresh();
