// The dots by which a circle is moved and a drawing is corrected.

import { html } from "./dom.js";
import { drawSketch } from "./outlines.js";

let markers = [];
let shown = null;

/**
 * Show a dot for each point. `onChange` is given all of them once one is moved, added or removed.
 * A ring that `isClosed` also has a dot on each side, which adds a corner there.
 */
export function drawHandles(map, { points, isClosed = false, onChange, onClick }) {
  const state = `${[isClosed, !!onClick, points]}`;
  if (state === shown) return;
  shown = state;
  for (const marker of markers) marker.remove();
  const handle = (point, kind, changed) => {
    const element = html("div", { class: `handle ${kind}`, "aria-hidden": true });
    const marker = new maplibregl.Marker({ element, draggable: true }).setLngLat(point).addTo(map);
    const moved = () => changed(marker.getLngLat().toArray().map((degrees) => +degrees.toFixed(5)));
    marker.on("drag", () => drawSketch(isClosed ? [...moved(), moved()[0]] : moved()));
    marker.on("dragend", () => onChange(moved()));
    for (const event of ["click", "dblclick"]) element.addEventListener(event, (e) => e.stopPropagation());
    return marker;
  };
  const spliced = (start, count, ...added) => [...points.slice(0, start), ...added, ...points.slice(start + count)];
  const corner = (point, i) => {
    const marker = handle(point, "corner", (to) => spliced(i, 1, to));
    const on = (event, action) => marker.getElement().addEventListener(event, action);
    if (onClick) on("click", () => onClick(i));
    if (isClosed && points.length > 3) {
      // The second click of the pair that finished a drawing lands on a new dot, and must not remove it.
      on("mousedown", ({ detail }) => detail === 1 && on("dblclick", () => onChange(spliced(i, 1))));
    }
    return marker;
  };
  const side = (point, i) => {
    const next = points[(i + 1) % points.length];
    return handle(point.map((degrees, axis) => (degrees + next[axis]) / 2), "side", (to) => spliced(i + 1, 0, to));
  };
  markers = [...(isClosed ? points.map(side) : []), ...points.map(corner)];
}
