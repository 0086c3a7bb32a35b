// The figure of the area or shape under the pointer. It follows the answer while the pointer rests.

import { inTiles, placeOf, sharersOf } from "./choropleth.js";
import { blockOf } from "./data.js";
import { byId, fill, html } from "./dom.js";
import { showFailure } from "./failures.js";
import { full, intervalName, range, withUnits } from "./format.js";
import { featureAt } from "./outlines.js";
import { levelAbove } from "./run.js";
import { isDrawing } from "./tools.js";

const tip = byId("tip");
let map = null;
let answer = null;
let pointer = null;
let outlined = null;
let turns = 0;

/** By feature state, since a new filter would make the map cut all of its tiles again. */
function outline(area) {
  if (outlined?.id === area?.id && outlined?.source === area?.source) return;
  if (outlined) map.setFeatureState(outlined, { isOver: false });
  outlined = area && { ...inTiles(area.source), id: area.id };
  if (outlined) map.setFeatureState(outlined, { isOver: true });
}

async function ofArea({ id, properties: { name, includes, stand_in, ...more } }) {
  const place = placeOf(id);
  const [block, position] = blockOf(place.row);
  const [above, sharers] = [levelAbove(place.level), sharersOf(answer, place)];
  const figure = (await answer.blockFigures(place.level, block))?.at(position) ?? {};
  const mean = sharers > 1 && `Coloured by the mean of its areas, ${full(figure.shown / sharers)}. `;
  const notes = [
    stand_in && [mean, "Click to zoom in"],
    includes && `Includes ${includes.replaceAll("; ", ", ")}`,
  ];
  return { name, parent: more[`${above}_name`] ?? more[above], figure, notes };
}

const ofShape = ({ properties: { name, position } }) =>
  ({ name, figure: answer.shapes?.own?.at(position) ?? {}, notes: [] });

async function update() {
  const turn = ++turns;
  const { shape, area } = pointer && answer && !answer.rows && !isDrawing() ? featureAt(pointer) : {};
  map.getCanvas().style.cursor = isDrawing() ? "crosshair" : shape || area ? "pointer" : "";
  outline(shape ? null : area);
  if (!shape && !area) return void (tip.hidden = true);
  const { name, parent, figure, notes } = shape ? ofShape(shape) : await ofArea(area);
  if (turn !== turns) return;
  const { table, shownAs, against, heading, question } = answer;
  const now = question.since ? ` in ${question.year}` : "";
  const small = (text) => text && html("small", {}, text);
  tip.hidden = false;
  fill(tip,
    html("span", {}, name, small(parent && `, ${parent}`)),
    html("b", {}, withUnits(figure.shown, shownAs)),
    small(heading),
    small(against && `From ${full(figure.base?.value, table)} to ${withUnits(figure.value, table)}`),
    small(range(figure, table) && `${intervalName(table)}${now}: ${range(figure, table)}`),
    notes.map(small));
  const isFlipped = pointer.x + tip.offsetWidth + 24 > map.getContainer().clientWidth;
  const x = isFlipped ? Math.max(0, pointer.x - tip.offsetWidth - 12) : pointer.x + 12;
  const y = pointer.y - tip.offsetHeight - 8;
  tip.style.translate = `${x}px ${y < 0 ? pointer.y + 20 : y}px`;
}

export function startTooltip(theMap) {
  map = theMap;
  const pointTo = (point) => ((pointer = point), update().catch(showFailure));
  // A finger's tap chooses the area, whose figure the panel then shows.
  if (matchMedia("(hover: none) and (pointer: coarse)").matches) return;
  map.on("mousemove", ({ point }) => pointTo(point));
  map.on("mouseout", () => pointTo(null));
  map.on("idle", () => pointer && pointTo(pointer));
}

export function drawTooltip(latest) {
  answer = latest;
  return update();
}
