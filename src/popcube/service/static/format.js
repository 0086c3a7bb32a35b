// Numbers and labels as readers see them.

const formats = new Map();

function written(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en", options));
  return formats.get(key).format(value).replace("-", "−");
}

export const isPercent = (units) => /^(%|per ?cent)$/i.test(units ?? "");

/** A value in full. A measure says whether it `is_count`, is `signed`, and has `units`. */
export function full(value, measure = { is_count: true }) {
  if (value == null) return "no data";
  const size = Math.abs(value);
  const digits = measure.is_count || size >= 1000 ? 0 : size >= 10 || measure.signed ? 1 : 2;
  const small = !measure.is_count && size > 0 && size < (measure.signed ? 1 : 0.1);
  const precision = small
    ? { maximumSignificantDigits: 2 }
    : { minimumFractionDigits: digits, maximumFractionDigits: digits };
  const text = written(value, { ...precision, signDisplay: measure.signed ? "exceptZero" : "auto" });
  return isPercent(measure.units) ? `${text}%` : text;
}

/** A round value, short: for axes and legends. */
export function brief(value, measure = {}) {
  const text = written(value, {
    notation: Math.abs(value) >= 10000 ? "compact" : "standard",
    maximumSignificantDigits: 4,
    signDisplay: measure.signed ? "exceptZero" : "auto",
  });
  return isPercent(measure.units) ? `${text}%` : text;
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** About `count` round values that cover low to high. */
export function ticks(low, high, count) {
  const rough = (high - low || Math.abs(high) || 1) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => power * factor >= rough * 0.999);
  const first = Math.floor(low / step);
  const last = Math.max(Math.ceil(high / step), first + 1);
  return Array.from({ length: last - first + 1 }, (_, i) => +((first + i) * step).toPrecision(12));
}

/** The first and last year, and round ones between that do not crowd them. */
export function yearTicks(years, count) {
  const [first, last] = [years[0], years.at(-1)];
  const step = [1, 2, 5, 10, 20, 50, 100].find((size) => (last - first) / size <= count) ?? 200;
  const clear = (year) => Math.min(year - first, last - year) >= 0.65 * step;
  const between = Array.from({ length: last - first }, (_, i) => first + i);
  return [...new Set([first, ...between.filter((year) => year % step === 0 && clear(year)), last])];
}

/** A figure's interval, or null if it has none. */
export const range = ({ lower, upper }, measure) =>
  (lower < upper ? `${full(lower, measure)} to ${full(upper, measure)}` : null);

export const intervalName = ({ interval }) => `${Math.round(100 * interval.coverage)}% interval`;

/** The units that a value needs after it: none for a count, which its title names, or for per cent. */
export const unitsOf = ({ units, is_count }) => (is_count || isPercent(units) ? "" : units ?? "");

export const withUnits = (value, measure) =>
  `${full(value, measure)} ${value == null ? "" : unitsOf(measure)}`.trim();

/** A value's year; or its period, if it counts the events since the year before. */
export const when = (table, year) => table.period?.[table.years.indexOf(year)] ?? `${year}`;
