// The classes, highest first, each with its number of areas.

import { byId, fill, html, unsaid } from "./dom.js";
import { brief, capital, isPercent } from "./format.js";
import { levelOf } from "./run.js";

function classText(breaks, i, measure) {
  const [low, high] = [breaks[i - 1], breaks[i]].map((v) => (v == null ? v : brief(v, measure)));
  if (low == null) return high == null ? "All areas" : `Under ${high}`;
  return high == null ? `${low} or more` : `${low} to ${high}`;
}

const row = (swatch, text, count) =>
  html("li", {}, html("i", swatch), html("span", {}, text), html("small", {}, `${count ?? ""}`));

/** `shown` is every area's value, unless the level is large. */
function ofAreas({ scale, shown, shownAs, against, question }) {
  const { hosts, isLarge } = levelOf(question.level);
  const counted = (test) => shown?.filter(test).length;
  const units = isPercent(shownAs.units) ? "per cent" : shownAs.units;
  const title = [against && (question.since ? "change" : "difference"), units].filter(Boolean);
  const classes = scale.colours.map((background, i) =>
    row({ style: { background } }, classText(scale.breaks, i, shownAs),
      counted((value) => value != null && scale.classOf(value) === i)));
  const missing = counted((value) => value == null);
  return [
    html("h3", {}, capital(title.join(", ") || "value"), shown && html("small", {}, "areas")),
    html("ul", {},
      classes.reverse(),
      missing !== 0 && row({ style: { background: scale.missing } }, "No data", missing),
      hosts > 0 && row({ class: "merged" }, "Includes other areas", hosts)),
    isLarge && html("p", { class: "muted" },
      "Where areas are too small to see, the level above stands in",
      shownAs.is_count ? ", coloured by the mean of its areas." : ".", " Zoom in to see them."),
  ];
}

function ofSurface({ legend, units, notice }) {
  const breaks = legend.map((each) => each.from);
  const classes = legend.map(({ colour }, i) =>
    row({ style: { background: colour } }, classText(breaks, i + 1, {})));
  return [
    html("h3", {}, capital(units)),
    html("ul", {}, classes.reverse()),
    html("p", { class: "muted" }, unsaid(notice)),
  ];
}

export function drawLegend(answer) {
  byId("legend").hidden = !!answer.rows;
  fill(byId("legend"), answer.surface ? ofSurface(answer.surface) : ofAreas(answer));
}
