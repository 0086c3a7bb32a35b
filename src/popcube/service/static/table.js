// Every area in a ranked table: the way in without a pointer, and the view of a run without polygons.

import { byId, fill, html } from "./dom.js";
import { full } from "./format.js";
import { change, levelTitle } from "./state.js";

const PAGE = 400;
let rows = PAGE;
let byName = false;

export function drawTable(theme, level, state) {
  const { shown, values, base, against, measure, table, scale } = theme;
  const order = level.areas.map((_, i) => i);
  const size = (i) => shown[i] ?? -Number.MAX_VALUE;
  const name = (i) => level.areas[i].name;
  order.sort(byName ? (a, b) => name(a).localeCompare(name(b)) : (a, b) => size(b) - size(a));
  const most = shown.reduce((top, value) => Math.max(top, Math.abs(value ?? 0)), 0) || 1;
  const number = (value, of) => html("td", { class: "number" }, full(value, of));
  const row = (i) => {
    const { id, parents } = level.areas[i];
    const width = `${(100 * Math.abs(shown[i] ?? 0)) / most}%`;
    const button = { type: "button", "data-area": id, onclick: () => change({ area: id }) };
    return html("tr", { "aria-current": id === state.area },
      html("th", { scope: "row" },
        html("button", button, name(i)), parents[0] && html("small", {}, parents[0].name)),
      against && [number(base[i], table), number(values[i], table)],
      number(shown[i], measure),
      html("td", { class: "bar" },
        html("i", { style: { width, background: scale.colourOf(shown[i]) } })));
  };
  const again = (action) => () => {
    action();
    drawTable(theme, level, state);
  };
  const sorter = (text, names) =>
    html("th", {
      scope: "col",
      class: names ? null : "number",
      "aria-sort": byName === names ? (names ? "ascending" : "descending") : null,
    }, html("button", { type: "button", onclick: again(() => (byName = names)) }, text));
  const plain = (text) => html("th", { scope: "col", class: "number" }, text);
  const box = byId("table");
  const buttons = () => [...box.querySelectorAll("button")];
  const focused = buttons().indexOf(document.activeElement);
  fill(box,
    html("table", {},
      html("thead", {}, html("tr", {},
        sorter(levelTitle(state.level), true),
        against && [plain(against.name), plain(state.since ? `${state.year}` : "This scenario")],
        sorter(against ? (state.since ? "Change" : "Difference") : `${state.year}`, false),
        html("td", { class: "bar" }))),
      html("tbody", {}, order.slice(0, rows).map(row))),
    order.length > rows &&
      html("button", { type: "button", class: "more", onclick: again(() => (rows += PAGE)) },
        `Show more of the ${full(order.length)} areas`));
  buttons()[focused]?.focus({ preventScroll: true });
}
