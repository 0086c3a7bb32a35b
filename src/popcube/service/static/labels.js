// Names on the map. They are page text, so they need no glyph server and work in any script.

import { getArea } from "./data.js";
import { html } from "./dom.js";
import { levelOf } from "./run.js";

const MOST = 60;
const MOST_LOOKED_UP = 1500; // among more areas than these, few have room for a name
const LETTER = 6; // pixels, about
const LINE = 18;
let markers = [];
let turns = 0;

/** Name the chosen area, then the largest of `rows` in view whose names fit and do not collide. */
export async function placeLabels(map, level, rows, place) {
  const [turn, view] = [++turns, map.getBounds()];
  const chosen = place.isWhole || place.isShape ? null : place.id;
  const haveRoom = levelOf(level).isLarge && rows.length > MOST_LOOKED_UP ? [] : rows;
  const found = await Promise.all(haveRoom.map((row) => getArea(level, row)));
  if (turn !== turns) return;
  for (const marker of markers) marker.remove();
  markers = [];
  const areas = [...found.filter(({ id }) => id !== chosen), ...(chosen ? [place] : [])];
  const nearView = (longitude) =>
    longitude + 360 * Math.round((map.getCenter().lng - longitude) / 360);
  const candidates = areas
    .filter((area) => area.point)
    .map((area) => ({ ...area, point: [nearView(area.point[0]), area.point[1]] }))
    .filter((area) => view.contains(area.point))
    .map((area) => {
      const [west, south, east, north] = area.bounds;
      const [low, high] = [map.project([west, south]), map.project([east, north])];
      const room = Math.min(high.x - low.x, 2 * (low.y - high.y));
      const width = LETTER * area.name.length;
      return { area, width, at: map.project(area.point), room: area.id === chosen ? 1e9 : room };
    })
    .filter(({ room, width }) => room > Math.max(1.05 * width, 44))
    .sort((a, b) => b.room - a.room);
  const placed = [];
  for (const label of candidates) {
    const collides = ({ at, width }) =>
      Math.abs(at.x - label.at.x) < (width + label.width) / 2 + 8 &&
      Math.abs(at.y - label.at.y) < LINE;
    if (placed.some(collides)) continue;
    const kind = label.area.id === chosen ? "label chosen" : "label";
    const element = html("div", { class: kind, "aria-hidden": true }, label.area.name);
    markers.push(new maplibregl.Marker({ element }).setLngLat(label.area.point).addTo(map));
    if (placed.push(label) === MOST) break;
  }
}
