// Terrain-RGB routes, read by pngjs and by MapLibre GL JS.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';

import { PNG } from 'pngjs';

import { drawTerrain } from './maplibre/index.mjs';
import { browser } from './support/browser.mjs';
import { detail, exec, get, origin, sample, serve, tempDir } from './support/index.mjs';

const METRES = {
  mapbox: (r, g, b) => -10000 + (r * 65536 + g * 256 + b) / 10,
  terrarium: (r, g, b) => r * 256 + g + b / 256 - 32768,
};
const SAMPLES = {
  fuji: { file: 'martini/fuji.png', encoding: 'mapbox', address: '10/906/404' },
  helens: { file: 'pymartini/mapbox_st_helens.png', encoding: 'mapbox', address: '14/2630/5812' },
  canyon: { file: 'pymartini/terrarium.png', encoding: 'terrarium', address: '11/385/803' },
};
const path = (name) => sample('terrain-rgb', SAMPLES[name].file);

const webp = join(tempDir(), 'canyon.webp');
const converted = await exec('gdal_translate', ['-q', '-of', 'WEBP', '-co', 'LOSSLESS=TRUE', path('canyon'), webp]);
assert.equal(converted.status, 0, converted.stderr);

// Each set repeats its sample at every address, and its TileJSON points straight at this origin.
const upstream = await origin((request, response) => {
  const [, name, first] = request.url.split('/');
  if (!first?.endsWith('.json')) return response.end(readFileSync(request.url.endsWith('.webp') ? webp : path(name)));
  const tiles = [`${upstream.url}/${name}/{z}/{x}/{y}.${first.split('.')[0]}`];
  response.end(JSON.stringify({ tilejson: '3.0.0', tiles, maxzoom: 15, encoding: SAMPLES[name].encoding }));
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
  ${Object.keys(SAMPLES)
    .map((name) => `[[routes]]\npath = "/${name}"\nkind = "terrain-rgb"\nupstream = "${upstream.url}/${name}"`)
    .join('\n')}
`);
after(() => Promise.all([proxy.stop(), upstream.stop()]));

function worstError(original, rung, metres) {
  const shape = ({ width, height, colorType }) => [width, height, colorType];
  assert.deepEqual(shape(rung), shape(original));
  let worst = 0;
  for (let at = 0; at < original.data.length; at += 4) {
    const height = ({ data }) => metres(data[at], data[at + 1], data[at + 2]);
    worst = Math.max(worst, rung.data[at + 3] === original.data[at + 3] ? Math.abs(height(original) - height(rung)) : Infinity);
  }
  return worst;
}

for (const [name, { file, encoding, address }] of Object.entries(SAMPLES)) {
  test(`every rung of ${file} holds its bounds`, async (t) => {
    const original = PNG.sync.read(readFileSync(path(name)));
    const unit = 40075016.686 / 2 ** parseInt(address) / original.width / 4;
    const sizes = [];
    for (const rung of [0, 1, 2, 3, 4]) {
      const reply = await get(`${proxy.url}/${name}/${address}.png?rung=${rung}`);
      const tolerance = rung && Math.min(unit * 2 ** (rung - 4), 2 ** (rung + 1));
      const error = worstError(original, PNG.sync.read(reply.body), METRES[encoding]);
      assert.equal(detail(reply).rung, rung);
      assert.ok(error <= Math.min(tolerance, detail(reply)['max-error']) + 1e-9, `rung ${rung}: ${error} m`);
      sizes.push(reply.body.length);
    }
    t.diagnostic(`bytes: ${sizes.join(', ')}`);
    assert.ok(sizes[0] / sizes[4] >= 3.5);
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
