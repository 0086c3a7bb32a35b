// A place's indicator through the years: a line for each scenario, and the chosen one's interval.

import { html, svg } from "./dom.js";
import { brief, full, ticks, yearTicks } from "./format.js";
import { run } from "./run.js";

// Okabe and Ito's palette; dashes tell the scenarios apart as well.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const DASHES = ["none", "6 3", "2 3", "8 3 2 3"];
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [360, 168, 46, 16, 8, 20];

/** One row of a table. A flow is divided by its periods, whose lengths may differ. */
function rowOf(table, position) {
  const perYear = (value, i) =>
    (!table.period_years ? value : value != null && table.period_years[i] ? value / table.period_years[i] : null);
  const [values, lower, upper] =
    ["values", "lower", "upper"].map((key) => table[key]?.[position].map(perYear) ?? []);
  return { ...table, values, lower, upper };
}

/** A chart's title and parts. `lines` holds each scenario's { title, table, isChosen }. */
export function trajectory(lines, position, marked) {
  const series = lines.map((line) => ({ ...line, table: rowOf(line.table, position) }));
  const { title, period_years } = series[0].table;
  return { title: `${title}${period_years ? " a year," : ""} over time`, parts: chart(series, marked) };
}

function chart(series, marked) {
  const { table } = series.find((line) => line.isChosen);
  const { years, lower, upper } = table;
  const all = [...series.flatMap((line) => line.table.values), ...lower, ...upper];
  const known = all.filter((value) => value != null);
  if (!known.length) return html("p", { class: "muted" }, "No data");
  // From zero only where that leaves room to tell the scenarios and the interval apart.
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const levels = ticks(least < most / 2 || least === most ? Math.min(0, least) : least, most, 4);
  const x = (year) =>
    LEFT + ((WIDTH - LEFT - RIGHT) * (year - years[0])) / (years.at(-1) - years[0] || 1);
  const y = (value) =>
    TOP + ((HEIGHT - TOP - BOTTOM) * (levels.at(-1) - value)) / (levels.at(-1) - levels[0]);
  const points = (values, of = years) =>
    values.flatMap((value, i) => (value == null ? [] : [`${x(of[i])},${y(value)}`]));
  const stroke = (i) => ({
    stroke: COLOURS[i % COLOURS.length],
    "stroke-dasharray": DASHES[i % DASHES.length],
    "stroke-width": series[i].isChosen ? 2.4 : 1.5,
    fill: "none",
  });
  const colour = stroke(series.findIndex((line) => line.isChosen)).stroke;
  const dot = (year, i) => {
    const value = table.values[years.indexOf(year)];
    const look = i ? { fill: "#fff", stroke: colour } : { fill: colour, stroke: "#fff" };
    return value != null &&
      svg("circle", { cx: x(year), cy: y(value), r: i ? 3.5 : 5, "stroke-width": 1.5, ...look });
  };
  // The step across a change of basis is no change in the population, so no line is drawn over it.
  const { basis } = run;
  const isBefore = (year) => !!basis && year < basis.year;
  const side = (before, values, of = years) =>
    points(values.map((value, i) => (isBefore(of[i]) === before ? value : null)), of);
  const band = [...side(false, upper), ...side(false, lower).reverse()];
  const asDot = { "stroke-width": 6, "stroke-dasharray": "none", "stroke-linecap": "round" };
  const path = ({ table: of }, i) =>
    (basis ? [true, false] : [false]).map((before) => {
      const own = side(before, of.values, of.years);
      const alone = own.length === 1 && { ...asDot, points: `${own} ${own}` };
      return svg("polyline", { points: own.join(" "), ...stroke(i), ...alone });
    });
  const at = basis && x((basis.census_year + basis.year) / 2);
  const end = (i) => `${full(table.values.at(i), table)} in ${years.at(i)}`;
  const label = `${table.title}: from ${end(table.values.findIndex((value) => value != null))} to ${end(-1)}`;
  const key = (shape, text) =>
    html("li", {}, svg("svg", { viewBox: "0 0 22 10", "aria-hidden": true }, shape), text);
  const shade = { fill: colour, opacity: 0.16 };
  return [
    svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
      levels.map((level) => [
        svg("line", { class: "grid", x1: LEFT, x2: WIDTH - RIGHT, y1: y(level), y2: y(level) }),
        svg("text", { x: LEFT - 8, y: y(level) + 4, "text-anchor": "end" }, brief(level, table)),
      ]),
      yearTicks(years, 6).map((year) =>
        svg("text", { x: x(year), y: HEIGHT - 4, "text-anchor": "middle" }, `${year}`)),
      band.length > 0 && svg("polygon", { class: "band", points: band.join(" "), ...shade }),
      basis && svg("path", { class: "basis", d: `M${at} ${TOP}V${HEIGHT - BOTTOM}` },
        svg("title", {}, basis.text)),
      series.map(path),
      marked.map(dot)),
    html("ul", { class: "keys" },
      series.length > 1 &&
        series.map(({ title }, i) => key(svg("path", { d: "M0 5h22", ...stroke(i) }), title)),
      band.length > 0 &&
        key(svg("rect", { width: 22, height: 10, ...shade }), table.interval.label),
      basis && key(svg("path", { class: "basis", d: "M11 -2v14" }),
        html("span", { title: basis.text },
          `Change of basis between ${basis.census_year} and ${basis.year}`))),
  ];
}
