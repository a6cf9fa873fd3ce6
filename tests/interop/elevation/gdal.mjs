// GDAL as the judge of what an elevation file holds.

import assert from 'node:assert/strict';

import { exec } from '../support/index.mjs';

/** Runs one of GDAL's programs, which must succeed, and gives its output. */
export async function gdal(program, args, lines = []) {
  const input = lines.map((line) => `${line.join(' ')}\n`).join('');
  // Without this GDAL leaves notes of its own beside the files.
  const { status, stdout, stderr } = await exec(program, args.map(String), { input, env: { GDAL_PAM_ENABLED: 'NO' } });
  assert.equal(status, 0, `${program} ${args.join(' ')}: ${stderr}`);
  return stdout;
}

/** The size and the nodata value of a raster, its centre in degrees, and the way from cells to its coordinates. */
export async function describe(name) {
  const { size, geoTransform: g, bands, wgs84Extent } = JSON.parse(await gdal('gdalinfo', ['-json', name]));
  const [first, , opposite] = wgs84Extent.coordinates[0];
  return {
    name,
    size,
    nodata: bands[0].noDataValue,
    centre: [0, 1].map((axis) => (first[axis] + opposite[axis]) / 2),
    world: ([x, y]) => [g[0] + x * g[1] + y * g[2], g[3] + x * g[4] + y * g[5]],
  };
}

/** What `gdallocationinfo` finds at these coordinates of the raster's own; NaN for a void and outside. */
export async function valuesAt({ name, nodata }, points) {
  const lines = (await gdal('gdallocationinfo', ['-valonly', '-b', 1, '-geoloc', name], points)).split('\n');
  const values = lines.slice(0, points.length).map(parseFloat);
  return values.map((value) => (Math.fround(value) === Math.fround(nodata) ? NaN : value));
}

/**
 * Bilinear heights at points of the system `srs`, and the relief of the four cells around each.
 * Both are NaN unless all four are known.
 */
export async function bilinear(raster, srs, points) {
  const places = (await gdal('gdaltransform', ['-i', '-output_xy', '-t_srs', srs, raster.name], points)).trim().split('\n');
  const cells = places.map((line) => line.split(' ').map((at) => Number(at) - 0.5));
  const around = ([x, y]) => [0.5, 1.5].flatMap((down) => [0.5, 1.5].map((across) => [Math.floor(x) + across, Math.floor(y) + down]));
  const values = await valuesAt(raster, cells.flatMap(around).map(raster.world));
  return cells.map(([x, y], index) => {
    const [a, b, c, d] = values.slice(4 * index);
    const [across, down] = [x - Math.floor(x), y - Math.floor(y)];
    const height = (a + (b - a) * across) * (1 - down) + (c + (d - c) * across) * down;
    return { height, relief: Math.max(a, b, c, d) - Math.min(a, b, c, d) };
  });
}

/** Numbers from 0 to 1, the same for each seed. */
export function seeded(seed) {
  let state = seed;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}
