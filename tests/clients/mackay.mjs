// The elevation file that both clients are shown, and GDAL's heights in it.

import assert from 'node:assert/strict';

import { bilinear, describe, seeded } from '../interop/elevation/gdal.mjs';
import { sample } from '../interop/support/index.mjs';

export const MACKAY = sample('dem/windninja/mackay.tif');

/** West, south, east and north of an area well inside the file. */
export const AREA = [-113.7, 43.82, -113.5, 43.98];

const random = seeded(12);
export const POINTS = Array.from({ length: 200 }, () => [0, 1].map((axis) => AREA[axis] + random() * (AREA[axis + 2] - AREA[axis])));

const truths = await bilinear(await describe(MACKAY), 'EPSG:4326', POINTS);

/**
 * Checks the heights that a client found at `POINTS`, and says how far they are from GDAL's. Tiles are resampled, so
 * each may be off by 2 m and this share of the relief of the four cells around it.
 */
export function assertLikeGdal(heights, share) {
  const errors = truths.map(({ height }, index) => Math.abs(heights[index] - height));
  truths.forEach(({ height, relief }, index) => {
    assert.ok(errors[index] < 2 + share * relief, `${heights[index]} for ${height} at ${POINTS[index]}`);
  });
  const mean = errors.reduce((a, b) => a + b) / errors.length;
  return `${mean.toFixed(2)} m from GDAL on average, and ${Math.max(...errors).toFixed(2)} m at most`;
}
