// The ArcGIS Maps SDK, in Chromium, finds GDAL's heights through the proxy.

import assert from 'node:assert/strict';
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { fileURLToPath } from 'node:url';

import { build } from 'esbuild';

import { browser, newPage, repliesBeyond } from '../interop/support/browser.mjs';
import { detail, files, origin, run, serve, start, tempDir } from '../interop/support/index.mjs';
import { assertLikeGdal, MACKAY, POINTS } from './mackay.mjs';

const KEY = 'key-of-the-client-suite';
const RUNGS = [0, 1, 2, 3, 4];
const HERE = fileURLToPath(new URL('.', import.meta.url));
const SDK = `
  export { default as config } from '@arcgis/core/config.js';
  export { default as Multipoint } from '@arcgis/core/geometry/Multipoint.js';
  export { default as ElevationLayer } from '@arcgis/core/layers/ElevationLayer.js';`;

let chromium, site, direct, proxy;

/** A site with a blank page, the SDK as `sdk.js`, and its assets. */
async function siteWithSdk() {
  const folder = tempDir();
  await build({ stdin: { contents: SDK, resolveDir: HERE }, bundle: true, format: 'esm', outfile: join(folder, 'sdk.js') });
  symlinkSync(join(HERE, 'node_modules/@arcgis/core/assets'), join(folder, 'assets'));
  writeFileSync(join(folder, 'index.html'), '<!doctype html><link rel="icon" href="data:,">');
  return origin(files(folder));
}

before(async () => {
  [chromium, site] = await Promise.all([browser(), siteWithSdk()]);
  const folder = join(tempDir(), 'out');
  const { status, stderr } = await run(['convert', MACKAY, folder, '--to', 'esri']);
  assert.equal(status, 0, stderr);
  direct = await start(['serve', '--upstream', MACKAY]);
  const upstreams = { file: MACKAY, server: `${direct.url}/esri`, folder };
  const routes = Object.entries(upstreams).map(([name, upstream]) => `[[routes]]\npath = "/${name}/ImageServer"\nkind = "esri"\nupstream = "${upstream}"`);
  // The SDK sends no query of ours, so each rung is a tier with a key.
  const tiers = RUNGS.map((rung) => `[tiers.r${rung}]\nrungs = [${rung}, ${rung}]\n[[clients]]\ntier = "r${rung}"\nkeys = ["${KEY}-${rung}"]`);
  proxy = await serve(`${[...routes, ...tiers].join('\n')}
    [tiers.coarse]
    max_level = 10
    [[clients]]
    tier = "coarse"
    keys = ["${KEY}"]`);
});
after(() => Promise.all([chromium?.close(), ...[site, direct, proxy].map((server) => server?.stop())]));

/** What `queryElevation` gives at `POINTS` in a new page, and the replies with tiles that it got. */
async function query(url) {
  const { page, errors } = await newPage(chromium);
  const replies = repliesBeyond(page, site.url);
  await page.goto(`${site.url}/index.html`);
  const found = await page.evaluate(
    async ({ url, points }) => {
      const { config, ElevationLayer, Multipoint } = await import('/sdk.js');
      config.assetsPath = `${location.origin}/assets`;
      const places = new Multipoint({ points, spatialReference: { wkid: 4326 } });
      const { geometry, sampleInfo } = await new ElevationLayer({ url }).queryElevation(places, { returnSampleInfo: true });
      return { heights: geometry.points.map(([, , z]) => z), resolutions: sampleInfo.map(({ demResolution }) => demResolution) };
    },
    { url, points: POINTS },
  );
  await page.close();
  assert.deepEqual(errors, []);
  return { ...found, tiles: replies.filter(({ url }) => url.includes('/tile/')) };
}

test("the URL that `serve --upstream` prints gives GDAL's heights", async () => {
  assertLikeGdal((await query(`${direct.url}/esri`)).heights, 1 / 4);
});

for (const upstream of ['file', 'server', 'folder']) {
  test(`from a ${upstream}, heights are GDAL's and each rung holds its bound`, async (t) => {
    const queryAt = (rung) => query(`${proxy.url}/k/${KEY}-${rung}/${upstream}/ImageServer`);
    const whole = await queryAt(0);
    t.diagnostic(assertLikeGdal(whole.heights, 1 / 4));
    for (const rung of RUNGS.slice(1)) {
      const { heights, tiles } = await queryAt(rung);
      const details = tiles.map(detail);
      assert.ok(details.some((stated) => stated.rung === rung));
      const bound = Math.max(...details.map((stated) => stated['max-error']));
      const error = Math.max(...heights.map((height, index) => Math.abs(height - whole.heights[index])));
      t.diagnostic(`rung ${rung} is ${error.toFixed(2)} m from rung 0, and states ${bound} m`);
      assert.ok(error > 0 && error <= bound, `rung ${rung} is ${error} m off, and states ${bound} m`);
    }
  });
}

test("a key in the path gives its tier's deepest level", async () => {
  const { heights, resolutions } = await query(`${proxy.url}/k/${KEY}/server/ImageServer`);
  assert.deepEqual([...new Set(resolutions.map(Math.round))], [153]);
  assert.ok(heights.every((height) => height > 1700 && height < 3700));
});

test('a key in the query of the URL is dropped', async () => {
  const { resolutions } = await query(`${proxy.url}/server/ImageServer?key=${KEY}`);
  assert.deepEqual([...new Set(resolutions.map(Math.round))], [38]);
});
