// Reads tiles from a PMTiles archive, version 3, by byte ranges.

import { unpacked } from "./requests.js";

const OPENING = 16384; // the header and the root directory lie within these bytes

/** A tile's place along the Hilbert curve of its zoom, after all the tiles of lower zooms. */
function tileId(zoom, x, y) {
  let id = (4 ** zoom - 1) / 3;
  for (let half = 2 ** zoom / 2; half >= 1; half /= 2) {
    const [right, low] = [x & half ? 1 : 0, y & half ? 1 : 0];
    id += half * half * ((3 * right) ^ low);
    if (!low) [x, y] = right ? [half - 1 - y, half - 1 - x] : [y, x];
  }
  return id;
}

/** A directory's entries. It stores each field for all of them in turn, as variable integers. */
function entriesOf(buffer) {
  const bytes = new Uint8Array(buffer);
  let position = 0;
  const next = () => {
    for (let value = 0, unit = 1; ; unit *= 128) {
      value += (bytes[position] & 127) * unit;
      if (!(bytes[position++] & 128)) return value;
    }
  };
  const entries = Array.from({ length: next() }, () => ({}));
  entries.forEach((entry, i) => (entry.id = (entries[i - 1]?.id ?? 0) + next()));
  for (const field of ["tiles", "length"]) for (const entry of entries) entry[field] = next();
  entries.forEach((entry, i) => {
    const stored = next();
    entry.offset = stored ? stored - 1 : entries[i - 1].offset + entries[i - 1].length;
  });
  return entries;
}

/** `fetchRange(first, last)` gives a response. A host that knows no ranges sends all, once. */
export async function openArchive(fetchRange) {
  const opening = await fetchRange(0, OPENING - 1);
  const part = async (offset, length) => {
    const isHeld = offset + length <= opening.bytes.byteLength;
    const { status, bytes } = isHeld ? opening : await fetchRange(offset, offset + length - 1);
    return unpacked(isHeld || status !== 206 ? bytes.slice(offset, offset + length) : bytes);
  };
  const header = new DataView(opening.bytes);
  const [rootAt, rootLength, leavesAt, tilesAt] =
    [8, 16, 40, 56].map((place) => Number(header.getBigUint64(place, true)));
  const root = entriesOf(await part(rootAt, rootLength));
  async function find(id, entries) {
    const entry = entries.findLast((each) => each.id <= id);
    if (entry?.tiles === 0) {
      entry.leaf ??= entriesOf(await part(leavesAt + entry.offset, entry.length));
      return find(id, entry.leaf);
    }
    const isHere = entry && id < entry.id + entry.tiles;
    return isHere ? part(tilesAt + entry.offset, entry.length) : new ArrayBuffer(0);
  }
  return { maxzoom: header.getUint8(101), tile: (...place) => find(tileId(...place), root) };
}
