// The classes, highest first, each with its number of areas.

import { byId, fill, html, unsaid } from "./dom.js";
import { brief, capital, isPercent } from "./format.js";
import { NO_DATA } from "./scale.js";

function range({ breaks }, i, measure) {
  const [low, high] = [breaks[i - 1], breaks[i]].map((v) => (v == null ? v : brief(v, measure)));
  if (low == null) return high == null ? "All areas" : `Under ${high}`;
  return high == null ? `${low} or more` : `${low} to ${high}`;
}

const row = (swatch, text, count) =>
  html("li", {}, html("i", swatch), html("span", {}, text), html("small", {}, `${count ?? ""}`));

export function drawLegend({ scale, shown, measure, against, isSample }, level, state) {
  const counts = scale.colours.map(() => 0);
  for (const value of shown) if (value != null) counts[scale.classOf(value)] += 1;
  const missing = shown.filter((value) => value == null).length;
  const hosts = level.hosts;
  const units = isPercent(measure.units) ? "per cent" : measure.units;
  const title = [against && (state.since ? "change" : "difference"), units].filter(Boolean);
  const classes = scale.colours.map((background, i) =>
    row({ style: { background } }, range(scale, i, measure), isSample ? null : counts[i]));
  fill(
    byId("legend"),
    html("h3", {}, capital(title.join(", ") || "value"), !isSample && html("small", {}, "areas")),
    html("ul", {},
      classes.reverse(),
      missing > 0 && row({ style: { background: NO_DATA } }, "No data", isSample ? null : missing),
      hosts > 0 && state.view === "map" && row({ class: "merged" }, "Includes other areas", hosts)),
    isSample && state.view === "map" && html("p", { class: "muted" },
      "Where areas are too small to see, the level above stands in",
      measure.is_count ? ", coloured by the mean of its areas." : ".", " Zoom in to see them."),
  );
}

/** The legend of the population surface, whose classes the service sets. */
export function drawSurfaceLegend({ legend, units, notice }) {
  const breaks = legend.map((each) => each.from);
  const classes = legend.map(({ colour }, i) =>
    row({ style: { background: colour } }, range({ breaks }, i + 1, {})));
  fill(byId("legend"), html("h3", {}, capital(units)), html("ul", {}, classes.reverse()),
    html("p", { class: "muted" }, unsaid(notice)));
}
