// Classes and their colours. The schemes are ColorBrewer's YlGnBu and PuOr, both colour-blind-safe.

const RISING = ["#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84"];
const LOSSES = ["#fee0b6", "#fdb863", "#e08214", "#b35806", "#7f3b08"];
const GAINS = ["#d8daeb", "#b2abd2", "#8073ac", "#542788", "#2d004b"];
const NO_CHANGE = "#f7f7f7";
export const NO_DATA = "#c9ced3";

/** Judged by green, which carries most of a colour's lightness. */
export const isDark = (colour) => parseInt(colour.slice(3, 5), 16) < 100;

/** Up to `count` - 1 round breaks that put about as many of the values in each class. */
function quantileBreaks(values, count) {
  const sorted = Float64Array.from(values).sort();
  if (!sorted.length) return [];
  const at = (i) => sorted[Math.floor((i * sorted.length) / count)];
  const exact = [...new Set(Array.from({ length: count - 1 }, (_, i) => at(i + 1)))];
  const wanted = exact.filter((value) => value > sorted[0]);
  for (const digits of [2, 3, 4]) {
    const round = [...new Set(wanted.map((value) => Number(value.toPrecision(digits))))];
    const useful = round.filter((value) => value > sorted[0] && value <= sorted.at(-1));
    if (useful.length === wanted.length || digits === 4) return useful;
  }
}

const spread = (colours, count) =>
  Array.from({ length: count }, (_, i) =>
    colours[count === 1 ? 1 : Math.round((i * (colours.length - 1)) / (count - 1))]);

const scale = (breaks, colours) => ({
  breaks,
  colours,
  classOf: (value) => breaks.filter((limit) => value >= limit).length,
  colourOf(value) {
    return value == null ? NO_DATA : colours[this.classOf(value)];
  },
});

export function sequential(values) {
  const breaks = quantileBreaks(values.filter((value) => value != null), RISING.length);
  return scale(breaks, spread(RISING, breaks.length + 1));
}

/** Losses in orange and gains in purple, in classes of the same sizes on both sides of zero. */
export function diverging(values) {
  const moved = values.filter((value) => value);
  if (!moved.length) return scale([], [NO_CHANGE]);
  const sizes = quantileBreaks(moved.map(Math.abs), GAINS.length);
  const arm = (sign, colours) => {
    const most = moved.reduce((top, value) => Math.max(top, sign * value), 0);
    const limits = sizes.filter((size) => size < most);
    const shades = spread(colours, sizes.length + 1).slice(0, most ? limits.length + 1 : 0);
    return [limits.map((size) => sign * size), shades];
  };
  const [below, oranges] = arm(-1, LOSSES);
  const [above, purples] = arm(1, GAINS);
  const zero = oranges.length && purples.length ? [0] : [];
  return scale([...below.reverse(), ...zero, ...above], [...oranges.reverse(), ...purples]);
}
