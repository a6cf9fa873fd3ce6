// Unmodified CesiumJS against the proxy, under Node and in Chromium.

import assert from 'node:assert/strict';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { after, before, test } from 'node:test';

import { drawGlobe, survey } from './cesium/chromium.mjs';
import { provider, sampleHeights, scatter } from './cesium/node.mjs';
import { browser } from './support/browser.mjs';
import { files, origin, sample, serve } from './support/index.mjs';

const SETS = {
  taibai: { folder: 'tanghaojie-taibai', box: [107.68, 33.91, 107.82, 34.0], levels: [2, 8, 11, 13] },
  taiwan: { folder: 'calmound-taiwan', box: [120.3, 22.6, 121.6, 24.6], levels: [0, 4, 7, 9] },
};
const unit = (level) => 77067.34 / 2 ** level;

let upstream, proxy;

before(async () => {
  upstream = await origin(files(sample('quantized-mesh')));
  const routes = Object.entries(SETS).map(
    ([name, { folder }]) => `[[routes]]\npath = "/${name}"\nkind = "quantized-mesh"\nupstream = "${upstream.url}/${folder}"`,
  );
  // The Taibai sample lists levels 14 and 15 and lacks them.
  const tiers = { 0: [0, 0], 1: [1, 1], 2: [2, 2], 3: [3, 3], 4: [4, 4] };
  const clients = Object.entries(tiers).map(
    ([rung, rungs]) => `[tiers.r${rung}]\nrungs = [${rungs}]\nmax_level = 13\n[[clients]]\ntier = "r${rung}"\nkeys = ["rung-${rung}"]`,
  );
  const shallow = '[tiers.shallow]\nmax_level = 6\n[[clients]]\ntier = "shallow"\nkeys = ["shallow"]';
  proxy = await serve([...clients, shallow, ...routes].join('\n'));
});

after(() => Promise.all([proxy?.stop(), upstream?.stop()]));

for (const [name, { folder, box, levels }] of Object.entries(SETS)) {
  test(`CesiumJS samples ${name} within the bound at every rung, with and without normals`, async () => {
    const points = scatter(box, 120);
    const direct = await provider(`${upstream.url}/${folder}`);
    const exact = await Promise.all(levels.map((level) => sampleHeights(direct, points, level)));
    for (const normals of [false, true]) {
      for (const [rung, units] of [0, 0.5, 1, 2, 4].entries()) {
        const terrain = await provider(`${proxy.url}/${name}?key=rung-${rung}`, { normals });
        let worst = 0;
        for (const [i, level] of levels.entries()) {
          const heights = await sampleHeights(terrain, points, level);
          worst = Math.max(worst, ...heights.map((height, at) => Math.abs(height - exact[i][at]) / unit(level)));
        }
        assert.ok(worst <= units && worst >= units / 4, `rung ${rung} is off by ${worst} units`);
        const root = await terrain.requestTileGeometry(1, 0, 0);
        assert.equal(root._encodedNormals?.length, normals ? 2 * root._uValues.length : undefined);
      }
    }
  });

  test(`max_level ends CesiumJS's search for the most detailed ${name} tile`, async () => {
    const points = scatter(box, 5);
    const heights = await sampleHeights(await provider(`${proxy.url}/k/shallow/${name}`), points);
    assert.deepEqual(heights, await sampleHeights(await provider(`${upstream.url}/${folder}`), points, 6));
  });
}

test('CesiumJS reads tiles with big-endian lengths, and unlabelled gzip, that it cannot read directly', async (t) => {
  const old = files(sample('quantized-mesh', 'cesium-specs'));
  const layer = { format: 'quantized-mesh-1.0', tiles: ['{z}/{x}/{y}.terrain'], available: [[{ startX: 0, startY: 0, endX: 1, endY: 0 }]] };
  const source = await origin((request, response) => {
    const [, name, file] = request.url.split('/');
    if (file === 'layer.json') return response.end(JSON.stringify({ ...layer, extensions: [name] }));
    return old({ url: '/tile.vertexnormals.unknownext.terrain' }, response);
  });
  const route = (path, url) => `[[routes]]\npath = "${path}"\nkind = "quantized-mesh"\nupstream = "${url}"\n`;
  const edge = await serve(route('/old', source.url) + route('/gzip', `${upstream.url}/linnovate-gzip`));
  t.after(() => Promise.all([edge.stop(), source.stop()]));
  await assert.rejects((await provider(`${upstream.url}/linnovate-gzip`)).requestTileGeometry(1, 0, 0));
  for (const path of ['/old/vertexnormals', '/old/octvertexnormals', '/gzip']) {
    for (const rung of [0, 4]) {
      const terrain = await provider(`${edge.url}${path}?rung=${rung}`, { normals: true });
      const tile = await terrain.requestTileGeometry(1, 0, 0);
      assert.equal(tile._encodedNormals.length, 2 * tile._uValues.length, `${path} at rung ${rung}`);
    }
  }
});

test('Chromium draws Mount Taibai whole, thinned and with mixed rungs, with no hole and no dark tile', async (t) => {
  const chromium = await browser();
  // Gives neighbours the finest and the coarsest rung by turns.
  const mixer = await origin((request, response) => {
    const [x, y] = (request.url.match(/\d+/g) ?? []).slice(1).map(Number);
    const location = `${proxy.url}/k/rung-${(x + y) % 2 ? 4 : 0}/taibai${request.url}`;
    response.writeHead(307, { location, 'access-control-allow-origin': '*' }).end();
  });
  t.after(() => Promise.all([chromium.close(), mixer.stop()]));
  const views = { whole: `${proxy.url}/taibai?key=rung-0`, thinned: `${proxy.url}/taibai?key=rung-4`, mixed: mixer.url };
  const found = {};
  for (const [name, url] of Object.entries(views)) {
    const view = { url, target: [107.765, 33.955, 3300], range: 6000, pitch: -35, viewport: { width: 800, height: 600 } };
    const { errors, replies, screenshot } = await drawGlobe(chromium, view);
    if (process.env.TERRAPACE_PICTURES) await writeFile(join(process.env.TERRAPACE_PICTURES, `taibai-${name}.png`), screenshot);
    assert.deepEqual(errors, []);
    const rungs = new Set(replies.map(({ headers }) => headers['terrain-detail']?.match(/rung=(\d)/)[1]));
    assert.equal(rungs.has('4'), name !== 'whole');
    assert.ok(replies.some((reply) => reply.url.includes('/13/')));
    found[name] = survey(screenshot);
  }
  t.diagnostic(JSON.stringify(found));
  for (const { background, dark, pixels } of [found.thinned, found.mixed]) {
    assert.ok(background <= found.whole.background + 2, JSON.stringify(found));
    assert.ok(dark <= found.whole.dark + pixels / 200, JSON.stringify(found));
  }
});
