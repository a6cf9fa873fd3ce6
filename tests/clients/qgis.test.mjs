// What headless QGIS draws of an elevation file through the proxy.

import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { fileURLToPath } from 'node:url';

import { exec, run, serve, start, tempDir } from '../interop/support/index.mjs';
import { AREA, assertLikeGdal, MACKAY, POINTS } from './mackay.mjs';

const RUNGS = [0, 1, 2, 3, 4];
const key = (rung) => `key-of-the-tier-at-rung-${rung}`;
const here = (name) => fileURLToPath(new URL(name, import.meta.url));

let direct, keyed, converted;

before(async () => {
  const folder = join(tempDir(), 'out');
  const { status, stderr } = await run(['convert', MACKAY, folder, '--to', 'quantized-mesh']);
  assert.equal(status, 0, stderr);
  direct = await start(['serve', '--upstream', MACKAY]);
  converted = await start(['serve', '--upstream', folder]);
  const tiers = RUNGS.map((rung) => `[tiers.r${rung}]\nrungs = [${rung}, ${rung}]\n[[clients]]\ntier = "r${rung}"\nkeys = ["${key(rung)}"]\n`);
  keyed = await serve(`[[routes]]\npath = "/world"\nkind = "quantized-mesh"\nupstream = "${direct.url}/quantized-mesh"\n${tiers.join('')}`);
});
after(() => Promise.all([direct, keyed, converted].map((server) => server?.stop())));

/** Runs `draw.py` with a new profile, and so with an empty network cache. */
async function draw(...layers) {
  const [python, ...args] = process.env.QGIS_PYTHON ? [process.env.QGIS_PYTHON] : ['micromamba', 'run', '--prefix', here('.qgis'), 'python'];
  const profile = tempDir();
  const env = { QT_QPA_PLATFORM: 'offscreen', QGIS_CUSTOM_CONFIG_PATH: profile, XDG_CACHE_HOME: profile, PROJ_NETWORK: 'OFF' };
  const input = JSON.stringify({ area: AREA, points: POINTS, layers });
  const { status, stdout, stderr } = await exec(python, [...args, here('draw.py')], { env, input });
  assert.equal(status, 0, stderr);
  return JSON.parse(stdout);
}

function mesh(url, renderer) {
  return { provider: 'quantizedmesh', uri: `url=${url.replaceAll('=', '%3D')}`, width: 800, renderer };
}

function xyz(zmax, width) {
  return { provider: 'wms', uri: `type=xyz&interpretation=maptilerterrain&zmax=${zmax}&url=${direct.url}/terrain-rgb/{z}/{x}/{y}.png`, width };
}

test("a mesh covers the view: served directly, from convert's folder, and through a route at every rung", async () => {
  const routed = RUNGS.map((rung) => `${keyed.url}/k/${key(rung)}/world`);
  const bases = [`${direct.url}/quantized-mesh`, converted.url, ...routed];
  const drawn = await draw(...bases.map((base) => mesh(`${base}/layer.json`, 'surface')));
  drawn.forEach(({ covered }, index) => assert.ok(covered > 0.999, `${covered} of ${bases[index]} is covered`));
});

test('a key in the query reaches the tiles, and each rung has fewer edges than the one before', async (t) => {
  const drawn = await draw(...RUNGS.map((rung) => mesh(`${keyed.url}/world/layer.json?key=${key(rung)}`, 'wireframe')));
  const shares = drawn.map(({ covered }) => covered);
  t.diagnostic(`edges cover ${shares.map((share) => share.toFixed(3)).join(', ')} of the view`);
  shares.slice(1).forEach((share, index) => assert.ok(share > 0 && share < shares[index]));
});

test("Terrain-RGB has GDAL's heights, but beyond the deepest level only if QGIS is told that level", async (t) => {
  const [told, untold] = await draw(xyz(12, 2400), xyz(18, 2400));
  // QGIS takes the nearest pixel.
  t.diagnostic(assertLikeGdal(told.heights, 1));
  assert.ok(told.covered > 0.999);
  assert.equal(untold.covered, 0);
});

test('nothing is drawn from an Esri elevation route', async () => {
  const [drawn] = await draw({ provider: 'arcgismapserver', uri: `crs='EPSG:3857' format='' layer='' url='${direct.url}/esri'`, width: 800 });
  assert.deepEqual([drawn.valid, drawn.covered], [true, 0]);
});
