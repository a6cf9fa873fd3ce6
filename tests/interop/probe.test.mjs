// What `check --probe` and `serve --upstream` say of an upstream at the start, and that their advice works.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { freePort, get, origin, run, start, tempDir, until } from './support/index.mjs';
import { tile } from './support/load.mjs';

const TILE = '/3/4/4.png';
const dead = `http://127.0.0.1:${await freePort()}`;

/** A server with a TileJSON at `/dem/tiles.json`. It has tiles below `folder`, or the `status` that a request earns. */
async function tileServer(t, { template = (url) => `${url}/dem/{z}/{x}/{y}.png`, folder = '/dem', status = () => 200 } = {}) {
  const server = await origin((request, response) => {
    const { pathname, searchParams } = new URL(request.url, server.url);
    if (pathname === '/dem/tiles.json') {
      return response.end(JSON.stringify({ tilejson: '3.0.0', tiles: [template(server.url)], minzoom: 3, maxzoom: 9, encoding: 'mapbox' }));
    }
    response.statusCode = pathname.startsWith(`${folder}/`) && pathname.endsWith('.png') ? status(searchParams) : 404;
    response.end(response.statusCode === 200 ? tile(pathname.slice(folder.length)) : '');
  });
  t.after(() => server.stop());
  return server;
}

function check(upstream, keys = '', flags = ['--probe']) {
  const config = join(tempDir(), 'terrapace.toml');
  writeFileSync(config, `[[routes]]\npath = "/t"\nkind = "terrain-rgb"\nupstream = "${upstream.url}/dem/tiles.json"\n${keys}`);
  return run(['check', '--config', config, ...flags]);
}

async function serveUpstream(t, upstream) {
  const server = await start(['serve', '--upstream', `${upstream.url}/dem/tiles.json`]);
  t.after(() => server.stop());
  return server;
}

/** Asks for a tile by the template that the proxy hands out. */
async function tileThrough(server) {
  const [template] = (await get(`${server.url}/`)).json().tiles;
  return get(template.replace('/{z}/{x}/{y}.png', TILE));
}

const needsToken = { status: (query) => (query.get('token') === 'secret' ? 200 : 401) };
const misnamed = { template: () => `${dead}/dem/{z}/{x}/{y}.png` };
const elsewhere = { template: (url) => `${url}/cog/{z}/{x}/{y}.png`, folder: '/cog' };

test('check asks the upstream only with --probe, and then for the document and one tile', async (t) => {
  const upstream = await tileServer(t);
  assert.equal((await check(upstream, '', [])).status, 0);
  assert.deepEqual(upstream.requests, []);
  const { status, stdout, stderr } = await check(upstream);
  assert.equal(status, 0, stderr);
  assert.match(stdout, /probe +\/t: served \/t\/3\/\d\/\d\.png/);
  assert.deepEqual(upstream.requests.map(({ url }) => url.split('.').at(-1)), ['json', 'png']);
});

for (const [fault, behaviour, key, value] of [
  ['wants a token', needsToken, 'upstream_query', () => '{ token = "secret" }'],
  ['names itself wrongly', misnamed, 'upstream_aliases', (url) => `{ "${dead}" = "${url}" }`],
  ['has its tiles in another folder', elsewhere, 'also_upstreams', (url) => `["${url}/cog"]`],
]) {
  test(`check --probe fails on an upstream that ${fault}, and the key that it names mends that`, async (t) => {
    const upstream = await tileServer(t, behaviour);
    const failed = await check(upstream);
    assert.equal(failed.status, 1);
    assert.match(failed.stderr, new RegExp(`the route /t: .*\`${key}\``));
    const mended = await check(upstream, `${key} = ${value(upstream.url)}`);
    assert.equal(mended.status, 0, mended.stderr);
  });
}

test('check --probe fails on an upstream that is down, or has no tiles', async (t) => {
  for (const [upstream, cause] of [
    [{ url: dead }, /cannot reach the upstream/],
    [await tileServer(t, { status: () => 404 }), /none of the \d+ tiles that were tried exists/],
  ]) {
    const { status, stderr } = await check(upstream);
    assert.equal(status, 1);
    assert.match(stderr, cause);
  }
});

for (const [fault, behaviour, key] of [
  ['names itself wrongly', misnamed, 'upstream_aliases'],
  ['has its tiles in another folder', elsewhere, 'also_templates'],
]) {
  test(`serve --upstream reaches the tiles of a server that ${fault}, and says how`, async (t) => {
    const server = await serveUpstream(t, await tileServer(t, behaviour));
    await until(() => new RegExp(`WARN.*\`${key}\``).test(server.stderr()), 'the warning');
    const reply = await tileThrough(server);
    assert.deepEqual([reply.status, reply.body], [200, tile(TILE)]);
  });
}

test('serve --upstream warns of a missing token, and keeps serving', async (t) => {
  const server = await serveUpstream(t, await tileServer(t, needsToken));
  await until(() => /WARN.*fails a first try.*token in the URL's query/.test(server.stderr()), 'the warning');
  assert.equal((await get(`${server.url}${TILE}?token=secret`)).status, 200);
});

test('serve --upstream asks no other host, whatever the document names', async (t) => {
  const other = await tileServer(t);
  const server = await serveUpstream(t, await tileServer(t, { template: () => `${other.url}/dem/{z}/{x}/{y}.png`, status: () => 404 }));
  await until(() => /WARN.*fails a first try.*`also_upstreams`/.test(server.stderr()), 'the warning');
  assert.deepEqual(other.requests, []);
});
