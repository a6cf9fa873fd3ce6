// The geometry of a tileset: its plane, and which tiles lie in a box.

/** @import { Box, Level, Slot, Tileset } from './types.js' */

const RADIUS = 6_378_137;
/** Half of Web Mercator's side. */
export const EDGE = Math.PI * RADIUS;
/** A tile that reaches less far into a box than this share of its side only touches it. */
const TOUCH = 1e-6;

/**
 * The metres in one unit of a plane, eastwards and northwards, at a northing.
 * @param {Tileset['plane']} plane
 * @param {number} y
 */
export function metresPerUnit(plane, y) {
  if (plane === 'metres') return [1, 1];
  if (plane === 'mercator') return [1, 1].map(() => 1 / Math.cosh(y / RADIUS));
  return [Math.max(Math.cos((y * Math.PI) / 180), 0.02), 1].map((share) => (share * EDGE) / 180);
}

/**
 * @param {Tileset['plane']} plane
 * @param {number[]} degrees West, south, east and north.
 * @returns {Box}
 */
export function project(plane, [west, south, east, north]) {
  const box = [west, south, east < west ? east + 360 : east, north];
  if (plane !== 'mercator') return box;
  /** @param {number} latitude */
  const northing = (latitude) => Math.min(Math.max(RADIUS * Math.asinh(Math.tan((latitude * Math.PI) / 180)), -EDGE), EDGE);
  return box.map((angle, i) => (i % 2 ? northing(angle) : (angle * EDGE) / 180));
}

/**
 * The levels of the usual pyramid over the whole world.
 * @param {Tileset['plane']} plane
 * @param {string} template With `{z}`, `{x}` and `{y}`.
 * @param {{ first?: number, last: number, southwards: boolean }} levels
 * @returns {Level[]}
 */
export function worldLevels(plane, template, { first = 0, last, southwards }) {
  const [west, south, side] = plane === 'mercator' ? [-EDGE, -EDGE, 2 * EDGE] : [-180, -90, 180];
  const sign = southwards ? -1 : 1;
  return Array.from({ length: Math.min(last, 30) + 1 }, (_, number) => ({
    number,
    template: template.replaceAll('{z}', `${number}`),
    origin: [west, sign * south],
    step: [side / 2 ** number, (sign * side) / 2 ** number],
  })).slice(first);
}

/** @type {(a: Box, b: Box) => Box} */
export const overlap = (a, b) => a.map((value, i) => (i < 2 ? Math.max : Math.min)(value, b[i]));

/** @type {(a: Box, b: Box) => Box} */
export const union = (a, b) => a.map((value, i) => (i < 2 ? Math.min : Math.max)(value, b[i]));

/** @param {Box} box */
export const hasArea = ([west, south, east, north]) => east > west && north > south;

/**
 * @param {Level} level
 * @param {number[]} range The first and the last column and row.
 * @returns {Box}
 */
export function boxOf({ origin, step }, [x0, y0, x1, y1]) {
  const rows = [y0, y1 + 1].map((row) => origin[1] + row * step[1]);
  return [origin[0] + x0 * step[0], Math.min(...rows), origin[0] + (x1 + 1) * step[0], Math.max(...rows)];
}

/**
 * The first and the last column and row that reach into a box, and how many tiles those are.
 * @param {Level} level
 * @param {Box} box
 * @param {boolean} [within] Whether to leave out those that cross its edge.
 */
export function rangeIn({ origin, step }, box, within = false) {
  const [[x0, x1], [y0, y1]] = [0, 1].map((axis) => {
    const [from, to] = [box[axis], box[axis + 2]].map((value) => (value - origin[axis]) / step[axis]).sort((a, b) => a - b);
    return within ? [Math.ceil(from), Math.floor(to) - 1] : [Math.floor(from + TOUCH), Math.ceil(to - TOUCH) - 1];
  });
  return { range: [x0, y0, x1, y1], count: Math.max(x1 - x0 + 1, 0) * Math.max(y1 - y0 + 1, 0) };
}

/**
 * @param {Tileset} tileset
 * @param {number} depth
 * @param {Box} box
 * @param {boolean} [within]
 * @returns {Slot[]}
 */
export function slotsIn({ levels, plane }, depth, box, within) {
  const level = levels[depth];
  if (!level || !hasArea(box)) return [];
  const { range: [x0, y0, x1], count } = rangeIn(level, box, within);
  const around = Math.round({ degrees: 360, mercator: 2 * EDGE, metres: Infinity }[plane] / level.step[0]);
  const isGlobal = Math.abs(level.origin[0] / level.step[0] + around / 2) < 0.01;
  return Array.from({ length: count }, (_, i) => {
    const [column, y] = [x0 + (i % (x1 - x0 + 1)), y0 + Math.floor(i / (x1 - x0 + 1))];
    const x = isGlobal ? (column + around) % around : column;
    // A tile may show on both sides of the antimeridian. The fragment tells its slots apart, and is never sent.
    const url = level.template.replaceAll('{x}', `${x}`).replaceAll('{y}', `${y}`) + (x === column ? '' : '#again');
    const absent = level.ranges?.every(([west, south, east, north]) => x < west || x > east || y < south || y > north);
    return { url, box: boxOf(level, [column, y, column, y]), depth, absent };
  });
}
