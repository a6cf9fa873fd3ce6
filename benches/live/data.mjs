// The tiles that are served: generated ones, or the samples if TERRAPACE_SAMPLES is set. They are prepared once.

import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { generated } from '../../tests/generate/index.mjs';
import { binary, sample } from '../../tests/interop/support/index.mjs';

export const DATA = process.env.TERRAPACE_SAMPLES ? 'samples' : 'generated';
export const KEPT = join(tmpdir(), 'terrapace-live');
export const RESULTS = join(KEPT, 'results.jsonl');

/** The folder that holds `terrain`, `imagery` and `heights`. */
export function tiles() {
  const folder = join(KEPT, DATA);
  if (existsSync(folder)) return folder;
  mkdirSync(KEPT, { recursive: true });
  const draft = mkdtempSync(`${folder}-`);
  try {
    meshes(join(draft, 'terrain'));
    pictures(join(draft, 'imagery'));
    const dem = DATA === 'samples' ? sample('dem/windninja/mackay.tif') : generated('utm.tif');
    execFileSync(binary(), ['convert', dem, join(draft, 'heights'), '--to', 'terrain-rgb'], { stdio: 'pipe' });
    // Another process may have done the same meanwhile.
    if (!existsSync(folder)) renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

/**
 * Gzipped as a tile server keeps them, with `available` trimmed to the levels that are there.
 * @param {string} out
 */
function meshes(out) {
  cpSync(DATA === 'samples' ? sample('quantized-mesh/tanghaojie-taibai') : generated('meshes'), out, { recursive: true });
  const paths = readdirSync(out, { recursive: true, encoding: 'utf8' }).filter((path) => path.endsWith('.terrain'));
  const maxzoom = Math.max(...paths.map((path) => parseInt(path)));
  const layer = JSON.parse(readFileSync(join(out, 'layer.json'), 'utf8'));
  writeFileSync(join(out, 'layer.json'), JSON.stringify({ ...layer, maxzoom, available: layer.available.slice(0, maxzoom + 1), extensions: [] }));
  if (DATA === 'generated') for (const path of paths) dropNormals(join(out, path));
  execFileSync('gzip', ['-n', ...paths], { cwd: out });
}

/**
 * The client asks for none, so terrapace would drop them and nginx would not.
 * @param {string} file
 */
function dropNormals(file) {
  const bytes = readFileSync(file);
  const length = 2 * bytes.readUInt32LE(88);
  const start = bytes.length - length - 5;
  if (bytes[start] !== 1 || bytes.readUInt32LE(start + 1) !== length) throw new Error(`${file} does not end with its normals`);
  writeFileSync(file, bytes.subarray(0, start));
}

/**
 * A hundred pictures, named by the last digits of their column and row.
 * @param {string} out
 */
function pictures(out) {
  if (DATA === 'generated') return cpSync(generated('pictures'), out, { recursive: true });
  for (let x = 58818; x <= 58827; x++) {
    for (let y = 108836; y <= 108845; y++) cpSync(sample(`imagery/naip-texas/18/${x}/${y}.jpg`), join(out, `${x % 10}/${y % 10}.jpg`));
  }
}
