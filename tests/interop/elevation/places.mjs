// Where terrapace puts elevation files.

import assert from 'node:assert/strict';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';

import { exec, run, start, tempDir } from '../support/index.mjs';
import { fetched, finestTile } from './tiles.mjs';

const RADIUS = 6378137;
const RADIANS = Math.PI / 180;

export function metresBetween([x1, y1], [x2, y2]) {
  const haversine = (degrees) => Math.sin((degrees * RADIANS) / 2) ** 2;
  return 2 * RADIUS * Math.asin(Math.sqrt(haversine(y2 - y1) + Math.cos(y1 * RADIANS) * Math.cos(y2 * RADIANS) * haversine(x2 - x1)));
}

/** Bounds around a pole have every longitude, and their centre is the pole. */
export function centreOf([west, south, east, north]) {
  if (east - west >= 360 && (north === 90 || south === -90)) return [0, north === 90 ? 90 : -90];
  return [(west + east) / 2 + (east < west ? 180 : 0), (south + north) / 2];
}

/** Inspects each file that `sweep.py` writes in this form. `metres` from GDAL's place is absent after a refusal. */
export async function sweep(form) {
  // The system's own Python has GDAL's bindings, which another one on PATH may lack.
  const written = await exec('/usr/bin/python3', [fileURLToPath(new URL('sweep.py', import.meta.url)), tempDir(), form]);
  assert.equal(written.status, 0, written.stderr);
  const files = JSON.parse(written.stdout);
  const waiting = files.values();
  const inspectWaiting = async () => {
    for (const file of waiting) {
      Object.assign(file, await run(['inspect', file.path, '--json']));
      if (file.status === 0) file.metres = metresBetween(centreOf(JSON.parse(file.stdout).bounds), file.centre);
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, inspectWaiting));
  return files;
}

/** Serves a file. Gives the centre of its bounds, its heights there and three quarters of the way west, and the log. */
export async function place(path, flags = []) {
  const server = await start(['serve', '--upstream', path, '--kind', 'terrain-rgb', ...flags]);
  try {
    const { bounds } = (await fetched(`${server.url}/tiles.json`)).json();
    const centre = centreOf(bounds);
    const points = [centre, [centre[0] + 0.75 * (bounds[0] - centre[0]), centre[1]]];
    const heights = await Promise.all(points.map((point) => heightAt(server.url, point)));
    return { centre, heights, stderr: server.stderr() };
  } finally {
    await server.stop();
  }
}

async function heightAt(url, [longitude, latitude]) {
  const { samples } = await finestTile['terrain-rgb'](url, [longitude, latitude]);
  const [x, y] = [RADIUS * longitude * RADIANS, RADIUS * Math.asinh(Math.tan(latitude * RADIANS))];
  const distance = ({ point }) => Math.hypot(point[0] - x, point[1] - y);
  return samples.reduce((a, b) => (distance(b) < distance(a) ? b : a)).height;
}
