// The block of ground that is shown: which tiles, how large, and each tile as a solid.

/** @import { Format, Plan, Scene, Slot, Solid, Surface } from './types.js' */

import { FORMATS } from './formats.js';
import { get, Loader } from './loader.js';

/** Floats in a vertex: its position, its normal, and how far it hangs below the ground. */
export const STRIDE = 7;
/** Heights are stretched, by at most three, until the relief is this share of the scene's width. */
const RELIEF = 0.13;
/** The thickness of the block under its lowest ground. */
const PLINTH = 0.05;
/** Fewer triangles than this misjudge the size of the ground, and mean that its rung 0 is small. */
const FEW = 500;

/**
 * Fetches the coarsest rung of every tile, to learn where the ground is. That also has the proxy
 * make and cache each tile, so that the panes time the link alone.
 * @param {string} name A key of `FORMATS`.
 * @param {AbortSignal} signal
 * @returns {Promise<Scene>}
 */
export async function survey(name, signal) {
  const format = FORMATS[name];
  const plan = format.plan(await (await get(format.document, signal)).json());
  // Nearest first, as a client would ask.
  plan.slots.sort((a, b) => a.row - b.row || b.column - a.column);
  const coarse = await measure({ format, plan, signal, rung: '4' });
  const { low, high, count, fault } = coarse.count < FEW ? await measure({ format, plan, signal, rung: '0' }) : coarse;
  if (count === 0) throw new Error(fault ?? `there is no ground to draw as ${format.label}`);
  return { format: name, plan, ...proportions(low, high) };
}

/**
 * The box around one rung of the ground, and how many triangles that has.
 * @param {{ format: Format, plan: Plan, signal: AbortSignal, rung: string }} client
 */
async function measure(client) {
  const { plan, signal } = client;
  const low = [Infinity, Infinity, Infinity];
  const high = [-Infinity, -Infinity, -Infinity];
  let count = 0;
  /** @type {(index: number, surface: Surface) => void} */
  const onTile = (index, { points, triangles }) => {
    count += triangles.length / 3;
    for (const point of triangles) {
      metres(plan, plan.slots[index], points, point).forEach((value, axis) => {
        low[axis] = Math.min(low[axis], value);
        high[axis] = Math.max(high[axis], value);
      });
    }
  };
  const loader = new Loader({ ...client, prefix: '', onTile });
  await loader.run();
  signal.throwIfAborted();
  return { low, high, count, fault: loader.progress().tiles.find((tile) => tile.fault)?.fault };
}

/**
 * @param {number[]} low The least east, north and height of the ground, in metres.
 * @param {number[]} high
 */
function proportions(low, high) {
  const size = high.map((value, axis) => Math.max(value - low[axis], 1));
  const width = Math.max(size[0], size[1]);
  const exaggeration = Math.min(Math.max(Math.round((2 * RELIEF * width) / size[2]) / 2, 1), 3);
  const scale = [2 / width, 2 / width, (2 * exaggeration) / width];
  const origin = [low[0] + size[0] / 2, low[1] + size[1] / 2, low[2] - PLINTH / scale[2]];
  const belts = [low[2], Math.max(low[2] + 0.4 * size[2], 1300), Math.max(low[2] + 0.6 * size[2], 2300)];
  return { size, exaggeration, scale, origin, belts: belts.map((height) => (height - origin[2]) * scale[2]) };
}

/**
 * A tile's ground, with walls from its rim down to z = 0. They also close the cracks between
 * neighbours at different rungs.
 * @param {Scene} scene
 * @param {Slot} slot
 * @param {Surface} surface
 * @returns {Solid}
 */
export function solid({ plan, origin, scale }, slot, { points, triangles, rim }) {
  const count = points.length / 3;
  const vertices = new Float32Array(STRIDE * (count + rim.length));
  for (let point = 0; point < count; point++) {
    const place = metres(plan, slot, points, point);
    for (let axis = 0; axis < 3; axis++) vertices[STRIDE * point + axis] = (place[axis] - origin[axis]) * scale[axis];
  }
  addNormals(vertices, triangles);

  const indices = new Uint32Array(triangles.length + 3 * rim.length);
  indices.set(triangles);
  rim.forEach((point, i) => {
    const foot = STRIDE * (count + i);
    vertices.copyWithin(foot, STRIDE * point, STRIDE * (point + 1));
    [vertices[foot + 2], vertices[foot + 6]] = [0, vertices[foot + 2]];
    const wall = i % 2 === 0 ? [point, count + i, rim[i + 1]] : [point, count + i - 1, count + i];
    indices.set(wall, triangles.length + 3 * i);
  });
  return { vertices, indices, ground: triangles.length };
}

/**
 * The flat plate that stands in for a tile until it arrives.
 * @param {Scene} scene
 * @param {Slot} slot
 * @returns {Solid}
 */
export function plate({ plan, origin, scale, size }, { column, row }) {
  const vertices = new Float32Array(4 * STRIDE);
  for (let corner = 0; corner < 4; corner++) {
    [column + (corner & 1 ? 0.985 : 0.015), row + (corner & 2 ? 0.985 : 0.015)].forEach((tiles, axis) => {
      const offset = tiles * plan.tileSize[axis] - origin[axis];
      vertices[STRIDE * corner + axis] = Math.sign(offset) * Math.min(Math.abs(offset), size[axis] / 2) * scale[axis];
    });
  }
  return { vertices, indices: Uint32Array.of(0, 1, 3, 0, 3, 2), ground: 0 };
}

/**
 * @param {Plan} plan
 * @param {Slot} slot
 * @param {Float32Array} points
 * @param {number} point
 */
function metres({ tileSize }, { column, row }, points, point) {
  const at = 3 * point;
  return [(column + points[at]) * tileSize[0], (row + points[at + 1]) * tileSize[1], points[at + 2]];
}

/**
 * Adds to each vertex the normals of its triangles, weighted by their areas.
 * @param {Float32Array} vertices
 * @param {Uint32Array} triangles
 */
function addNormals(vertices, triangles) {
  for (let i = 0; i < triangles.length; i += 3) {
    const a = STRIDE * triangles[i];
    const b = STRIDE * triangles[i + 1];
    const c = STRIDE * triangles[i + 2];
    for (let axis = 0; axis < 3; axis++) {
      const u = (axis + 1) % 3;
      const v = (axis + 2) % 3;
      const cross =
        (vertices[b + u] - vertices[a + u]) * (vertices[c + v] - vertices[a + v]) -
        (vertices[b + v] - vertices[a + v]) * (vertices[c + u] - vertices[a + u]);
      vertices[a + 3 + axis] += cross;
      vertices[b + 3 + axis] += cross;
      vertices[c + 3 + axis] += cross;
    }
  }
}
