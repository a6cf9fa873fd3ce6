// Esri's own tiles and service root, read by npm `lerc` 2.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, test } from 'node:test';

import { assertRungs, service } from '../interop/esri/service.mjs';
import { get, origin, run, sample, serve } from '../interop/support/index.mjs';

const ROOT = JSON.parse(readFileSync(sample('esri/cesium-specs-terrain3d/root.json'), 'utf8'));
const EVEREST = readFileSync(sample('esri/cesium-specs-terrain3d/tile_9_214_379.tile'));
const WORLD = readFileSync(sample('esri/esri-lerc/world.lerc1'));
const CALIFORNIA = readFileSync(sample('esri/esri-lerc/california_400_400_1_float.lerc2'));
const BLUE_MARBLE = readFileSync(sample('esri/esri-lerc/bluemarble_256_256_3_byte.lerc2'));

const BY_COLUMN = [EVEREST, WORLD, CALIFORNIA, BLUE_MARBLE];

// Row 0 holds one sample a column; every other tile is Everest.
const upstream = await origin(service(ROOT, (row, column) => (row === 0 && BY_COLUMN[column]) || EVEREST));
const proxy = await serve(`[[routes]]\npath = "/whole"\nkind = "esri"\nupstream = "${upstream.url}"`);
after(() => Promise.all([proxy.stop(), upstream.stop()]));

for (const [column, name] of ['Everest', 'world.lerc1', 'California'].entries()) {
  test(`lerc 2 decodes every rung of ${name} within its bounds`, async () => {
    const bytes = BY_COLUMN[column];
    await assertRungs((level) => `${proxy.url}/whole/tile/${level}/0/${column}`, ROOT, bytes);
  });
}

test('rung 4 of Everest is at least 2.5 times smaller as sent, as inspect says', async (t) => {
  const sizes = {};
  for (const coding of ['identity', 'gzip']) {
    const ask = (rung) => get(`${proxy.url}/whole/tile/9/214/379?rung=${rung}`, { headers: { 'accept-encoding': coding } });
    sizes[coding] = [(await ask(0)).body.length, (await ask(4)).body.length];
    assert.ok(sizes[coding][0] / sizes[coding][1] >= 2.5, `${coding}: ${sizes[coding]}`);
  }
  t.diagnostic(JSON.stringify(sizes));
  const { stdout } = await run(['inspect', '--json', sample('esri/cesium-specs-terrain3d/tile_9_214_379.tile')]);
  assert.equal(JSON.parse(stdout).rungs[4].bytes, sizes.gzip[1]);
});

test('LERC imagery passes whole', async () => {
  assert.deepEqual((await get(`${proxy.url}/whole/tile/9/0/3?rung=4`)).body, BLUE_MARBLE);
});
