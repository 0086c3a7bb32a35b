// The download menu. The table in view is written here, from the figures that the views show.

import { byId, fill, html } from "./dom.js";
import { showFailure } from "./failures.js";
import { capital } from "./format.js";
import { address } from "./live.js";
import { levelOf, run } from "./run.js";

const asName = (text) => `${text}`.replace("+", "_plus").replace(/[^\p{L}\p{N}]+/gu, "_");

/** The fields of one quantity, each as a name and a function of a row. */
function quantity(table, pick, { question, against }) {
  const name = table.column;
  const withBounds = (stem, cell) => [
    [stem, (row) => cell(row)?.value],
    ...(table.interval ? ["lower", "upper"] : []).map((side) => [`${stem}_${side}`, (row) => cell(row)?.[side]]),
  ];
  if (!against) return withBounds(name, pick);
  return [
    ...withBounds(name, pick),
    ...withBounds(`${name}_${asName(question.since ?? question.versus)}`, (row) => pick(row).base),
    [`${name}_change`, (row) => pick(row).change],
    ...(table.is_count ? [[`${name}_change_percent`, (row) => pick(row).percent]] : []),
  ];
}

function fieldsOf(answer, rows) {
  const { question, place, table } = answer;
  const period = table.period?.[table.years.indexOf(question.year)];
  const notice = place.isShape ? answer.shapes.notice : run.notice;
  return [
    [place.isShape ? "shape" : "area", (row) => row.id],
    ["name", (row) => row.name],
    ...rows.parents.flatMap(({ level, isNamed }, i) => [
      [level, (row) => row.parents[i].id],
      ...(isNamed ? [[`${level}_name`, (row) => row.parents[i].name]] : []),
    ]),
    ...(place.isShape ? [["square_km", (row) => row.square_km]] : []),
    ["scenario", () => question.scenario],
    ["year", () => question.year],
    ...(period ? [["period", () => period]] : []),
    ...quantity(table, (row) => row.figure, answer),
    ...(rows.people ? quantity(rows.people, (row) => row.people, answer) : []),
    ...(notice ? [["notice", () => notice]] : []),
  ];
}

function asCell(value) {
  if (typeof value !== "string") return value == null ? "" : +value.toPrecision(12);
  // A spreadsheet would run a name such as =1+1.
  return `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
}

const WRITERS = {
  csv(fields, { list, whole }) {
    const cells = (row) => fields.map(([, of]) => of(row));
    const lines = [fields.map(([name]) => name), ...[...list, ...(whole ? [whole] : [])].map(cells)];
    return `\ufeff${lines.map((line) => `${line.map(asCell)}\r\n`).join("")}`; // Excel needs the mark
  },
  geojson(fields, { list }) {
    const properties = (row) => Object.fromEntries(fields.map(([name, of]) => [name, of(row) ?? null]));
    const features = list.map((row) => ({ type: "Feature", properties: properties(row), geometry: row.geometry }));
    return JSON.stringify({ type: "FeatureCollection", features });
  },
};

async function save(answer, format) {
  const { question: { level, scenario, year, since, versus, parent }, place, table } = answer;
  const rows = await answer.loadRows();
  const words = [
    run.name, place.isShape ? "shapes" : level, !place.isShape && parent,
    run.scenarios.length > 1 && scenario, table.column, since && `${since}-to`, year,
    versus && `against-${versus}`,
  ];
  const href = URL.createObjectURL(new Blob([WRITERS[format](fieldsOf(answer, rows), rows)]));
  html("a", { href, download: `${words.filter(Boolean).join("-")}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function drawDownloads(answer) {
  const { question: { level, year, since, versus, parent }, place, table } = answer;
  const written = (format, title) =>
    html("button", { type: "button", onclick: () => save(answer, format).catch(showFailure) }, title);
  const link = (href, title) => html("a", { href, download: "" }, title);
  const served = ([f, title]) => {
    const query = { ...table.selection, view: true, year, since, versus, parent, f };
    return link(address(`collections/${encodeURIComponent(level)}/download`, query), capital(title));
  };
  const others = place.isShape
    ? [written("geojson", "GeoJSON, with the shapes")]
    : levelOf(level).formats.filter(([format]) => format !== "csv").map(served);
  const section = (title, items) =>
    items.length > 0 && [html("h3", {}, title), html("ul", {}, items.map((item) => html("li", {}, item)))];
  fill(byId("formats"),
    section(answer.heading, [written("csv", "CSV"), ...others]),
    section("All years and figures", run.files.map(([path, title]) =>
      link(path.split("/").map(encodeURIComponent).join("/"), title))));
}

export function startDownloads() {
  const menu = byId("download");
  addEventListener("click", ({ target }) => target.closest?.("summary") || (menu.open = false));
  addEventListener("popstate", () => (menu.open = false));
  menu.addEventListener("keydown", ({ key }) => {
    if (key !== "Escape") return;
    menu.open = false;
    menu.querySelector("summary").focus();
  });
}
