// The panel on the question's place: its figure, its path through the years, and its pyramid.

import { byId, fill, html, unsaid } from "./dom.js";
import { PERCENT, changeIn } from "./figures.js";
import { full, intervalName, range, unitsOf, when, withUnits } from "./format.js";
import { pyramid } from "./pyramid.js";
import { ask, goTo } from "./question.js";
import { agesOf, run, spansBasis } from "./run.js";
import { canBeShared } from "./shapes.js";
import { trajectory } from "./trajectory.js";

const MOST_SOURCES = 8;

function changeOf({ table, base, change, percent }, against, { since, versus, year }) {
  // No events are counted at the launch, which is what the panel compares with unasked.
  if (change == null || (table.period && !since && !versus)) return null;
  const amount = withUnits(change, changeIn(table));
  return [
    html("b", {}, percent == null ? amount : full(percent, PERCENT)),
    percent != null && ` (${amount})`,
    versus ? ` against ${full(base.value, table)} in “${against.name}”`
      : ` from ${full(base.value, table)} in ${against.name}`,
    spansBasis(against.year, year) && ", across the change of basis",
  ];
}

/** Fill the elements whose ids begin with `name`. */
function drawFigure(name, figure, title, { place, question }) {
  const { table, value } = figure;
  fill(byId(`${name}-value`), value == null ? "No figure" : full(value, table));
  fill(byId(`${name}-measure`), `${title}, ${when(table, question.year)}`, unitsOf(table) && ` (${table.units})`);
  fill(byId(`${name}-interval`), range(figure, table) && `${intervalName(table)}: ${range(figure, table)}`);
  // Density and its people change alike, which is said once unless the change was asked for.
  const isSaid = name === "area" && place.people && !question.since && !question.versus;
  fill(byId(`${name}-change`), !isSaid && changeOf(figure, place.against, question));
}

function drawTrail({ place, question, shapes }) {
  const crumb = (name, onclick) => html("button", { type: "button", onclick }, name);
  const hadFocus = byId("trail").contains(document.activeElement);
  fill(byId("trail"), place.isWhole ? "Choose an area to see its figures" : [
    crumb(run.whole.place, () => goTo(question.level, null)),
    [...place.parents].reverse().map(({ level, id, name }) => crumb(name, () => goTo(level, id))),
    place.isPart && crumb(shapes.name, () => ask({ shape: null, at: null })),
  ]);
  if (hadFocus) byId("answer").focus();
}

function drawPyramid({ place: { pyramid: own, basePyramid, against }, question }) {
  const [first, last] = agesOf(question.age);
  const isChosen = (sex, group) =>
    (!question.sex || sex === question.sex) &&
    run.ages[group].first <= last && (run.ages[group].last ?? Infinity) >= first;
  const outline = basePyramid?.counts && { ...against, table: basePyramid };
  const by = run.ages.length === 1 ? "Sex" : run.sexes.length > 1 ? "Age and sex" : "Age";
  byId("pyramid").hidden = byId("pyramid-title").hidden = run.ages.length * run.sexes.length === 1;
  byId("pyramid-title").textContent = `${by}, ${question.year}`;
  fill(byId("pyramid"), own.counts
    ? pyramid({ table: own, year: question.year }, outline, isChosen)
    : html("p", { class: "muted" }, "No data"));
}

export function drawPanel(answer) {
  const { place, question, table, title } = answer;
  drawTrail(answer);
  byId("area-name").textContent = place.name;
  drawFigure("area", place.figure || { table }, title, answer);
  byId("people-figure").hidden = !place.people;
  if (place.people) drawFigure("people", place.people, place.people.table.title, answer);
  else for (const line of byId("people-figure").children) fill(line);
  const notes = [
    !place.isOffered && `${title} is known for each area, but cannot be added up for this place.`,
    ...place.notes,
    place.isShape && !canBeShared(question) && "The file is too large for a link: send it as well.",
  ];
  byId("area-note").textContent = notes.filter(Boolean).join(" ");
  const method = [...table.notes, unsaid(place.notice)].filter(Boolean).join(" ");
  byId("method").hidden = !method;
  byId("method-text").textContent = method;
  const profile = byId("profile");
  profile.hidden = !place.profile;
  profile.href = place.profile?.path.split("/").map(encodeURIComponent).join("/") ?? "";
  profile.textContent = `Printable profile of ${place.profile?.name}`;
  const chart = trajectory(place.lines, place.position, [question.year, question.since].filter(Boolean));
  byId("trajectory").hidden = byId("trajectory-title").hidden = run.years.length === 1;
  byId("trajectory-title").textContent = chart.title;
  fill(byId("trajectory"), chart.parts);
  drawPyramid(answer);
  const source = ({ name, share }) =>
    html("li", {}, name, html("small", {}, full(100 * share, { units: "%" })));
  const sources = place.pyramid.sources?.slice(0, MOST_SOURCES) ?? [];
  fill(byId("sources"), sources.length > 0 &&
    [html("h3", {}, "The part of each area's people counted"), html("ul", {}, sources.map(source))]);
}
