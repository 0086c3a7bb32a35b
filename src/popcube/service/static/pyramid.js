// An area's people by age and sex, with another year or scenario in outline.

import { html, svg } from "./dom.js";
import { brief, capital, full, ticks } from "./format.js";

const COLOURS = { male: "#0072b2", female: "#d55e00", total: "#009e73" };
const [WIDTH, HEIGHT, EDGE, GUTTER, BOTTOM] = [360, 232, 16, 40, 20];

/** `shown` and `outline` are { table, year, name }; `isChosen(sex, age)` says what is in view. */
export function pyramid(shown, outline, isChosen) {
  const { sexes, ages } = shown.table;
  const counts = ({ table, year }, s) => table.counts[s].map((row) => row[table.years.indexOf(year)]);
  // One scale for all years, so that the pyramid grows as they play.
  const cells = [shown, outline].flatMap((side) => side?.table.counts.flat(2) ?? []);
  const levels = ticks(0, cells.reduce((most, count) => Math.max(most, count), 1), 3);
  const paired = sexes.length === 2;
  const middle = paired ? WIDTH / 2 : GUTTER / 2;
  const reach = WIDTH - EDGE - middle - GUTTER / 2;
  const x = (s, count) =>
    middle + (paired && s === 0 ? -1 : 1) * (GUTTER / 2 + (reach * count) / levels.at(-1));
  const row = (HEIGHT - BOTTOM) / ages.length;
  const top = (a) => HEIGHT - BOTTOM - (a + 1) * row;
  const gap = row > 6 ? 1 : 0;
  const bar = (sex, s) => (count, a) =>
    svg("rect", {
      x: Math.min(x(s, 0), x(s, count)),
      y: top(a) + gap / 2,
      width: Math.abs(x(s, count) - x(s, 0)),
      height: row - gap,
      fill: COLOURS[sex],
      opacity: isChosen(sex, a) ? 0.8 : 0.25,
    }, svg("title", {}, `${capital(sex)}, ${ages[a]}: ${full(count)}`));
  const steps = (s) =>
    `M${x(s, 0)} ${top(-1)}${counts(outline, s).map((n, a) => `H${x(s, n)}V${top(a)}`).join("")}`;
  const every = [1, 2, 5, 10, 20].find((step) => step * row >= 10);
  const text = (at, y, words) => svg("text", { x: at, y, "text-anchor": "middle" }, words);
  const total = (s) => full(counts(shown, s).reduce((sum, count) => sum + count, 0));
  const key = (shape, words) =>
    html("li", {}, svg("svg", { viewBox: "0 0 22 10", "aria-hidden": true }, shape), words);
  const label = `Population by age and sex in ${shown.year}`;
  return [
    ages.length > 1 &&
    svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
      sexes.map((sex, s) => [
        levels.map((level) => [
          svg("line", { class: "grid", x1: x(s, level), x2: x(s, level), y1: 0, y2: top(-1) }),
          text(x(s, level), HEIGHT - 4, brief(level)),
        ]),
        counts(shown, s).map(bar(sex, s)),
        outline && svg("path", { class: "outline", d: steps(s) }),
      ]),
      ages.map((age, a) => a % every === 0 && text(middle, top(a) + row / 2 + 3.5, age))),
    html("ul", { class: "keys" },
      sexes.map((sex, s) =>
        key(svg("rect", { width: 22, height: 10, fill: COLOURS[sex], opacity: 0.8 }),
          `${capital(sex)} ${total(s)}`)),
      ages.length > 1 && outline &&
        key(svg("path", { class: "outline", d: "M0 5h22" }), outline.name)),
  ];
}
