// Terrain-RGB routes, read by pngjs and by MapLibre GL JS.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';

import { generated } from '../generate/index.mjs';
import { drawTerrain } from './maplibre/index.mjs';
import { browser } from './support/browser.mjs';
import { detail, exec, origin, serve, tempDir } from './support/index.mjs';
import { assertRungs } from './terrain-rgb/rungs.mjs';

const SETS = {
  hills: { file: 'mapbox.png', encoding: 'mapbox', address: '11/385/803' },
  canyon: { file: 'terrarium.png', encoding: 'terrarium', address: '11/385/803' },
};
const path = (name) => generated(SETS[name].file);

const webp = join(tempDir(), 'canyon.webp');
const converted = await exec('gdal_translate', ['-q', '-of', 'WEBP', '-co', 'LOSSLESS=TRUE', path('canyon'), webp]);
assert.equal(converted.status, 0, converted.stderr);

// Each set repeats its tile at every address, and its TileJSON points straight at this origin.
const upstream = await origin((request, response) => {
  const [, name, first] = request.url.split('/');
  if (!first?.endsWith('.json')) return response.end(readFileSync(request.url.endsWith('.webp') ? webp : path(name)));
  const tiles = [`${upstream.url}/${name}/{z}/{x}/{y}.${first.split('.')[0]}`];
  response.end(JSON.stringify({ tilejson: '3.0.0', tiles, maxzoom: 15, encoding: SETS[name].encoding }));
});
const proxy = await serve(`
  default_tier = "all"
  [tiers.all]
  [tiers.capped]
  max_level = 11
  rungs = [4, 4]
  [[clients]]
  tier = "capped"
  keys = ["capped"]
  ${Object.keys(SETS)
    .map((name) => `[[routes]]\npath = "/${name}"\nkind = "terrain-rgb"\nupstream = "${upstream.url}/${name}"`)
    .join('\n')}
`);
after(() => Promise.all([proxy.stop(), upstream.stop()]));

for (const [name, { file, encoding, address }] of Object.entries(SETS)) {
  test(`every rung of ${file} holds its bounds`, async (t) => {
    await assertRungs(t, `${proxy.url}/${name}`, { file: path(name), encoding, address });
  });
}

test('MapLibre draws thinned terrain', async (t) => {
  const chromium = await browser();
  t.after(() => chromium.close());
  // The middle of tile 11/385/803 and two more places in it.
  const points = [[-112.236, 36.1], [-112.25, 36.11], [-112.22, 36.09]];
  const draw = (source) => drawTerrain(chromium, { source: { tileSize: 256, ...source }, center: points[0], zoom: 12.5, points });
  const original = await draw({ tiles: [`${proxy.url}/canyon/{z}/{x}/{y}.png`], encoding: 'terrarium', maxzoom: 11 });
  assert.ok(original.heights.every((height) => height > 715 && height < 2490), `${original.heights}`);

  for (const format of ['png', 'webp']) {
    await t.test(`from ${format} tiles that TileJSON leads to`, async () => {
      const { errors, replies, heights } = await draw({ url: `${proxy.url}/canyon/${format}.json?key=capped` });
      assert.deepEqual(errors, []);
      const tiles = replies.filter(({ url }) => !url.includes('.json'));
      assert.ok(tiles.length > 0);
      for (const tile of tiles) {
        assert.ok(tile.url.startsWith(`${proxy.url}/k/capped/canyon/`), tile.url);
        assert.deepEqual([tile.status, tile.headers['content-type'], detail(tile).rung], [200, `image/${format}`, 4]);
      }
      assert.notDeepEqual(heights, original.heights);
      heights.forEach((height, index) => assert.ok(Math.abs(height - original.heights[index]) <= 19.11, `${heights}`));
    });
  }
});
