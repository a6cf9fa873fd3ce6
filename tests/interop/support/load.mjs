// An endless Terrain-RGB tileset whose every byte can be checked, and ways to keep a server busy.

import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';

// @ts-expect-error The package has no types.
import { PNG } from 'pngjs';

import { get } from './http.mjs';
import { origin } from './origin.mjs';

const SIDE = 32;

/** @type {Map<string, Buffer>} */
const made = new Map();

/**
 * The tile at a path: rough heights near 3,100 m, different for every path.
 * @param {string} path
 */
export function tile(path) {
  if (!made.has(path)) {
    const noise = createHash('shake128', { outputLength: SIDE * SIDE })
      .update(path)
      .digest();
    const image = new PNG({ width: SIDE, height: SIDE });
    noise.forEach((value, index) => image.data.set([2, 0, value, 255], 4 * index));
    made.set(path, PNG.sync.write(image));
  }
  return /** @type {Buffer} */ (made.get(path));
}

/** @param {number} number */
export const tilePath = (number) => `/12/${number % 4096}/${Math.floor(number / 4096)}.png`;

/** @param {number} count */
export const numbers = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);

/**
 * An upstream of those tiles, which answers after `delay` milliseconds.
 * @param {{ delay?: number, cacheControl?: string }} [options]
 */
export function tileOrigin({ delay = 0, cacheControl = 'max-age=3600' } = {}) {
  return origin((request, response) => {
    const path = request.url ?? '';
    if (!path.endsWith('.png')) return void response.writeHead(404).end();
    setTimeout(() => response.setHeader('cache-control', cacheControl).end(tile(path)), delay);
  });
}

/** @param {string} upstream */
export const tileRoute = (upstream, path = '/t') =>
  `[[routes]]\npath = "${path}"\nkind = "terrain-rgb"\nencoding = "mapbox"\nupstream = "${upstream}"\n`;

/**
 * Asks a server with that route for a tile's original, and fails unless it comes whole.
 * @param {{ url: string }} server
 * @param {number} number
 * @param {Parameters<typeof get>[1]} [options]
 */
export async function getWhole(server, number, options) {
  const reply = await get(`${server.url}/t${tilePath(number)}?rung=0`, options);
  assert.equal(reply.status, 200, `tile ${number}: ${reply.body.subarray(0, 200)}`);
  assert.ok(reply.body.equals(tile(tilePath(number))), `tile ${number} has wrong bytes`);
  return reply;
}

/**
 * The layer that answered, or `miss`.
 * @param {import('./http.mjs').Reply} reply
 */
export function layer(reply) {
  const status = String(reply.headers['cache-status']);
  return status.includes('; hit') ? (/detail=(\w+)/.exec(status)?.[1] ?? 'memory') : 'miss';
}

/**
 * Runs `work` on each item, eight at a time, and gives the results in order.
 * @template T, R
 * @param {T[]} items
 * @param {(item: T) => Promise<R>} work
 */
export async function each(items, work) {
  /** @type {R[]} */
  const results = [];
  const queue = items.entries();
  const worker = async () => {
    for (const [index, item] of queue) results[index] = await work(item);
  };
  await Promise.all(numbers(8).map(worker));
  return results;
}

/**
 * Calls `work` with 0, 1, 2 and so on from several loops, each of which ends at its first error.
 * `stop` ends the rest, and gives the errors.
 * @param {number} loops
 * @param {(turn: number) => Promise<unknown>} work
 */
export function load(loops, work) {
  const state = { begun: 0, done: 0, stopped: false };
  const loop = async () => {
    for (; !state.stopped; state.done++) await work(state.begun++);
  };
  const ended = Promise.allSettled(numbers(loops).map(loop));
  return {
    done: () => state.done,
    async stop() {
      state.stopped = true;
      return (await ended).flatMap((result) => (result.status === 'rejected' ? [result.reason] : []));
    },
  };
}
