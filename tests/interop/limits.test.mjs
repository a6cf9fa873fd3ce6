// Bodies and floods near and beyond the default limits, against a process that may have 1 GiB of memory.
// After each, an ordinary request must succeed.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import http2 from 'node:http2';
import { after, afterEach, before, test } from 'node:test';
import { gzipSync } from 'node:zlib';

import { generated } from '../generate/index.mjs';
import { get, origin, serve } from './support/index.mjs';

const MIB = 1 << 20;
const meshFile = (path) => readFileSync(generated('meshes', path));
const TILE = meshFile('0/1/0.terrain');
const BOMB = gzipSync(Buffer.concat(Array(32).fill(gzipSync(Buffer.alloc(64 * MIB)))));
const FILLER = Buffer.alloc(MIB);
const LAYER = JSON.parse(meshFile('layer.json'));
const ranges = Array.from({ length: 60_000 }, (_, n) => ({ startX: n, startY: n, endX: n + 3, endY: n + 1 }));
// Each is within the limits, and would take gigabytes if every request had a copy of its own.
const LONG = {
  'quantized-mesh/layer.json': JSON.stringify({ ...LAYER, available: [ranges] }),
  'terrain-rgb/tiles.json': JSON.stringify({ tiles: Array(500_000).fill('a') }),
  'tms/a.xml': `<TileMapService>${'<TileMap href="a"/>'.repeat(20_000)}</TileMapService>`,
  'tv4f/index.json': JSON.stringify({ title: 'a'.repeat(8 * MIB) }),
};
let upstream, proxy, ordinary = 0;

function answer(request, response) {
  const { pathname, searchParams } = new URL(request.url, 'http://origin');
  const lying = Buffer.from(TILE);
  lying.writeUInt32LE(0xffffffff, 88);
  const pour = () => response.write(Buffer.alloc(MIB), (error) => error || pour());
  switch (searchParams.get('fault')) {
    case 'bomb': return response.end(BOMB);
    case 'endless': return pour();
    case 'count': return response.end(lying);
    case 'deep': return response.end('['.repeat(100_000));
    case 'long': return response.end(LONG[searchParams.get('name')]);
    case 'silent': return;
    default: return response.end(pathname.endsWith('.json') ? meshFile('layer.json') : TILE);
  }
}

before(async () => {
  upstream = await origin(answer);
  const route = (kind) => `[[routes]]\npath = "/${kind}"\nkind = "${kind}"\nupstream = "${upstream.url}"`;
  const routes = ['quantized-mesh', 'terrain-rgb', 'tms', 'tv4f', 'http'].map(route).join('\n');
  const config = `workers = 2\ntrusted_proxies = ["127.0.0.1"]\nlimits.clients = 1000\n${routes}`;
  // Each core may hold one inflated body, so the cap goes with a number of cores.
  proxy = await serve(config, { under: ['taskset', '-c', '0,1', 'prlimit', `--as=${1024 * MIB}`] });
});

afterEach(async () => {
  assert.equal((await get(`${proxy.url}/quantized-mesh/0/1/0.terrain?v=${ordinary++}&rung=4`)).status, 200);
  assert.equal((await get(`${proxy.admin}/healthz`)).status, 200);
});

after(async () => {
  await upstream.stop();
  assert.equal(await proxy.stop(), 0, proxy.stderr());
});

for (const [fault, path, message] of [
  ['bomb', '0/1/0.terrain', /`limits.inflated`/],
  ['endless', '0/1/0.terrain', /`limits.(body|inflight)`/],
  ['count', '0/1/0.terrain', /4294967295/],
  ['deep', 'layer.json', /`limits.depth`/],
]) {
  test(`24 bodies of the kind "${fault}" at once are each refused with the cause`, async () => {
    const urls = Array.from({ length: 24 }, (_, n) => `${proxy.url}/quantized-mesh/${path}?fault=${fault}&v=${n}`);
    for (const reply of await Promise.all(urls.map((url) => get(url)))) {
      assert.ok([502, 503].includes(reply.status), `${reply.status}`);
      assert.match(reply.text(), message);
    }
  });
}

for (const name of Object.keys(LONG)) {
  test(`400 requests at once for a long ${name} all get it`, async () => {
    const headers = { 'accept-encoding': 'gzip', host: 'h'.repeat(500) };
    const ask = () => get(`${proxy.url}/${name}?fault=long&name=${name}`, { headers });
    const replies = await Promise.all(Array.from({ length: 400 }, ask));
    assert.deepEqual(new Set(replies.map((reply) => reply.status)), new Set([200]), replies[0].text().slice(0, 200));
    assert.ok(replies.every((reply) => reply.body.equals(replies[0].body)));
  });
}

test('HTTP/2 streams are bounded, and a flood of cancelled ones leaves nothing behind', async () => {
  const session = http2.connect(proxy.url).on('error', () => {});
  const [settings] = await once(session, 'remoteSettings');
  assert.equal(settings.maxConcurrentStreams, 128);
  for (let n = 0; n < 5000 && !session.destroyed && !session.closed; n++) {
    const stream = session.request({ ':path': '/http/a?fault=silent' }).on('error', () => {});
    stream.close(http2.constants.NGHTTP2_CANCEL);
    if (n % 100 === 0) await new Promise(setImmediate);
  }
  session.destroy();
  assert.ok(upstream.requests.filter((request) => request.url.includes('silent')).length <= 1);
});

test('bodies that are sent with waiting GET requests are not buffered', async () => {
  const sessions = [];
  for (let n = 0; n < 900; n++) {
    const session = http2.connect(proxy.url).on('error', () => {});
    sessions.push(session);
    const stream = session.request({ ':path': '/http/a?fault=silent' }, { endStream: false }).on('error', () => {});
    await new Promise((resolve) => stream.write(FILLER, resolve));
  }
  assert.equal((await get(`${proxy.admin}/healthz`)).status, 200);
  sessions.forEach((session) => session.destroy());
});

test('a flood of distinct clients and URLs stays within the table and the cache', async () => {
  const agent = new Agent({ keepAlive: true });
  const flood = async (_, lane) => {
    for (let n = 0; n < 250; n++) {
      const headers = { 'x-forwarded-for': `2001:db8:${lane}:${n}::1` };
      assert.equal((await get(`${proxy.url}/http/${lane}/${n}`, { agent, headers })).status, 200);
    }
  };
  await Promise.all(Array.from({ length: 16 }, flood));
  agent.destroy();
  const metrics = await proxy.metrics();
  assert.equal(metrics.sum('terrapace_active_clients'), 1000);
  assert.ok(metrics.samples.length < 1000);
});
