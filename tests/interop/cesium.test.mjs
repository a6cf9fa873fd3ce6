// Unmodified CesiumJS against the proxy, under Node and in Chromium.

import assert from 'node:assert/strict';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { after, test } from 'node:test';

import { generated } from '../generate/index.mjs';
import { drawGlobe, survey } from './cesium/chromium.mjs';
import { tiers, testRungs } from './cesium/rungs.mjs';
import { browser } from './support/browser.mjs';
import { files, origin, serve } from './support/index.mjs';

const upstream = await origin(files(generated('meshes')));
const proxy = await serve(`${tiers()}[[routes]]\npath = "/mountains"\nkind = "quantized-mesh"\nupstream = "${upstream.url}"`);
after(() => Promise.all([proxy.stop(), upstream.stop()]));

testRungs(proxy, 'mountains', upstream.url, { box: [107.68, 33.91, 107.82, 34.0], levels: [2, 8, 11, 13] });

test('Chromium draws mountains whole, thinned and with mixed rungs, with no hole and no dark tile', async (t) => {
  const chromium = await browser();
  // Gives neighbours the finest and the coarsest rung by turns.
  const mixer = await origin((request, response) => {
    const [x, y] = (request.url.match(/\d+/g) ?? []).slice(1).map(Number);
    const location = `${proxy.url}/k/rung-${(x + y) % 2 ? 4 : 0}/mountains${request.url}`;
    response.writeHead(307, { location, 'access-control-allow-origin': '*' }).end();
  });
  t.after(() => Promise.all([chromium.close(), mixer.stop()]));
  const views = { whole: `${proxy.url}/mountains?key=rung-0`, thinned: `${proxy.url}/mountains?key=rung-4`, mixed: mixer.url };
  const found = {};
  for (const [name, url] of Object.entries(views)) {
    const view = { url, target: [107.765, 33.955, 3300], range: 6000, pitch: -35, viewport: { width: 800, height: 600 } };
    const { errors, replies, screenshot } = await drawGlobe(chromium, view);
    if (process.env.TERRAPACE_PICTURES) await writeFile(join(process.env.TERRAPACE_PICTURES, `mountains-${name}.png`), screenshot);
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
