// The classes, highest first, each with its number of areas.

import { byId, fill, html } from "./dom.js";
import { brief, capital, isPercent } from "./format.js";
import { NO_DATA } from "./scale.js";

function range({ breaks }, i, measure) {
  const [low, high] = [breaks[i - 1], breaks[i]].map((v) => (v == null ? v : brief(v, measure)));
  if (low == null) return high == null ? "All areas" : `Under ${high}`;
  return high == null ? `${low} or more` : `${low} to ${high}`;
}

const row = (swatch, text, count) =>
  html("li", {}, html("i", swatch), html("span", {}, text), html("small", {}, `${count}`));

export function drawLegend({ scale, shown, measure, against }, level, state) {
  const counts = scale.colours.map(() => 0);
  for (const value of shown) if (value != null) counts[scale.classOf(value)] += 1;
  const missing = shown.filter((value) => value == null).length;
  const hosts = level.areas.filter((area) => area.includes.length).length;
  const units = isPercent(measure.units) ? "per cent" : measure.units;
  const title = [against && (state.since ? "change" : "difference"), units].filter(Boolean);
  const classes = scale.colours.map((background, i) =>
    row({ style: { background } }, range(scale, i, measure), counts[i]));
  fill(
    byId("legend"),
    html("h3", {}, capital(title.join(", ") || "value"), html("small", {}, "areas")),
    html("ul", {},
      classes.reverse(),
      missing > 0 && row({ style: { background: NO_DATA } }, "No data", missing),
      hosts > 0 && state.view === "map" && row({ class: "merged" }, "Includes other areas", hosts)),
  );
}
