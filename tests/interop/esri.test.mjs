// Esri routes, read by npm `lerc` 2 and by CesiumJS.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';

import Lerc from 'lerc';

import { generated } from '../generate/index.mjs';
import { assertRungs, service } from './esri/service.mjs';
import { browser, newPage, packageDir } from './support/browser.mjs';
import { files, origin, root, serve } from './support/index.mjs';

const TILE = readFileSync(generated('esri', 'tile/9/214/379'));
const FIXTURE = JSON.parse(readFileSync(join(root, 'proto-fixtures/esri/root.json'), 'utf8'));
const lods = Array.from({ length: 17 }, (_, level) => ({ level, resolution: FIXTURE.tileInfo.lods[0].resolution / 2 ** level }));
const ROOT = { ...FIXTURE, maxLOD: 16, tileInfo: { ...FIXTURE.tileInfo, lods } };
const PAGE = '<link rel="icon" href="data:,"><script src="Cesium.js"></script>';
// The middle of that tile, and the height there.
const PLACE = [(379.5 / 512 - 0.5) * 360, (Math.atan(Math.sinh((1 - 214.5 / 256) * Math.PI)) * 180) / Math.PI];
const HEIGHT = Lerc.decode(new Uint8Array(TILE).buffer).pixels[0][128 * 257 + 128];

const whole = await origin(service(ROOT, () => TILE));
const plain = await origin(service({ ...ROOT, capabilities: 'Image,Metadata' }, () => TILE));
// One tile a level, which is the pattern that freezes CesiumJS.
const regional = await origin(
  service(ROOT, () => TILE, (level, row, column) => level <= 9 && row === 214 >> (9 - level) && column === 379 >> (9 - level)),
);
const proxy = await serve(`
  default_tier = "all"
  [tiers.all]
  [tiers.capped]
  max_level = 9
  rungs = [4, 4]
  [[clients]]
  tier = "capped"
  keys = ["capped"]
  [[routes]]
  path = "/whole"
  kind = "esri"
  upstream = "${whole.url}"
  [[routes]]
  path = "/plain"
  kind = "esri"
  upstream = "${plain.url}"
  [[routes]]
  path = "/regional"
  kind = "esri"
  upstream = "${regional.url}"
  safe_tilemaps = true
`);
after(() => Promise.all([proxy, whole, plain, regional].map((server) => server.stop())));

test('lerc 2 decodes every rung within its bounds', () => assertRungs((level) => `${proxy.url}/whole/tile/${level}/0/0`, ROOT, TILE));

test("CesiumJS's ArcGIS provider", async (t) => {
  const library = files(join(packageDir('cesium'), 'Build/Cesium'));
  const site = await origin((request, response) =>
    request.url === '/' ? response.writeHead(200, { 'content-type': 'text/html' }).end(PAGE) : library(request, response),
  );
  const chromium = await browser();
  t.after(() => Promise.all([chromium.close(), site.stop()]));
  const { page, errors } = await newPage(chromium);
  await page.goto(site.url);

  /** The height at that place from the deepest level that the provider believes in. */
  async function heightVia(path) {
    const levels = [];
    const note = (request) => levels.push(...(/\/tile\/(\d+)\//.exec(request.url())?.slice(1).map(Number) ?? []));
    page.on('request', note);
    const height = await page.evaluate(
      async ({ url, place }) => {
        const { ArcGISTiledElevationTerrainProvider, Cartographic, sampleTerrainMostDetailed } = globalThis.Cesium;
        const provider = await ArcGISTiledElevationTerrainProvider.fromUrl(url);
        const position = Cartographic.fromDegrees(...place);
        // As the globe does: load a tile, and go on to its child if the provider says there is one.
        for (let level = 0, parent; ; level++) {
          const { x, y } = provider.tilingScheme.positionToTileXY(position, level);
          if (!(provider.getTileDataAvailable(x, y, level) ?? parent.isChildAvailable(x >> 1, y >> 1, x, y))) break;
          parent = await provider.requestTileGeometry(x, y, level);
        }
        return (await sampleTerrainMostDetailed(provider, [position]))[0].height;
      },
      { url: proxy.url + path, place: PLACE },
    );
    page.off('request', note);
    assert.deepEqual(errors, []);
    return { height, deepest: Math.max(...levels) };
  }

  let original;
  await t.test('does not freeze on a regional service with safe_tilemaps', async () => {
    original = await heightVia('/regional');
    assert.equal(original.deepest, 9);
    // CesiumJS spaces the rows evenly in latitude, which moves the place by a tenth of a sample.
    assert.ok(Math.abs(original.height - HEIGHT) < 10, `${original.height} m for ${HEIGHT} m`);
  });

  for (const [route, upstream] of Object.entries({ whole, plain })) {
    await t.test(`samples a height and keeps to the tier's level on the route /${route}`, async () => {
      upstream.requests.length = 0;
      const { height, deepest } = await heightVia(`/k/capped/${route}`);
      assert.equal(deepest, 9);
      assert.ok(height !== original.height && Math.abs(height - original.height) <= 32, `${height} m`);
      assert.deepEqual(upstream.requests.filter(({ url }) => /^\/tile(map)?\/1\d\//.test(url)), []);
    });
  }
});
