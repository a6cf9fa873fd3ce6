// The ground that is shown: which tiles it starts from, and how large and high it is.

/** @import { Tile } from './loader.js' */
/** @import { Box, Scene, Slot, Tileset } from './types.js' */

import { every } from './choose.js';
import { Loader } from './loader.js';
import { metresPerUnit, overlap, rangeIn, slotsIn, union } from './pyramid.js';

/** The most tiles that a roaming view starts from, and that a fixed one has. */
const [MOST_ROOTS, MOST_FIXED] = [12, 64];
/** Listed tiles along each side of a fixed scene. Five by five of TV4F make 3.3 million triangles. */
const MOST_ACROSS = 5;
/** A file's bounds enclose its corners, so a projected file does not reach their edges. */
const MARGIN = 0.03;
/** Fewer triangles than this misjudge the size of the ground, and mean that its rung 0 is small. */
const FEW = 500;
export const PICTURES_ACROSS = 4;

/**
 * Fetches the coarsest rung of the first tiles, to learn where the ground is. That also has the
 * proxy make and cache each of them, so that the panes time the link alone.
 * @param {Tileset} tileset
 * @param {{ fixed: boolean, pictures?: string, signal: AbortSignal }} options
 * @returns {Promise<Scene>}
 */
export async function survey(tileset, { fixed, pictures: template, signal }) {
  const pictures = template ? picturesOn(tileset.bounds, template) : [];
  let fault;
  for (const roots of fixed ? [block(tileset)] : covers(tileset)) {
    // Nearest first, as a client would ask.
    roots.sort((a, b) => a.box[1] - b.box[1] || b.box[0] - a.box[0]);
    const sample = roots.filter((_, i) => i % Math.ceil(roots.length / MOST_FIXED) === 0);
    const ground = await measure(tileset, [...sample, ...pictures], '4', signal);
    const found = ground.count < FEW ? await measure(tileset, sample, '0', signal) : ground;
    fault ??= found.fault;
    if (found.count === 0) continue;
    const box = sample.length < roots.length ? tileset.bounds : found.box;
    const [across, along] = metresPerUnit(tileset.plane, (box[1] + box[3]) / 2);
    const size = [(box[2] - box[0]) * across, (box[3] - box[1]) * along, found.high - found.low].map((metres) => Math.max(metres, 1));
    return { tileset, roots, pictures, fixed, box, size, low: found.low, lowland: found.lowland };
  }
  throw new Error(fault ?? 'none of the tiles that its documents lead to has any ground');
}

/**
 * Sets of tiles that each cover all of the data: the finest that is small, and then coarser ones
 * in case that level is missing.
 * @param {Tileset} tileset
 */
function covers(tileset) {
  if (tileset.listed) return [tileset.listed];
  const counts = tileset.levels.map((level) => rangeIn(level, tileset.bounds).count);
  if (counts[0] > 100 * MOST_FIXED) throw new Error(`its coarsest level has ${counts[0]} tiles, which is too many to show`);
  const depths = counts.map((_, depth) => depth).filter((depth) => depth === 0 || counts[depth] <= MOST_ROOTS);
  return depths.reverse().map((depth) => slotsIn(tileset, depth, tileset.bounds).filter((slot) => !slot.absent));
}

/**
 * The tiles in the middle of a list, or the deepest level at which few enough lie within the
 * bounds. Those across the edge fall to sea level, so they are taken only if there is no other.
 * @param {Tileset} tileset
 */
function block(tileset) {
  const { listed, levels, bounds } = tileset;
  if (listed) {
    /** @type {(slot: Slot, axis: number) => boolean} */
    const isCentral = ({ box }, axis) => {
      const side = box[axis + 2] - box[axis];
      const first = Math.max(Math.floor(Math.round((bounds[axis + 2] - bounds[axis]) / side - MOST_ACROSS) / 2), 0);
      const place = Math.round((box[axis] - bounds[axis]) / side);
      return place >= first && place < first + MOST_ACROSS;
    };
    return listed.filter((slot) => isCentral(slot, 0) && isCentral(slot, 1));
  }
  const inner = bounds.map((value, i) => value + MARGIN * (bounds[i ^ 2] - value));
  for (const [box, within] of /** @type {const} */ ([[inner, true], [bounds, false]])) {
    const counts = levels.map((level) => rangeIn(level, box, within).count);
    const depth = counts.findLastIndex((count) => count > 0 && count <= MOST_FIXED);
    if (depth >= 0) return slotsIn(tileset, depth, box, within);
  }
  return [];
}

/**
 * @param {Box} bounds
 * @param {string} template
 * @returns {Slot[]}
 */
function picturesOn([west, south, east, north], template) {
  const [width, length] = [(east - west) / PICTURES_ACROSS, (north - south) / PICTURES_ACROSS];
  return Array.from({ length: PICTURES_ACROSS ** 2 }, (_, i) => {
    const [x, y] = [i % PICTURES_ACROSS, Math.floor(i / PICTURES_ACROSS)];
    const box = [west + x * width, north - (y + 1) * length, west + (x + 1) * width, north - y * length];
    return { url: template.replace('{x}', `${x}`).replace('{y}', `${y}`), box, depth: 0, cell: [x, y] };
  }).reverse();
}

/**
 * The box around one rung of the ground, its heights, and how many triangles it has.
 * @param {Tileset} tileset
 * @param {Slot[]} slots
 * @param {string} rung
 * @param {AbortSignal} signal
 */
async function measure(tileset, slots, rung, signal) {
  /** @type {Map<string, Tile>} */
  const tiles = await new Promise((resolve, reject) => {
    const onChange = () => loader.progress().finished && resolve(loader.tiles);
    const loader = new Loader({ tileset, client: { rung }, choose: () => every(slots), onChange, signal });
    signal.addEventListener('abort', () => reject(signal.reason));
    loader.update();
  });
  let [box, low, high, count] = [[Infinity, Infinity, -Infinity, -Infinity], Infinity, -Infinity, 0];
  /** @type {number[]} */
  const land = [];
  for (const slot of slots) {
    const { surface, heights } = tiles.get(slot.url) ?? {};
    if (!surface || !heights) continue;
    [low, high, count] = [Math.min(low, heights[0]), Math.max(high, heights[1]), count + surface.triangles.length / 3];
    for (let at = 2; at < surface.points.length; at += 3) if (Math.abs(surface.points[at]) > 1) land.push(surface.points[at]);
    for (const point of surface.rim) {
      const [x, y] = [0, 1].map((axis) => slot.box[axis] + surface.points[3 * point + axis] * (slot.box[axis + 2] - slot.box[axis]));
      box = union(box, [x, y, x, y]);
    }
  }
  const lowland = Float32Array.from(land).sort()[Math.floor(land.length / 5)] ?? low;
  return { box: overlap(box, tileset.bounds), low, lowland, high, count, fault: [...tiles.values()].find((tile) => tile.fault)?.fault };
}
