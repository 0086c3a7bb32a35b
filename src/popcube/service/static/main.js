// Draws every view from one answer, each time that the question changes.

import { loadAnswer } from "./answer.js";
import { drawControls, startControls } from "./controls.js";
import { byId } from "./dom.js";
import { drawDownloads, startDownloads } from "./downloads.js";
import { showFailure, showUnmet, startRetry } from "./failures.js";
import { drawLegend } from "./legend.js";
import { drawMap, startMap } from "./map.js";
import { drawPanel } from "./panel.js";
import { amend, question, startQuestion, unmet } from "./question.js";
import { run } from "./run.js";
import { startSearch } from "./search.js";
import { drawTable, startTable } from "./table.js";
import { drawTimeline, startTimeline } from "./timeline.js";
import { drawTools, startTools } from "./tools.js";

const map = run.mapped ? startMap() : null;
const hasTools = !!(map && run.shapes);
let turns = 0;

async function draw(asked, isLatest) {
  drawControls(asked, !!map);
  drawTimeline(asked);
  if (hasTools) drawTools(asked);
  const answer = await loadAnswer(asked);
  if (!isLatest()) return;
  if (asked.area && answer.place.isWhole) {
    unmet.push(`area ${asked.area}`);
    amend({ area: null });
    return draw({ ...question }, isLatest);
  }
  document.title = `${answer.place.name}: ${answer.heading} · ${run.title}`;
  byId("heading").textContent = answer.heading;
  byId("subheading").textContent = answer.subheading;
  byId("table").hidden = !answer.rows;
  byId("map").inert = !!answer.rows;
  showUnmet(unmet);
  drawPanel(answer);
  drawLegend(answer);
  drawDownloads(answer);
  if (hasTools) drawTools(asked, answer);
  if (answer.rows) drawTable(answer);
  if (map) await drawMap(answer, isLatest);
}

async function refresh() {
  const turn = ++turns;
  const isLatest = () => turn === turns;
  document.body.setAttribute("aria-busy", true);
  const failure = await draw({ ...question }, isLatest).then(() => null, (error) => error);
  if (!isLatest()) return;
  showFailure(failure, { isStale: !!failure });
  document.body.setAttribute("aria-busy", false);
}

byId("unstarted").remove();
startControls();
startTimeline();
startSearch(hasTools);
startTable();
startDownloads();
startRetry(refresh);
if (hasTools) startTools(map);
startQuestion(!!map, refresh);
