// The year slider. It is laid out in calendar years and stops only on those the run has.

import { run } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { yearTicks } from "./format.js";
import { change, nearestYear, state } from "./state.js";

const STEPS = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1 };
const [slider, play] = [byId("year"), byId("play")];
const [first, last] = [run.years[0], run.years.at(-1)];
let timer = null;

const stepped = (step) => run.years[run.years.indexOf(state.year) + step] ?? state.year;

function stop() {
  clearInterval(timer);
  timer = null;
  play.setAttribute("aria-pressed", false);
}

function start() {
  if (state.year === last) change({ year: first });
  play.setAttribute("aria-pressed", true);
  const pause = Math.min(1000, Math.max(300, 10000 / run.years.length));
  timer = setInterval(() => {
    change({ year: stepped(1) });
    if (state.year === last) stop();
  }, pause);
}

export function startTimeline() {
  Object.assign(slider, { min: first, max: last });
  byId("timeline").hidden = first === last;
  slider.addEventListener("input", () => {
    stop();
    slider.value = nearestYear(slider.valueAsNumber);
    change({ year: slider.valueAsNumber });
  });
  slider.addEventListener("keydown", (event) => {
    if (!(event.key in STEPS)) return;
    event.preventDefault();
    stop();
    change({ year: stepped(STEPS[event.key]) });
  });
  play.addEventListener("click", () => (timer ? stop() : start()));
  const tick = (year) =>
    html("span", { style: { left: `${(100 * (year - first)) / (last - first)}%` } }, `${year}`);
  fill(byId("ticks"), yearTicks(run.years, innerWidth < 600 ? 4 : 7).map(tick));
}

export function drawTimeline({ year }) {
  slider.value = year;
  byId("year-shown").textContent = year;
}
