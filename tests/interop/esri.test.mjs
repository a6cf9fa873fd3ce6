// Esri routes, read by npm `lerc` 2 and by CesiumJS.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';

import Lerc from 'lerc';

import { browser, newPage, packageDir } from './support/browser.mjs';
import { detail, files, get, origin, run, sample, serve } from './support/index.mjs';

const ROOT = JSON.parse(readFileSync(sample('esri/cesium-specs-terrain3d/root.json'), 'utf8'));
const EVEREST = readFileSync(sample('esri/cesium-specs-terrain3d/tile_9_214_379.tile'));
const WORLD = readFileSync(sample('esri/esri-lerc/world.lerc1'));
const CALIFORNIA = readFileSync(sample('esri/esri-lerc/california_400_400_1_float.lerc2'));
const BLUE_MARBLE = readFileSync(sample('esri/esri-lerc/bluemarble_256_256_3_byte.lerc2'));
const PAGE = '<link rel="icon" href="data:,"><script src="Cesium.js"></script>';
const SUMMIT = [86.925, 27.988];

const BY_COLUMN = [EVEREST, WORLD, CALIFORNIA, BLUE_MARBLE];

/** Row 0 holds one sample a column; every other tile is Everest. */
function service(root, exists = () => true) {
  return (request, response) => {
    const [, resource, ...rest] = request.url.split('?')[0].split('/');
    const [level, top, left, width, height] = rest.map(Number);
    if (resource === 'tile') {
      if (level < 0 || !exists(level, top, left)) return response.writeHead(404).end();
      return response.end((top === 0 && BY_COLUMN[left]) || EVEREST);
    }
    if (resource !== 'tilemap') return response.end(JSON.stringify(root));
    const cell = (_, index) => Number(exists(level, top + Math.floor(index / width), left + (index % width)));
    const data = Array.from({ length: width * height }, cell);
    response.end(JSON.stringify({ valid: true, location: { top, left, width, height }, data }));
  };
}

const whole = await origin(service(ROOT));
const plain = await origin(service({ ...ROOT, capabilities: 'Image,Metadata' }));
// One tile a level, which is the pattern that freezes CesiumJS.
const regional = await origin(
  service(ROOT, (level, row, column) => level <= 9 && row === 214 >> (9 - level) && column === 379 >> (9 - level)),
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

const decode = (bytes) => Lerc.decode(new Uint8Array(bytes).buffer);
const generation = (bytes) => (bytes.toString('latin1', 0, 5) === 'Lerc2' ? bytes.readInt32LE(6) : 1);

function worstError(original, rung) {
  assert.deepEqual([rung.width, rung.height, rung.pixelType], [original.width, original.height, original.pixelType]);
  assert.deepEqual(rung.mask, original.mask);
  const error = (height, index) => (original.mask?.[index] === 0 ? 0 : Math.abs(height - rung.pixels[0][index]));
  return original.pixels[0].reduce((worst, height, index) => Math.max(worst, error(height, index)), 0);
}

for (const [column, name] of ['Everest', 'world.lerc1', 'California'].entries()) {
  test(`lerc 2 decodes every rung of ${name} within its bounds`, async () => {
    const bytes = BY_COLUMN[column];
    for (const level of [9, 12, 16]) {
      const unit = ROOT.tileInfo.lods[level].resolution / 4;
      for (const rung of [0, 1, 2, 3, 4]) {
        const reply = await get(`${proxy.url}/whole/tile/${level}/0/${column}?rung=${rung}`);
        const tolerance = rung && Math.min(unit * 2 ** (rung - 4), 2 ** (rung + 1));
        const error = worstError(decode(bytes), decode(reply.body));
        assert.ok(error <= tolerance && error <= detail(reply)['max-error'], `level ${level}, rung ${rung}: ${error} m`);
        assert.equal(generation(reply.body) === 1, generation(bytes) === 1);
        assert.ok(generation(reply.body) <= generation(bytes));
        if (level === 9) assert.equal(detail(reply).rung, rung);
      }
    }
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

test("CesiumJS's ArcGIS provider", async (t) => {
  const library = files(join(packageDir('cesium'), 'Build/Cesium'));
  const site = await origin((request, response) =>
    request.url === '/' ? response.writeHead(200, { 'content-type': 'text/html' }).end(PAGE) : library(request, response),
  );
  const chromium = await browser();
  t.after(() => Promise.all([chromium.close(), site.stop()]));
  const { page, errors } = await newPage(chromium);
  await page.goto(site.url);

  /** The height at the summit from the deepest level that the provider believes in. */
  async function summit(path) {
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
      { url: proxy.url + path, place: SUMMIT },
    );
    page.off('request', note);
    assert.deepEqual(errors, []);
    return { height, deepest: Math.max(...levels) };
  }

  let original;
  await t.test('does not freeze on a regional service with safe_tilemaps', async () => {
    original = await summit('/regional');
    assert.equal(original.deepest, 9);
    assert.ok(original.height > 8300 && original.height < 8848, `${original.height} m`);
  });

  for (const [route, upstream] of Object.entries({ whole, plain })) {
    await t.test(`samples Everest and keeps to the tier's level on the route /${route}`, async () => {
      upstream.requests.length = 0;
      const { height, deepest } = await summit(`/k/capped/${route}`);
      assert.equal(deepest, 9);
      assert.ok(height !== original.height && Math.abs(height - original.height) <= 32, `${height} m`);
      assert.deepEqual(upstream.requests.filter(({ url }) => /^\/tile(map)?\/1\d\//.test(url)), []);
    });
  }
});
