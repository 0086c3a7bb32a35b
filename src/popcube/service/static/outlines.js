// The user's own shapes on the map, as the service counted them.

import { html } from "./dom.js";

const COLOUR = "#c2185b";
const MOST_NAMED = 30;
const REACH = 3; // pixels, so that an islet can be hit
const collection = (features) => ({ type: "FeatureCollection", features });
let map = null;
let shown = null;
let names = [];

export function startOutlines(theMap) {
  map = theMap;
  for (const id of ["#shapes", "#sketch"]) map.addSource(id, { type: "geojson", data: collection([]) });
  const add = (id, source, type, paint) => map.addLayer({ id, source, type, paint });
  const ifChosen = (chosen, other) => ["case", ["get", "isChosen"], chosen, other];
  add("shape-fill", "#shapes", "fill", { "fill-opacity": 0 }); // only to be pointed at
  add("shape-halo", "#shapes", "line", { "line-color": "#fff", "line-width": ifChosen(6, 4) });
  add("shape-edge", "#shapes", "line", { "line-color": COLOUR, "line-width": ifChosen(3, 1.6) });
  add("sketch-halo", "#sketch", "line", { "line-color": "#fff", "line-width": 5 });
  add("sketch", "#sketch", "line", { "line-color": COLOUR, "line-width": 2.2, "line-dasharray": [2, 1] });
}

/** The shape and the area under a point of the map. Of shapes that overlap, it is the smallest. */
export function featureAt(point) {
  const of = (layer, where) => (map.getLayer(layer) ? map.queryRenderedFeatures(where, { layers: [layer] }) : []);
  const [shape] = of("shape-fill", point).sort((a, b) => a.properties.square_km - b.properties.square_km);
  const near = [-REACH, REACH].map((shift) => [point.x + shift, point.y + shift]);
  return { shape, area: of("areas", point)[0] ?? of("areas", near)[0] };
}

/** Show the line through the corners of a drawing that is being made or changed. */
export const drawSketch = (coordinates) =>
  map?.getSource("#sketch").setData(coordinates.length > 1 ? { type: "LineString", coordinates } : collection([]));

function nameOf({ geometry, properties }) {
  const numbers = geometry.coordinates.flat(Infinity);
  const top = numbers.reduce((best, y, i) => (i % 2 && y > numbers[best] ? i : best), 1);
  const element = html("div", { class: "label shape", "aria-hidden": true }, properties.name);
  return new maplibregl.Marker({ element, anchor: "bottom" }).setLngLat(numbers.slice(top - 1, top + 1)).addTo(map);
}

export function drawOutlines({ shapes, place, question }) {
  const state = `${[shapes?.key, shapes?.km, place.isShape && place.id]}`;
  if (state === shown) return;
  shown = state;
  const features = (shapes?.features ?? []).flatMap(({ geometry, id, name, square_km }, position) => {
    const properties = { id, name, square_km, position, isChosen: !!place.isShape && place.id === id };
    return geometry?.coordinates?.length ? [{ type: "Feature", geometry, properties }] : [];
  });
  map.getSource("#shapes").setData(collection(features));
  for (const name of names) name.remove();
  names = question.file && features.length <= MOST_NAMED ? features.map(nameOf) : [];
}
