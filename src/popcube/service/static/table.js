// The places in a ranked table: the way in without a pointer, and the view of a run without polygons.

import { offer, option } from "./controls.js";
import { byId, fill, html, setTabStop, startRoving } from "./dom.js";
import { PERCENT, changeIn } from "./figures.js";
import { full, intervalName, range, unitsOf, when } from "./format.js";
import { ask } from "./question.js";
import { levelOf, scenarioTitle } from "./run.js";

const PAGE = 400;
const [HEAD, BODY] = ["thead button", "tbody button, tfoot button"];
const alphabet = new Intl.Collator(undefined, { numeric: true });
let shownRows = PAGE;

/** The columns of numbers. `of` gives a row's { value, lower, upper }, and `ranks` says what that is. */
function columnsOf({ question, table, title, against, rows }) {
  const { year, since, scenario } = question;
  const change = since ? "Change" : "Difference";
  const span = since ? `from ${since} to ${year}` : `against “${against?.name}” in ${year}`;
  const column = (key, head, measure, ranks, of) => ({ key, head, measure, ranks, of });
  const alone = (pick) => (row) => ({ value: pick(row) });
  const own = question.versus ? scenarioTitle(scenario) : when(table, year);
  const ranks = `${title}, ${change.toLowerCase()}`;
  return [
    against && !rows.people && column("base", against.name, table, `${title}, ${against.name}`, (row) => row.figure.base ?? {}),
    column("value", own, table, `${title}, ${own}`, (row) => row.figure),
    against && column("change", change, changeIn(table), `${ranks} ${span}`, alone((row) => row.figure.change)),
    against && table.is_count &&
      column("percent", `${change}, %`, PERCENT, `${ranks} in per cent ${span}`, alone((row) => row.figure.percent)),
    rows.people && column("people", "People", rows.people, `people, ${own}`, (row) => row.people),
    rows.people && against &&
      column("added", "People added", changeIn(rows.people), `people added ${span}`, alone((row) => row.people.change)),
  ].filter(Boolean);
}

/** The rows in order, each with its rank from the highest. Equal values share a rank. */
function ranked(list, column, { byName, isFalling }) {
  const rows = list.map((row) => ({ ...row, value: column.of(row).value ?? null }));
  const known = rows.filter(({ value }) => value != null).sort((a, b) => b.value - a.value);
  known.forEach((row, i) => (row.rank = row.value === known[i - 1]?.value ? known[i - 1].rank : i + 1));
  if (byName) return rows.sort((a, b) => (isFalling ? -1 : 1) * alphabet.compare(a.name, b.name));
  return [...(isFalling ? known : known.reverse()), ...rows.filter(({ value }) => value == null)];
}

function orderOf({ question: { sort }, against, table }, columns) {
  const named = (key) => columns.find((column) => column.key === key);
  const [key, usual] = [sort?.replace("-", ""), !against ? "value" : table.is_count ? "percent" : "change"];
  const isKnown = key === "name" || !!named(key);
  return { column: named(key) ?? named(usual), byName: key === "name", isFalling: !isKnown || sort !== key };
}

function head(key, text, note, { column, byName, isFalling }) {
  const isSorted = key === (byName ? "name" : column.key);
  const sort = (isSorted ? isFalling : key === "name") ? key : `-${key}`;
  return html("th", {
    scope: "col",
    class: key === "name" ? "name" : `number ${key}`,
    "aria-sort": isSorted ? (isFalling ? "descending" : "ascending") : null,
  }, html("button", { type: "button", "data-sort": key, onclick: () => ask({ sort }) }, text),
  note && html("small", {}, note));
}

function drawParents({ rows: { parents: [above] }, question }) {
  const named = new Map(above?.ids.map((id, row) => [id, above.names[row]]));
  named.delete(null);
  const choices = [...named].sort((a, b) => alphabet.compare(a[1], b[1]));
  const all = ["", `Every ${above && levelOf(above.level).title.toLowerCase()}`];
  offer("parent", choices.length > 1 ? [all, ...choices].map(option) : [], question.parent);
}

export function drawTable(answer) {
  const { question, place, rows, against } = answer;
  const columns = columnsOf(answer);
  const order = orderOf(answer, columns);
  const list = ranked(rows.list, order.column, order);
  // A phone has room for two columns of numbers: the ranked one, and one that explains it.
  const beside = columns.find(({ key }) => key === (order.column.key === "value" ? "people" : "value"));
  const most = list.reduce((top, { value }) => Math.max(top, Math.abs(value ?? 0)), 0) || 1;
  const chosen = place.isWhole ? null : place.id;
  const choose = (id) => ask({ [place.isShape ? "shape" : "area"]: id, at: null });
  const line = (row) =>
    html("tr", { "aria-current": row.id === chosen },
      html("td", { class: "rank" }, `${row.rank ?? ""}`),
      html("th", { scope: "row" },
        html("button", { type: "button", "data-area": row.id, onclick: () => choose(row.id) }, row.name),
        html("small", {}, row.outside ? "Outside all the areas" : row.parents[0]?.name)),
      columns.map((column) => {
        const [cell, isMinor] = [column.of(row), column !== order.column && column !== beside];
        return html("td", { class: `number ${column.key}${isMinor ? " minor" : ""}` },
          html("span", {}, full(cell.value, column.measure)),
          html("small", {}, range(cell, column.measure)));
      }),
      !against && html("td", { class: "bar" }, row.value != null &&
        html("i", { style: { width: `${(100 * Math.abs(row.value)) / most}%` } })));
  const heads = columns.map((column) => {
    const { key, measure } = column;
    const cell = head(key, column.head, unitsOf(measure) || (measure.interval && intervalName(measure)), order);
    cell.classList.toggle("minor", column !== order.column && column !== beside);
    return cell;
  });
  const units = unitsOf(order.column.measure);
  byId("ranking").textContent = `Ranked by: ${order.column.ranks}${units && ` (${units})`}`;
  offer("sort", columns.map(({ key, head: text }) => option([key, text])), order.column.key);
  drawParents(answer);
  const box = byId("rows");
  const focused = box.contains(document.activeElement) && { ...document.activeElement.dataset };
  // The chosen place is listed even where it ranks below the rows that are shown.
  const listed = list.filter((row, i) => i < shownRows || row.id === chosen);
  const more = () => ((shownRows += PAGE), drawTable(answer));
  fill(box,
    html("table", { "aria-describedby": "ranking" },
      html("thead", {}, html("tr", {},
        html("th", { scope: "col", class: "rank" }, "Rank"),
        head("name", place.isShape ? "Shape" : levelOf(question.level).title, null, order),
        heads, !against && html("td", { class: "bar" }))),
      html("tbody", {}, listed.map(line)),
      rows.whole && html("tfoot", {}, line(rows.whole))),
    list.length > shownRows &&
      html("button", { type: "button", class: "more", onclick: more }, `Show more of the ${full(list.length)}`));
  restoreFocus(box, focused, { chosen, order: `${[question.level, question.parent, question.sort]}` });
}

let lastShown = {};

/** Keep the keyboard where it was, and bring into sight a newly chosen place or a new order's top. */
function restoreFocus(box, focused, shown) {
  const current = box.querySelector('[aria-current="true"] button');
  const isFocused = ({ dataset }) => dataset.area === focused.area && dataset.sort === focused.sort;
  const own = focused && [...box.querySelectorAll("button")].find(isFocused);
  setTabStop(box, own?.matches?.(HEAD) ? own : box.querySelector("[aria-sort] button"), HEAD);
  setTabStop(box, own?.matches?.(BODY) ? own : current ?? box.querySelector(BODY), BODY);
  if (own) own.focus({ preventScroll: true });
  const row = current?.closest("tbody tr");
  if (row && !own && shown.chosen !== lastShown.chosen) box.scrollTop = row.offsetTop - box.clientHeight / 2;
  else if (shown.order !== lastShown.order) box.scrollTop = 0;
  lastShown = shown;
}

export function startTable() {
  for (const selector of [HEAD, BODY]) startRoving(byId("rows"), selector);
  byId("parent").addEventListener("change", ({ target }) => ask({ parent: target.value || null }));
  byId("sort").addEventListener("change", ({ target }) => ask({ sort: `-${target.value}` }));
}
