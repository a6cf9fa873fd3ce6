// The CesiumJS module, on the oldest release that it supports and on the newest.

import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { gunzipSync } from 'node:zlib';

import { PNG } from 'pngjs';

import { generated } from '../generate/index.mjs';
import { openGlobe } from './cesium/refining.mjs';
import { browser } from './support/browser.mjs';
import { exec, origin, root, serve, until } from './support/index.mjs';

const CORS = { 'access-control-allow-origin': '*' };
/** As many as a browser opens to one host over HTTP/1.1. */
const CONNECTIONS = 6;
const MOUNTAINS = { target: [107.765, 33.955, 4500], range: 9000, exaggeration: 1.5 };

// Every other mesh has a lake in its northern half.
const LAKE = Buffer.concat([Buffer.from([2, 0, 0, 1, 0]), Buffer.alloc(128 * 256, 255), Buffer.alloc(128 * 256)]);
const LAND = Buffer.from([2, 1, 0, 0, 0, 0]);
const layer = JSON.parse(readFileSync(generated('meshes', 'layer.json')));
const upstream = await origin((request, response) => {
  const [, folder, ...parts] = request.url.split('?')[0].split('/');
  const [, x, y] = parts.map((part) => parseInt(part));
  if (folder === 'pictures') return response.writeHead(200, { ...CORS, 'content-type': 'image/jpeg' }).end(readFileSync(generated('pictures', `${x % 10}/${y % 10}.jpg`)));
  if (parts[0] === 'layer.json') return response.end(JSON.stringify({ ...layer, extensions: [...layer.extensions, 'watermask'] }));
  const stored = readFileSync(generated('meshes', ...parts));
  const mesh = stored[0] === 0x1f && stored[1] === 0x8b ? gunzipSync(stored) : stored;
  response.end(Buffer.concat([mesh, (x + y) % 2 ? LAKE : LAND]));
});
generated('pictures');

const proxy = await serve(`
  [tiers.any]
  [tiers.metered]
  refine = false
  [tiers.capped]
  rungs = [2, 4]
  ${['any', 'metered', 'capped'].map((name) => `[[clients]]\ntier = "${name}"\nkeys = ["${name}"]`).join('\n')}
  [[routes]]
  path = "/meshes"
  kind = "quantized-mesh"
  upstream = "${upstream.url}/meshes"
  [[routes]]
  path = "/esri"
  kind = "esri"
  upstream = "${generated('esri')}"
  [[routes]]
  path = "/pictures"
  kind = "imagery"
  upstream = "${upstream.url}/pictures"
`);
const chromium = await browser();
after(() => Promise.all([chromium.close(), proxy.stop(), upstream.stop()]));

/** Stands for a slow link: all but refinements come at rung 4. Refinements wait in `held` until `release` is called. */
async function slowLink(t) {
  const held = new Set();
  let holding = true;
  const server = await origin((request, response) => {
    const url = new URL(request.url, proxy.url);
    const relay = () => http.get(url, { headers: request.headers }, (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers)));
    if (url.searchParams.get('terrapace') !== 'refine') {
      if (/\d(\.terrain|\.jpg)?$/.test(url.pathname)) url.searchParams.set('rung', '4');
    } else if (holding) {
      held.add(relay);
      return response.on('close', () => held.delete(relay));
    }
    relay();
  });
  t.after(server.stop);
  return {
    url: server.url,
    module: `${server.url}/_terrapace/cesium.js`,
    held,
    refinements: () => server.requests.map(({ url }) => url).filter((url) => url.includes('terrapace=refine')),
    release() {
      holding = false;
      held.forEach((relay) => relay());
    },
  };
}

const sources = (base, query, route = 'meshes') => ({
  terrain: `${base}/${route}?${query}`,
  esri: route === 'esri',
  pictures: `${base}/pictures/{z}/{x}/{y}.jpg?${query}`,
});

const bytesOf = ({ picture }) => Buffer.from(picture.split(',')[1], 'base64');

/** The soft edge of the clamped point can differ by one level of 255. */
function differingPixels(...frames) {
  const [one, other] = frames.map((frame) => PNG.sync.read(bytesOf(frame)).data);
  let count = 0;
  for (let at = 0; at < one.length; at += 4) count += Number([0, 1, 2].some((channel) => Math.abs(one[at + channel] - other[at + channel]) > 1));
  return count;
}

/** Draws a view from whole tiles, and then from thinned ones that are refined. `late` calls the module once those have come. */
async function assertRefines(t, { call, errors, warnings }, view, { route, late = false } = {}) {
  const link = await slowLink(t);
  await call('show', { ...view, ...sources(proxy.url, 'key=any&rung=0', route) });
  await call('load', { drawn: true });
  const whole = await call('observe');

  if (!late) await call('refine', link.module);
  await call('show', { ...view, ...sources(link.url, 'key=any', route) });
  await call('load', { drawn: true });
  const thinned = await call('observe');
  if (late) await call('refine', link.module);
  link.release();
  await call('finish');
  const refined = await call('observe');
  await call('stop');

  for (const [name, frame] of Object.entries(process.env.TERRAPACE_PICTURES ? { whole, thinned, refined } : {})) {
    writeFileSync(join(process.env.TERRAPACE_PICTURES, `refine-${t.name.replace(/\W+/g, '-')}-${name}.png`), bytesOf(frame));
  }
  assert.deepEqual([errors, warnings], [[], []]);
  assert.ok(differingPixels(thinned, whole) > 1000);
  assert.equal(differingPixels(refined, whole), 0);
  assert.ok(refined.bare.length > 2);
  assert.ok(Math.max(...refined.bare) <= Math.max(...whole.bare, ...thinned.bare), `magenta pixels by frame: ${refined.bare}`);
  assert.deepEqual(refined.heights, whole.heights);
  // CesiumJS clamps to the deepest real tile that it has drawn, and not to those that it cuts from one.
  const [ground, slack] = [whole.heights[1], whole.upsampled ? 30 : 0.001];
  assert.notEqual(refined.clamped, thinned.clamped);
  assert.ok(Math.abs(refined.clamped - ground) < slack, `the point is at ${refined.clamped} m, not ${ground} m`);
  assert.deepEqual(refined.reports.at(-1), { loading: false, tiles: 0, bytes: 0, error: 0, psnr: Infinity });
  assert.equal(new Set(link.refinements()).size, link.refinements().length, 'no tile is refined twice');
  return { whole, thinned, refined };
}

for (const library of ['cesium', 'cesium-newest']) {
  test(`${library} ends with the frame and the heights of whole tiles, and shows no hole on the way`, async (t) => {
    const globe = await openGlobe(t, chromium, library);

    await t.test(`${library}: exaggerated meshes with normals, water and pictures`, async (t) => {
      const { whole, thinned } = await assertRefines(t, globe, MOUNTAINS);
      assert.ok(whole.watery);
      assert.deepEqual([...whole.bare, ...thinned.bare].filter(Boolean), []);
      assert.ok(Math.abs(thinned.clamped - whole.clamped) > 0.1);
      const { tiles, bytes, error, psnr } = thinned.reports.at(-1);
      assert.ok(tiles > 8 && bytes > 50_000 && error > 0.1 && psnr < 45, JSON.stringify(thinned.reports.at(-1)));
    });

    await t.test(`${library}: Esri terrain beyond its deepest level, loaded before the call`, async (t) => {
      const view = { target: [86.9, 28.05, 7000], range: 3000, pitch: -90 };
      const { whole, thinned } = await assertRefines(t, globe, view, { route: 'esri', late: true });
      assert.ok(whole.upsampled);
      assert.notDeepEqual(thinned.heights, whole.heights);
    });

    await t.test(`${library}: the whole globe, whose pictures are reprojected`, async (t) => {
      const { whole } = await assertRefines(t, globe, { target: [107.765, 33.955, 0], range: 9e6, pitch: -90 });
      assert.ok(whole.reprojected);
    });
  });
}

test('the module keeps to what the camera, the tier and the application want', async (t) => {
  const { page, call, errors, warnings } = await openGlobe(t, chromium, 'cesium-newest');

  async function begin(t, key, others = {}) {
    const link = await slowLink(t);
    await call('refine', link.module);
    await call('show', { ...MOUNTAINS, ...sources(link.url, `key=${key}`), ...others });
    await call('load');
    await until(() => link.held.size === CONNECTIONS, 'refinements on every connection');
    return link;
  }

  await t.test('a new view aborts refinements, and so does stop, which restores the limits', async (t) => {
    const link = await begin(t, 'any');
    const first = [...link.held];
    assert.deepEqual((await call('observe')).limits, { [new URL(link.url).host]: 100, descendants: 1000 });
    await call('look', { ...MOUNTAINS, range: 7000, pitch: -40 });
    await call('load');
    await until(() => link.held.size === CONNECTIONS && !first.some((relay) => link.held.has(relay)), 'other refinements to replace the first');
    await call('stop');
    await call('load');
    await until(() => link.held.size === 0, 'the refinements to be aborted');
    assert.deepEqual((await call('observe')).limits, { descendants: 20 });
  });

  await t.test('a tier with refine = false is asked no further', async (t) => {
    const link = await begin(t, 'metered');
    link.release();
    await call('finish');
    await call('stop');
    assert.ok(link.refinements().length <= 16, `${link.refinements().length} requests`);
    assert.ok((await call('observe')).reports.at(-1).error > 0);
  });

  await t.test("a tier's finest rung is the end, and another server's pictures are left alone", async (t) => {
    const link = await begin(t, 'capped', { pictures: `${upstream.url}/pictures/{z}/{x}/{y}.jpg` });
    const before = (await call('observe')).reports.at(-1).error;
    link.release();
    await call('finish');
    await call('stop');
    const { error } = (await call('observe')).reports.at(-1);
    assert.ok(error > 0 && error < before, `from ${before} to ${error} px`);
    assert.equal(new Set(link.refinements()).size, link.refinements().length);
    assert.deepEqual(upstream.requests.filter(({ url }) => url.includes('terrapace')), []);
  });

  await t.test('a CesiumJS that lacks a private field gets one warning, and draws on', async (t) => {
    const link = await slowLink(t);
    assert.deepEqual(warnings, []);
    await page.evaluate(() => (globalThis.Cesium = { ...globalThis.Cesium, GlobeSurfaceTile: undefined }));
    await call('refine', link.module);
    await call('look', { ...MOUNTAINS, range: 7000 });
    await call('load');
    assert.equal(warnings.length, 1);
    assert.deepEqual((await call('observe')).limits, { descendants: 20 });
  });

  assert.deepEqual(errors, []);
});

test('npm packs the module with its types', async () => {
  const { stdout } = await exec('npm', ['pack', '--dry-run', '--json'], { cwd: join(root, 'clients/cesium') });
  const packed = JSON.parse(stdout)[0].files.map(({ path }) => path);
  assert.deepEqual(packed.sort(), ['README.md', 'cesium.js', 'package.json', 'types.d.ts']);
});
