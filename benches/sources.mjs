// What mosaics, remote files and heights from tiles cost: `node benches/sources.mjs`.
// It needs 3 GB in the temporary folder, and fails if a target is missed.

import assert from 'node:assert/strict';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

import { PYTHON, generated } from '../tests/generate/index.mjs';
import { exec, get, rangeServer, root, run, serve, tempDir, until } from '../tests/interop/support/index.mjs';
import { costOf, peerCost } from './cost.mjs';
import { print } from './proxy/table.mjs';

const folder = tempDir();
const env = { XDG_CACHE_HOME: tempDir() };
/** @type {[string, number, number][]} What, the figure, and the most that it may be. */
const rows = [];

/** @param {string[]} args */
async function python(...args) {
  const { status, stderr } = await exec(PYTHON, ['-B', ...args], { env: { GDAL_PAM_ENABLED: 'NO' } });
  assert.equal(status, 0, stderr);
}

/**
 * Starts a server, and reads the route's document.
 * @param {string} upstream
 */
async function open(upstream, kind = 'quantized-mesh', more = '') {
  const began = performance.now();
  const server = await serve(`cache.memory = "16MiB"\n[[routes]]\npath = "/"\nkind = "${kind}"\nupstream = "${upstream}"\n${more}`, { env });
  const { maxzoom } = (await get(`${server.url}/${kind === 'terrain-rgb' ? 'tiles' : 'layer'}.json`)).json();
  return { ...server, maxzoom, seconds: (performance.now() - began) / 1000 };
}

/**
 * The mesh tiles at `count` by `count` places within these bounds.
 * @param {number} level
 * @param {number[]} bounds
 * @param {number} count
 */
function meshes(level, [west, south, east, north], count) {
  const at = (/** @type {number} */ degrees) => Math.floor((degrees / 180) * 2 ** level);
  const shares = Array.from({ length: count }, (_, step) => (step + 0.5) / count);
  return [...new Set(shares.flatMap((x) => shares.map((y) => `${level}/${at(180 + west + x * (east - west))}/${at(90 + south + y * (north - south))}.terrain`)))];
}

await python(join(root, 'benches/sources.py'), folder);
const remote = await rangeServer(folder);

const first = await open(join(folder, 'mosaic'));
await first.stop();
const [mosaic, one] = [await open(join(folder, 'mosaic')), await open(join(folder, 'one.tif'))];
rows.push(['20,000 files: ready, s', first.seconds, 5], ['The next time, s', mosaic.seconds, 1]);
for (const server of [mosaic, one]) {
  await get(`${server.url}/0/1/0.terrain`);
  await until(() => /pyramid is built/.test(server.stderr()), 'the pyramid', 300_000);
}
const deepest = meshes(mosaic.maxzoom, [10, 44.3, 13.5, 46], 30);
rows.push(['A tile of the deepest level, against one file', (await costOf(mosaic, deepest)) / (await costOf(one, deepest)), 2]);
rows.push(['Peak memory, MiB', Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${mosaic.pid}/status`, 'utf8'))?.[1]) / 1024, 512]);
await Promise.all([mosaic.stop(), one.stop()]);

const cog = await open(`${remote.url}/cog.tif`);
const shares = [];
for (let level = 0; level <= cog.maxzoom; level++) {
  const before = level === 0 ? 0 : remote.sent();
  await costOf(cog, meshes(level, [11, 44, 12 + level / 20, 45], 1));
  shares.push((100 * (remote.sent() - before)) / statSync(join(folder, 'cog.tif')).size);
}
rows.push(['The dearest tile of a 1 GB COG, % of the file', Math.max(...shares), 1]);
await cog.stop();

await run(['convert', generated('N42E001.hgt.zip'), join(folder, 'area.pmtiles')]);
const archive = await open(`${remote.url}/area.pmtiles`, 'terrain-rgb');
const before = remote.requests.length;
await costOf(archive, ['11/1032/756.png']);
rows.push(['Requests for a tile of a remote archive', remote.requests.length - before, 3]);
await Promise.all([archive.stop(), remote.stop()]);

// Both sides make the same mesh tiles, at the same error.
const [tiles, tiff] = [join(folder, 'terrarium'), join(folder, 'terrarium.tif')];
await python(join(root, 'tests/generate/terrarium.py'), generated('N42E001.hgt.zip'), tiles, tiff);
const { wgs84Extent } = JSON.parse((await exec('gdalinfo', ['-json', tiff])).stdout);
const [[west, north], , [east, south]] = wgs84Extent.coordinates[0];
const sources = readdirSync(join(tiles, '10'), { recursive: true, encoding: 'utf8' }).filter((path) => path.endsWith('.png'));
let ours = Infinity;
const wanted = { error: 0, tiles: [[0]] };
for (let round = 0; round < 3; round++) {
  const server = await open(tiles, 'quantized-mesh', 'from = "terrain-rgb"');
  const paths = meshes(server.maxzoom, [west + 0.05, south + 0.05, east - 0.05, north - 0.05], 60);
  Object.assign(wanted, { error: 77_067.34 / 2 ** server.maxzoom / 4, tiles: paths.map((path) => path.split('/').map((part) => parseInt(part))) });
  ours = Math.min(ours, await costOf(server, paths));
  await server.stop();
}
// pymartini makes right-angled triangles, which are quicker to find and more in number. It sets no target.
for (const [peer, most] of /** @type {const} */ ([['delatin', 1], ['martini', Infinity]])) {
  rows.push([`Meshes from Terrarium, time against py${peer}`, ours / (await peerCost(peer, sources.map((path) => join(tiles, '10', path)), wanted)), most]);
}

print(rows.map(([what, figure, most]) => ({ Measure: what, Result: figure.toFixed(2), Target: `${most < Infinity ? most : ''}${figure > most ? ', missed' : ''}` })));
if (rows.some(([, figure, most]) => figure > most)) process.exitCode = 1;
