// Every area in a ranked table: the way in without a pointer, and the view of a run without polygons.

import { byId, fill, html } from "./dom.js";
import { full } from "./format.js";
import { chooseArea, levelTitle } from "./state.js";

const PAGE = 400;
let rows = PAGE;
let byName = false;
const alphabet = new Intl.Collator();

/** `all` holds every area's code, name, parent and numbers, each as a list. */
export function drawTable(theme, all, state) {
  const { against, measure, table, scale } = theme;
  const { ids, names, parents, shown, values, base } = all;
  const order = ids.map((_, i) => i);
  const size = (i) => shown[i] ?? -Number.MAX_VALUE;
  const name = (i) => names[i] ?? ids[i];
  order.sort(byName ? (a, b) => alphabet.compare(name(a), name(b)) : (a, b) => size(b) - size(a));
  const most = shown.reduce((top, value) => Math.max(top, Math.abs(value ?? 0)), 0) || 1;
  const number = (value, of) => html("td", { class: "number" }, full(value, of));
  const row = (i) => {
    const id = ids[i];
    const width = `${(100 * Math.abs(shown[i] ?? 0)) / most}%`;
    const button = { type: "button", "data-area": id, onclick: () => chooseArea(id) };
    return html("tr", { "aria-current": id === state.area },
      html("th", { scope: "row" },
        html("button", button, name(i)), parents[i] && html("small", {}, parents[i])),
      against && [number(base[i], table), number(values[i], table)],
      number(shown[i], measure),
      html("td", { class: "bar" },
        html("i", { style: { width, background: scale.colourOf(shown[i]) } })));
  };
  const again = (action) => () => {
    action();
    drawTable(theme, all, state);
  };
  const sorter = (text, isNames) =>
    html("th", {
      scope: "col",
      class: isNames ? null : "number",
      "aria-sort": byName === isNames ? (isNames ? "ascending" : "descending") : null,
    }, html("button", { type: "button", onclick: again(() => (byName = isNames)) }, text));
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
