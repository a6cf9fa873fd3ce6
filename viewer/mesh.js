// quantized-mesh tiles in EPSG:4326, with rows from the south.

/** @import { Format, Plan, Surface } from './types.js' */

const MAX = 32767;
const METRES_PER_DEGREE = 111_195;
const MOST_TILES = 64;
/** A file's bounds enclose its corners, so a projected file does not reach their edges. */
const MARGIN = 0.03;

/** @type {Format} */
export const mesh = {
  label: 'Mesh',
  document: 'quantized-mesh/layer.json',
  plan,
  hold: () => ({ add: async (bytes) => decode(bytes) }),
  // A finer mesh replaces the one held, so steps between would only waste bytes.
  refinement: () => ({ rung: '0' }),
};

/**
 * The deepest level at which few enough tiles lie within the tileset's bounds. Those across its
 * edge fall to sea level, so they are shown only if there is no other.
 * @param {{ bounds: number[], available: unknown[] }} layer
 * @returns {Plan}
 */
function plan({ bounds, available }) {
  const levels = available.map((_, level) => level);
  const block = [true, false]
    .flatMap((within) => levels.map((level) => blockAt(level, bounds, within)).reverse())
    .find(({ columns, rows }) => columns > 0 && rows > 0 && columns * rows <= MOST_TILES);
  if (!block) throw new Error('the mesh tileset has no tiles');
  const { level, west, south, columns, rows } = block;
  const slots = Array.from({ length: columns * rows }, (_, i) => {
    const [column, row] = [i % columns, Math.floor(i / columns)];
    return { path: `quantized-mesh/${level}/${(west + column) % 2 ** (level + 1)}/${south + row}.terrain`, column, row };
  });
  const degrees = 180 / 2 ** level;
  const latitude = (south + rows / 2) * degrees - 90;
  const height = degrees * METRES_PER_DEGREE;
  const width = height * Math.cos((latitude * Math.PI) / 180);
  return { slots, columns, rows, tileSize: [width, height], note: `${slots.length} tiles of level ${level}` };
}

/**
 * @param {number} level
 * @param {number[]} bounds West, south, east and north, in degrees.
 * @param {boolean} within Whether to leave out the tiles that cross the bounds.
 */
function blockAt(level, [west, south, east, north], within) {
  /** @type {(from: number, to: number) => number[]} */
  const span = (from, to) => {
    const [start, end] = [from, to].map((degrees) => (degrees * 2 ** level) / 180);
    const margin = MARGIN * (end - start);
    const first = within ? Math.ceil(start + margin) : Math.floor(start);
    return [first, (within ? Math.floor(end - margin) : Math.ceil(end)) - first];
  };
  const [x, columns] = span(west + 180, east + (east < west ? 540 : 180));
  const [y, rows] = span(south + 90, north + 90);
  return { level, west: x, south: y, columns, rows };
}

/**
 * @param {Uint8Array} bytes
 * @returns {Surface}
 */
export function decode(bytes) {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let at = 88;
  /** @param {number} width */
  const next = (width) => {
    at += width;
    return width === 2 ? view.getUint16(at - 2, true) : view.getUint32(at - 4, true);
  };

  const [lowest, highest] = [view.getFloat32(24, true), view.getFloat32(28, true)];
  const count = next(4);
  const points = new Float32Array(3 * count);
  for (let axis = 0; axis < 3; axis++) {
    for (let i = 0, value = 0; i < count; i++) {
      const zigzag = next(2);
      value += (zigzag >> 1) ^ -(zigzag & 1);
      points[3 * i + axis] = axis < 2 ? value / MAX : lowest + ((highest - lowest) * value) / MAX;
    }
  }

  const width = count > 65536 ? 4 : 2;
  at += at % width;
  let unused = 0;
  const triangles = Uint32Array.from({ length: 3 * next(4) }, () => {
    const back = next(width);
    return back === 0 ? unused++ : unused - back;
  });

  // The west, south, east and north edges run along these axes.
  const rim = [1, 0, 1, 0].flatMap((axis) => {
    const edge = Array.from({ length: next(4) }, () => next(width));
    edge.sort((a, b) => points[3 * a + axis] - points[3 * b + axis]);
    return edge.slice(1).flatMap((point, i) => [edge[i], point]);
  });
  return { points, triangles, rim };
}
