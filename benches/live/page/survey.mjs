// Compares what a client draws with the whole-tile view, at a grid of points.

import { HEIGHT, WIDTH } from './cameras.mjs';

/** @typedef {import('../types.mjs').Client} Client */
/** @typedef {import('../types.mjs').Point} Point */

const [COLUMNS, ROWS] = [16, 10];

/**
 * The ground under the grid. Pixels of sky are left out.
 * @param {Client} client
 * @returns {Point[]}
 */
export function pickGrid(client) {
  const points = Array.from({ length: COLUMNS * ROWS }, (_, n) => {
    const place = client.pick((((n % COLUMNS) + 0.5) * WIDTH) / COLUMNS, ((Math.floor(n / COLUMNS) + 0.5) * HEIGHT) / ROWS);
    if (!place) return [];
    const { height, levels } = client.ground(place.lon, place.lat);
    return height === undefined ? [] : [{ ...place, height, levels }];
  }).flat();
  if (points.length === 0) throw new Error('the whole-tile view shows no ground');
  return points;
}

/**
 * The 95th percentile of the error in pixels, which is null while ground is missing, and the share
 * of points whose terrain and picture are of the reference's level or deeper.
 * @param {Client} client
 * @param {Point[]} points
 */
export function survey(client, points) {
  let detailed = 0;
  const errors = points.map((point) => {
    const { height, levels } = client.ground(point.lon, point.lat);
    if (levels.every((level, n) => level >= point.levels[n])) detailed++;
    return height === undefined ? Infinity : Math.abs(height - point.height) / point.pixel;
  });
  const error = Float64Array.from(errors).sort()[Math.floor(0.95 * errors.length)];
  return { error: Number.isFinite(error) ? Number(error.toFixed(3)) : null, detail: Number((detailed / points.length).toFixed(3)) };
}
