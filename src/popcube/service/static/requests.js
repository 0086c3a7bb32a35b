// Requests, their memory, and their failures in words that say what to do.

const KEPT = 300;
const kept = new Map();

/** A failure that the user can be told of. Asking again is no use if it `isFinal`. */
export class Failure extends Error {
  constructor(message, { isFinal = false } = {}) {
    super(message);
    this.isFinal = isFinal;
  }
}

export const unreachable = () =>
  new Failure("The figures could not be reached. Check your connection, then try again.");

/** A response with its whole body, whatever its status. */
export async function request(url, options) {
  try {
    const response = await fetch(url, options);
    return { ok: response.ok, status: response.status, bytes: await response.arrayBuffer() };
  } catch {
    throw unreachable();
  }
}

/** The result of `load`, made once for a key. A failure is forgotten, so that it can be retried. */
export function remembered(key, load) {
  const result = kept.get(key) ?? load();
  kept.delete(key);
  kept.set(key, result);
  result.catch(() => kept.get(key) === result && kept.delete(key));
  if (kept.size > KEPT) kept.delete(kept.keys().next().value);
  return result;
}

export const piped = (content, transform) =>
  new Response(new Blob([content]).stream().pipeThrough(transform)).arrayBuffer();

/** Bytes without their gzip. Some hosts have the browser take it off, and others do not. */
export async function unpacked(bytes) {
  const [first, second] = new Uint8Array(bytes);
  return first === 0x1f && second === 0x8b ? piped(bytes, new DecompressionStream("gzip")) : bytes;
}

export const parsed = (bytes) => JSON.parse(new TextDecoder().decode(bytes));
