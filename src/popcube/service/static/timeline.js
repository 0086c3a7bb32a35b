// The year slider. It is laid out in calendar years and stops only on those the run has.

import { byId, fill, html } from "./dom.js";
import { yearTicks } from "./format.js";
import { ask, question } from "./question.js";
import { nearestYear, run } from "./run.js";

const STEPS = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1 };
const [slider, play] = [byId("year"), byId("play")];
const [first, last] = [run.years[0], run.years.at(-1)];
const PAUSE = Math.min(1000, Math.max(300, 10000 / run.years.length));
let playing = null;

const stepped = (step) => run.years[run.years.indexOf(question.year) + step] ?? question.year;
const askOf = (year) => ask({ year }, "year");

function stop() {
  playing = null;
  play.setAttribute("aria-pressed", false);
}

/** Each year waits for the one before to be drawn, so a slow connection skips none. */
async function start() {
  const own = (playing = Symbol());
  play.setAttribute("aria-pressed", true);
  for (let year = question.year === last ? first : stepped(1); playing === own; year = stepped(1)) {
    await Promise.all([askOf(year), new Promise((done) => setTimeout(done, PAUSE))]);
    if (playing === own && (year === last || !byId("failure").hidden)) stop();
  }
}

export function startTimeline() {
  Object.assign(slider, { min: first, max: last });
  byId("timeline").hidden = first === last;
  slider.addEventListener("input", () => {
    stop();
    askOf(nearestYear(slider.valueAsNumber));
  });
  slider.addEventListener("keydown", (event) => {
    if (!(event.key in STEPS) || event.altKey) return;
    event.preventDefault();
    stop();
    askOf(stepped(STEPS[event.key]));
  });
  play.addEventListener("click", () => (playing ? stop() : start()));
  addEventListener("popstate", stop);
  const tick = (year) =>
    html("span", { style: { left: `${(100 * (year - first)) / (last - first)}%` } }, `${year}`);
  fill(byId("ticks"), yearTicks(run.years, innerWidth < 600 ? 3 : 7).map(tick));
}

export function drawTimeline({ year }) {
  slider.value = year;
  byId("year-shown").textContent = year;
}
