// The processor time of all four rungs of a tile, beside a peer: `node benches/thinning.mjs`.
// With TERRAPACE_BASELINE naming an older binary, height rasters are compared with that.

import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';

import { generated } from '../tests/generate/index.mjs';
import { binary, run, sample, start, tempDir } from '../tests/interop/support/index.mjs';
import { costOf, peerCost } from './cost.mjs';
import { print } from './proxy/table.mjs';
import { LAYER, TILES } from './proxy/tileset.mjs';

const ROUNDS = 3;
const hasSamples = Boolean(process.env.TERRAPACE_SAMPLES);

/**
 * The least of several cold runs. The originals are cached first, and nothing is compressed.
 * @param {string} kind
 * @param {string} folder
 * @param {string[]} paths
 */
async function thinning(kind, folder, paths, program = binary()) {
  const own = binary();
  let least = Infinity;
  process.env.TERRAPACE_BIN = program;
  for (let round = 0; round < ROUNDS; round++) {
    const server = await start(['serve', '--upstream', folder, '--kind', kind]);
    await costOf(server, paths.map((path) => `${path}?rung=0`));
    least = Math.min(least, await costOf(server, paths.map((path) => `${path}?rung=4`)));
    await server.stop();
  }
  process.env.TERRAPACE_BIN = own;
  return least;
}

/** @type {(work: string, count: number, ours: number, peer: string, theirs: number) => Record<string, string>} */
const row = (work, count, ours, peer, theirs) => ({
  'Four rungs of': work,
  'ms a tile': (ours / count).toFixed(1),
  Peer: peer,
  'Its ms': (theirs / count).toFixed(2),
  Ratio: (ours / theirs).toFixed(2),
});
/** @type {(folder: string, pattern: RegExp) => string[]} */
const below = (folder, pattern) => readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((path) => pattern.test(path)).sort();
const rows = [];

const [meshes, scene] = [tempDir(), [...TILES.keys()]];
writeFileSync(join(meshes, 'layer.json'), LAYER);
for (const [path, packed] of TILES) {
  mkdirSync(dirname(join(meshes, path)), { recursive: true });
  writeFileSync(join(meshes, path), gunzipSync(packed));
}
const deflating = await peerCost('deflate', scene.map((path) => join(meshes, path)));
rows.push(row('a mesh', scene.length, await thinning('quantized-mesh', meshes, scene), 'zlib, level 6', deflating));

const pictures = hasSamples ? sample('imagery/naip-texas') : generated('pictures');
const photographs = below(pictures, hasSamples ? /^18\/588(1[89]|2[0-7])\/1088(3[6-9]|4[0-5])\.jpg$/ : /\.jpg$/);
const encoding = await peerCost('jpeg', photographs.map((path) => join(pictures, path)));
rows.push(row('a JPEG', photographs.length, await thinning('imagery', pictures, photographs), 'libjpeg-turbo', encoding));

if (process.env.TERRAPACE_BASELINE) {
  const heights = tempDir();
  await run(['convert', hasSamples ? sample('dem/windninja/mackay.tif') : generated('utm.tif'), heights, '--to', 'terrain-rgb']);
  const tiles = below(heights, /^12\/.*png$/);
  const [ours, theirs] = [await thinning('terrain-rgb', heights, tiles), await thinning('terrain-rgb', heights, tiles, process.env.TERRAPACE_BASELINE)];
  rows.push(row('Terrain-RGB', tiles.length, ours, 'the older binary', theirs));
}
print(rows);
