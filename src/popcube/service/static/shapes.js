// The user's own places as a question holds them: a circle, a drawn polygon, or a file of shapes.

import { Failure, piped } from "./requests.js";
import { run } from "./run.js";

export const NO_SHAPES = {
  circle: null, // longitude,latitude,km
  polygon: null, // longitude,latitude of each corner
  file: null, // its name
  content: null, // the file packed, or the key under which this tab keeps it
  km: null, // the radius of the file's points
  shape: null, // the chosen one of a file's shapes, from 1
};
export const USUAL_KM = 5;
export const LEAST_KM = 0.1;
const LONGEST_IN_LINK = 16000;
const KEPT_HERE = "~";
const keptHere = new Map(); // for when the browser's storage is full or forbidden

const numbersOf = (text) => text.split(",").map((part) => (part.trim() ? Number(part) : NaN));
const isPoint = ([longitude, latitude]) => Math.abs(longitude) <= 360 && Math.abs(latitude) <= 90;
export const isRadius = (km) => km >= LEAST_KM && km <= run.shapes.longestKm;

/** The points of a question's `polygon`. */
export function cornersOf(text) {
  const numbers = numbersOf(text);
  return numbers.flatMap((number, i) => (i % 2 ? [] : [[number, numbers[i + 1]]]));
}

export function circleOf(text) {
  const [longitude, latitude, km] = numbersOf(text);
  return { centre: [longitude, latitude], km };
}

const checked = (test) => (text) => (run.shapes && test(text) ? text : undefined);

export const SHAPE_CHECKS = {
  circle: checked((text) => isPoint(circleOf(text).centre) && isRadius(circleOf(text).km)),
  polygon: checked((text) => cornersOf(text).length > 2 && cornersOf(text).every(isPoint)),
  file: checked(() => true),
  km: checked((text) => isRadius(Number(text))),
};

/** A geometry as the service is asked about it. */
export function shapesFrom(geometry, more) {
  const key = JSON.stringify(geometry);
  return { key, text: async () => key, km: USUAL_KM, ...more };
}

/** A question's shapes, if it has any: their name, the radius of points, and their GeoJSON. */
export function shapesOf({ circle, polygon, file, content, km }) {
  if (circle) {
    const { centre, km: radius } = circleOf(circle);
    const name = `Within ${radius} km of ${writtenPoint(centre)}`;
    return shapesFrom({ type: "Point", coordinates: centre }, { name, km: radius });
  }
  if (polygon) {
    const ring = [...cornersOf(polygon), cornersOf(polygon)[0]];
    return shapesFrom({ type: "Polygon", coordinates: [ring] }, { name: "Your drawing" });
  }
  if (!file) return null;
  return { name: file, key: content, km: Number(km ?? USUAL_KM), text: () => textOf(file, content) };
}

/** Whether a question's link holds all of it. */
export const canBeShared = ({ content }) => !content?.startsWith(KEPT_HERE);

/** A file as a question's `content`. */
export async function contentOf(file) {
  const bytes = new Uint8Array(await piped(file, new CompressionStream("deflate")));
  const packed = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""))
    .replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  if (packed.length <= LONGEST_IN_LINK) return packed;
  const key = KEPT_HERE + Date.now().toString(36);
  keptHere.set(key, packed);
  try {
    sessionStorage.setItem(key, packed);
  } catch {
    // It then lasts until the page is reloaded.
  }
  return key;
}

async function textOf(file, content) {
  try {
    const isLinked = canBeShared({ content });
    const packed = isLinked ? content : keptHere.get(content) ?? sessionStorage.getItem(content);
    const binary = atob(packed.replaceAll("-", "+").replaceAll("_", "/"));
    const bytes = Uint8Array.from(binary, (letter) => letter.charCodeAt(0));
    return new TextDecoder().decode(await piped(bytes, new DecompressionStream("deflate")));
  } catch {
    throw new Failure(`This link does not hold the file ${file}. Load it with the button File.`, { isFinal: true });
  }
}

/** A point as people write it, with the latitude first. */
export const writtenPoint = ([longitude, latitude]) => `${latitude}, ${longitude}`;

const ANGLE = String.raw`([-+]?\d+(?:\.\d+)?)(?:°\s*(?:(\d+(?:\.\d+)?)['′]\s*(?:(\d+(?:\.\d+)?)["″])?)?)?\s*([NSEW])?`;
const POINT = new RegExp(String.raw`^\(?${ANGLE}\s*[,;\s]\s*${ANGLE}\)?$`);

/** The point in "-0.09, 34.77" or 0°5'24"S 34°46'E, or null. The run's extent settles the order. */
export function readPoint(text) {
  const match = POINT.exec(text.trim().toUpperCase().replaceAll("−", "-"));
  if (!match) return null;
  const degrees = ([whole, minutes = 0, seconds = 0, side]) => {
    const sign = whole.startsWith("-") || side === "S" || side === "W" ? -1 : 1;
    return +(sign * (Math.abs(whole) + minutes / 60 + seconds / 3600)).toFixed(6);
  };
  const [first, second] = [match.slice(1, 5), match.slice(5)].map(degrees);
  const [west, south, east, north] = run.bounds;
  const isInside = ([x, y]) => y >= south && y <= north && (x - west + 720) % 360 <= east - west;
  const [usual, turned] = [[second, first], [first, second]];
  const isTurned = match[4] ? "EW".includes(match[4]) : !isInside(usual) && isInside(turned);
  const point = isTurned ? turned : usual;
  return isPoint(point) ? point : null;
}
