// The offline promise: real clients load a seeded area a month after its upstream has gone.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';

import { Tile } from '../../viewer/tv4f.js';
import { drawGlobe } from './cesium/chromium.mjs';
import { gdal } from './elevation/gdal.mjs';
import { drawTerrain } from './maplibre/index.mjs';
import { browser } from './support/browser.mjs';
import { exec, get, origin, run, serve, start, tempDir, until } from './support/index.mjs';
import { getWhole, layer, tileOrigin, tileRoute } from './support/load.mjs';
import { redis } from './support/redis.mjs';

const CENTRE = [10.05, 46.05];
const HEIGHT = 1500;
const AREA = ['--bbox', '9.9,45.9,10.2,46.2', '--levels', '0..14'];
const VIEW = { target: [...CENTRE, HEIGHT], range: 4000, pitch: -80, points: [CENTRE] };
const DAY = 86_400;

let chromium, dem;
before(async () => {
  // A slope that rises to the east, and is HEIGHT in the middle.
  const row = Array.from({ length: 101 }, (_, column) => HEIGHT + 2 * (column - 50)).join(' ');
  const grid = join(tempDir(), 'slope.asc');
  writeFileSync(grid, `ncols 101\nnrows 101\nxllcenter 10\nyllcenter 46\ncellsize 0.001\n${`${row}\n`.repeat(101)}`);
  dem = join(tempDir(), 'slope.tif');
  await gdal('gdal_translate', ['-a_srs', 'EPSG:4326', '-ot', 'Float32', grid, dem]);
  chromium = await browser();
});
after(() => chromium?.close());

async function succeed(args) {
  const { status, stdout, stderr } = await run(args);
  assert.equal(status, 0, stdout + stderr);
  return stdout + stderr;
}

function seed(toml, args) {
  const config = join(tempDir(), 'terrapace.toml');
  writeFileSync(config, toml);
  return succeed(['seed', '--config', config, '--route', '/t', ...args]);
}

const diskCache = () => `[cache]\ndisk = { path = "${join(tempDir(), 'cache.db')}" }\n`;

/** The environment that `faketime` gives a program. The command itself would not pass signals on. */
async function daysOn(days) {
  const { stdout } = await exec('faketime', ['-m', '-f', '+0', 'printenv', 'LD_PRELOAD']);
  return { LD_PRELOAD: stdout.trim(), FAKETIME: `+${days}d`, FAKETIME_DONT_FAKE_MONOTONIC: '1' };
}

/** Seeds a tileset from an upstream that sends `control`, stops that, and gives the route's URL 30 days on. */
async function aMonthOn(t, { format, kind = format, control, keys = '', args = [] }) {
  const folder = join(tempDir(), 'tiles');
  await succeed(['convert', dem, folder, '--to', format]);
  const source = await start(['serve', '--upstream', folder]);
  t.after(() => source.stop());
  const upstream = await origin(async (request, response) => {
    const { status, headers, body } = await get(source.url + request.url, { headers: { host: request.headers.host } });
    response.writeHead(status, { 'content-type': headers['content-type'] ?? 'text/plain', 'cache-control': control });
    response.end(body);
  });
  const toml = `${diskCache()}[[routes]]\npath = "/t"\nkind = "${kind}"\nupstream = "${upstream.url}"\n${keys}`;
  const said = await seed(toml, [...AREA, '--pin', ...args]);
  assert.match(said, /holds (for 4\d days|with no time limit), and is pinned/);
  assert.doesNotMatch(said, /warning/);
  await upstream.stop();

  const server = await serve(toml, { env: await daysOn(30) });
  t.after(() => server.stop());
  const { date } = (await get(`${server.admin}/metrics`)).headers;
  assert.ok(Date.parse(date) - Date.now() > 29.9 * DAY * 1000, `the proxy's clock says ${date}`);
  return `${server.url}/t`;
}

const PLAIN = { control: 'max-age=60' };
const ARCGIS = { control: 'max-age=0, must-revalidate', keys: 'stale_if_error = "45d"\n' };
const MAPBOX = { control: 'max-age=43200,s-maxage=300', keys: 'stale_if_error = "45d"\n' };

function assertHeight(height) {
  assert.ok(Math.abs(height - HEIGHT) < 5, `${height} m`);
}

function assertShown({ heights, errors, replies }) {
  assert.deepEqual(errors, []);
  assert.deepEqual(
    replies.filter(({ status }) => status >= 500),
    [],
  );
  assertHeight(heights[0]);
}

test('CesiumJS loads quantized-mesh', async (t) => {
  const url = await aMonthOn(t, { format: 'quantized-mesh', ...PLAIN });
  assertShown(await drawGlobe(chromium, { ...VIEW, url }));
});

test('CesiumJS loads an Esri service that must be revalidated', async (t) => {
  const url = await aMonthOn(t, { format: 'esri', ...ARCGIS });
  assertShown(await drawGlobe(chromium, { ...VIEW, url, esri: true, level: 10 }));
});

test("MapLibre loads Terrain-RGB that has Mapbox's lifetimes", async (t) => {
  const url = await aMonthOn(t, { format: 'terrain-rgb', ...MAPBOX });
  assertShown(await drawTerrain(chromium, { source: { url: `${url}/tiles.json` }, center: CENTRE, zoom: 12 }));
});

test('MapLibre loads the tiles of an http route', async (t) => {
  const url = await aMonthOn(t, {
    format: 'terrain-rgb',
    kind: 'http',
    ...PLAIN,
    keys: 'missing_statuses = [404]\n',
    args: ['--template', '{z}/{x}/{y}.png'],
  });
  const source = { tiles: [`${url}/{z}/{x}/{y}.png`], tileSize: 256, maxzoom: 10, bounds: [10, 46, 10.1, 46.1] };
  assertShown(await drawTerrain(chromium, { source, center: CENTRE, zoom: 12 }));
});

test('GDAL loads a Tile Map Service', async (t) => {
  const url = await aMonthOn(t, { format: 'tms', ...PLAIN });
  const service = (await get(/<TileMapService [^>]*href="([^"]+)"/.exec((await get(`${url}/`)).text())[1])).text();
  const map = /<TileMap [^>]*href="([^"]+)"/.exec(service)[1];
  const colours = await gdal('gdallocationinfo', ['-valonly', '-wgs84', map], [CENTRE]);
  const [red, green, blue] = colours.trim().split('\n').map(Number);
  assertHeight((red * 65_536 + green * 256 + blue) / 10 - 10_000);
});

test("the viewer's reader loads TV4F", async (t) => {
  const url = await aMonthOn(t, { format: 'tv4f', ...PLAIN });
  const heights = [];
  for (const name of (await get(`${url}/index.json`)).json().tiles) {
    const reply = await get(`${url}/${name}?rung=0`);
    assert.equal(reply.status, 200, name);
    const { points, triangles } = await new Tile().add(reply.plain());
    for (const corner of new Set(triangles)) heights.push(points[3 * corner + 2]);
  }
  assertHeight(heights.reduce((sum, height) => sum + height) / heights.length);
});

test('--unpin lifts the pins of a route with its upstream gone', async () => {
  const upstream = await tileOrigin();
  const toml = diskCache() + tileRoute(upstream.url);
  await seed(toml, ['--bbox', '-180,-90,180,90', '--levels', '0..1', '--pin']);
  await upstream.stop();
  assert.ok(Number(/unpinned: (\d+)/.exec(await seed(toml, ['--unpin']))[1]) >= 5);
  assert.match(await seed(toml, ['--unpin']), /unpinned: 0 /);
});

test('a node that was stopped follows the purges that it missed, but none from before a seed', async (t) => {
  const [store, upstream] = await Promise.all([redis(), tileOrigin()]);
  t.after(() => Promise.all([store.stop(), upstream.stop()]));
  const config = () => `${diskCache()}redis = "${store.url}"\n${tileRoute(upstream.url)}`;
  const [toml, other] = [config(), await serve(config())];
  t.after(() => other.stop());
  const purge = (prefix) =>
    until(async () => (await get(`${other.admin}/purge?prefix=${prefix}`, { method: 'POST' })).status === 200, 'a purge');
  /** Starts the node, says which layer each of `asks` came from, and stops it. */
  async function visit(...asks) {
    const node = await serve(toml);
    const layers = [];
    for (const ask of asks) layers.push(layer(await ask(node)));
    await node.stop();
    return layers;
  }
  const two = [1, 2].map((number) => (node) => getWhole(node, number));

  assert.deepEqual(await visit(...two), ['miss', 'miss']);
  await purge('/t/12/1/');
  assert.deepEqual(await visit(...two), ['miss', 'disk']);
  assert.deepEqual(await visit(...two), ['disk', 'disk']);

  await purge('/t/');
  await seed(toml, ['--bbox', '-180,-90,180,90', '--levels', '0']);
  assert.deepEqual(await visit((node) => get(`${node.url}/t/0/0/0.png`), two[1]), ['disk', 'miss']);
});
