// `seed` for every route kind, judged by what is served once the upstream is gone.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';

import { generated } from '../generate/index.mjs';
import {
  binary,
  detail,
  files,
  get,
  launch,
  origin,
  run,
  serve,
  start,
  tempDir,
  until,
} from './support/index.mjs';
import { each, layer, numbers, tile, tileOrigin, tileRoute } from './support/load.mjs';
import { redis } from './support/redis.mjs';

const route = (kind, upstream) => `[[routes]]\npath = "/t"\nkind = "${kind}"\nupstream = "${upstream}"\n`;
const diskCache = (size = '1GiB') => `[cache]\ndisk = { path = "${join(tempDir(), 'cache.db')}", size = "${size}" }\n`;
const WORLD = ['--bbox', '-180,-90,180,90'];

function command(toml, args) {
  const config = join(tempDir(), 'terrapace.toml');
  writeFileSync(config, toml);
  return ['seed', '--config', config, '--route', '/t', ...args];
}

async function seed(toml, args) {
  const { status, stdout, stderr } = await run(command(toml, args));
  assert.equal(status, 0, stdout + stderr);
  return stdout.trim();
}

function stopping(t, thing) {
  t.after(() => thing.stop());
  return thing;
}

/** Each tile must come at every rung, the coarsest smaller than the original, with no thinning done now. */
async function assertEveryRung(server, paths) {
  await each(paths, async (path) => {
    const ask = (rung) => get(`${server.url}/t/${path}${path.includes('?') ? '&' : '?'}rung=${rung}`);
    const replies = await each(numbers(5), ask);
    assert.deepEqual(
      replies.map(({ status }) => status),
      Array(5).fill(200),
      path,
    );
    assert.ok(detail(replies[4]).rung > 0 && replies[4].body.length < replies[0].body.length, path);
  });
  assert.equal((await server.metrics()).sum('terrapace_thinning_seconds_count'), 0);
}

/** The column, and the row from the north, of a place in Web Mercator. */
function mercator(level, [longitude, latitude]) {
  const north = Math.asinh(Math.tan((latitude * Math.PI) / 180)) / Math.PI;
  return [longitude / 360 + 0.5, (1 - north) / 2].map((share) => Math.floor(share * 2 ** level));
}

test('a seeded quantized-mesh area is served at every rung with the upstream stopped', async (t) => {
  const folder = generated('meshes');
  const upstream = await origin(files(folder));
  const toml = diskCache() + route('quantized-mesh', upstream.url);
  const summary = await seed(toml, ['--bbox', '107.70,33.93,107.78,33.98', '--levels', '0..13']);
  const fetched = upstream.requests.map(({ url }) => url.slice(1)).filter((path) => path.includes('.terrain'));
  assert.equal(summary, `tiles: ${fetched.length} fetched, 0 already cached, 0 missing upstream`);
  await upstream.stop();

  const server = stopping(t, await serve(toml));
  const { tiles, version } = (await get(`${server.url}/t/layer.json`)).json();
  const path = (z, x, y) => tiles[0].replace(/{(\w+)}/g, (_, name) => ({ z, x, y, version })[name]);
  const wanted = numbers(14).flatMap((z) => {
    const span = (from, to) =>
      numbers(
        Math.floor((to / 180) * 2 ** z) - Math.floor((from / 180) * 2 ** z) + 1,
        Math.floor((from / 180) * 2 ** z),
      );
    return span(287.7, 287.78).flatMap((x) => span(123.93, 123.98).map((y) => path(z, x, y)));
  });
  assert.deepEqual(fetched.sort(), [path(0, 0, 0), ...wanted].sort());
  await assertEveryRung(server, wanted.slice(10));
  for (const coarse of [path(0, 0, 0), ...wanted.slice(0, 10)])
    assert.equal((await get(`${server.url}/t/${coarse}`)).status, 200);
});

describe('tilesets that another server makes from an elevation file', () => {
  const PLACE = [-113.7, 44.0];
  const BOX = ['--bbox', '-113.701,43.999,-113.699,44.001'];
  let source;
  before(async () => (source = await start(['serve', '--upstream', generated('utm.tif')])));
  after(() => source.stop());

  /** Seeds through a relay, stops that, and starts the proxy. */
  async function seeded(t, kind, args, keys = '') {
    const relay = await origin(async (request, response) => {
      const reply = await get(source.url + request.url, { headers: { host: request.headers.host } });
      response.writeHead(reply.status, { 'cache-control': 'max-age=3600' }).end(reply.body);
    });
    const toml = diskCache() + route(kind, `${relay.url}/${kind}`) + keys;
    await seed(toml, [...BOX, ...args]);
    await relay.stop();
    return stopping(t, await serve(toml));
  }

  test('esri: the root, the tilemaps of both clients, and the tiles', async (t) => {
    const server = await seeded(t, 'esri', ['--levels', '6..10']);
    assert.ok((await get(`${server.url}/t/?f=pjson`)).json().tileInfo.lods.length > 11);
    for (const level of numbers(6, 6)) {
      const [column, row] = mercator(level, PLACE);
      for (const side of [Math.min(2 ** level, 128), 32]) {
        const map = await get(
          `${server.url}/t/tilemap/${level}/${row - (row % side)}/${column - (column % side)}/${side}/${side}`,
        );
        assert.equal(
          map.json().data?.[(row % side) * side + (column % side)],
          1,
          `level ${level}: ${map.text().slice(0, 200)}`,
        );
      }
    }
    await assertEveryRung(
      server,
      [9, 10].map((level) => `tile/${level}/${mercator(level, PLACE).reverse().join('/')}`),
    );
  });

  test('terrain-rgb: the TileJSON and the tiles', async (t) => {
    const server = await seeded(t, 'terrain-rgb', ['--levels', '10']);
    assert.deepEqual((await get(`${server.url}/t/tiles.json`)).json().tiles, [`${server.url}/t/{z}/{x}/{y}.png`]);
    await assertEveryRung(server, [`10/${mercator(10, PLACE).join('/')}.png`]);
  });

  test('tms: all three documents and the tiles', async (t) => {
    const server = await seeded(t, 'tms', ['--levels', '10'], 'encoding = "mapbox"');
    let document = (await get(`${server.url}/t/`)).text();
    for (const element of ['TileMapService', 'TileMap']) {
      document = (await get(new RegExp(`<${element} [^>]*href="([^"]+)"`).exec(document)[1])).text();
    }
    const set = /\/t\/([^"]+)"[^>]*order="10"/.exec(document)[1];
    const [x, row] = mercator(10, PLACE);
    await assertEveryRung(server, [`${set}/${x}/${1023 - row}.png`]);
  });

  test('tv4f: the index, and of its tiles only the one in the area', async (t) => {
    const server = await seeded(t, 'tv4f', []);
    const { tiles } = (await get(`${server.url}/t/index.json`)).json();
    const statuses = await each(tiles, async (name) => (await get(`${server.url}/t/${name}`)).status);
    // The place is at 283,530 m east and 4,875,420 m north in zone 12, and tiles are 7,680 m wide.
    assert.deepEqual(
      tiles.filter((_, index) => statuses[index] === 200),
      ['471L634h.tvg'],
    );
    await assertEveryRung(server, ['471L634h.tvg']);
  });
});

test('http: a template names the tiles, and a running proxy finds them on its disk', async (t) => {
  const upstream = await tileOrigin();
  const toml = diskCache() + route('http', upstream.url);
  const server = stopping(t, await serve(toml));
  await seed(toml, ['--bbox', '179,-20,-179,-10', '--levels', '2', '--template', '{z}/{x}/{-y}.png']);
  await upstream.stop();
  assert.deepEqual(upstream.requests.map(({ url }) => url).sort(), ['/2/0/1.png', '/2/3/1.png']);
  const reply = await get(`${server.url}/t/2/3/1.png`);
  assert.deepEqual([layer(reply), reply.body], ['disk', tile('/2/3/1.png')]);
});

test('a seeded Redis serves a node that has no disk', async (t) => {
  const [store, upstream] = [stopping(t, await redis()), await tileOrigin()];
  const toml = `[cache]\nredis = "${store.url}"\n${tileRoute(upstream.url)}`;
  await seed(toml, [...WORLD, '--levels', '0..1']);
  await upstream.stop();
  const server = stopping(t, await serve(toml));
  await until(() => server.stderr().includes('is in use'), 'Redis to be in use');
  await assertEveryRung(server, ['0/0/0.png', '1/0/0.png', '1/0/1.png', '1/1/0.png', '1/1/1.png']);
});

test('the load on the upstream is bounded, and a killed run resumes', async (t) => {
  const seen = { open: 0, most: 0, times: [] };
  const upstream = stopping(
    t,
    await origin((request, response) => {
      if (!request.url.endsWith('.png')) return response.writeHead(404).end();
      seen.most = Math.max(seen.most, ++seen.open);
      seen.times.push(performance.now());
      setTimeout(() => (seen.open--, response.end(tile(request.url))), 20);
    }),
  );
  const toml = diskCache() + tileRoute(upstream.url);
  const args = [...WORLD, '--levels', '0..3', '--concurrency', '3'];
  const first = launch(binary(), command(toml, [...args, '--per-second', '25']));
  await until(() => seen.times.length > 30, 'the run to be under way');
  await first.stop('SIGKILL');
  await until(() => seen.open === 0, 'the upstream to be idle');
  assert.ok(seen.times[30] - seen.times[0] >= (27 * 1000) / 25);

  const [, fetched, cached] = /(\d+) fetched, (\d+) already/.exec(await seed(toml, args)).map(Number);
  assert.ok(cached >= 20 && fetched + cached === 85, `${fetched} fetched, ${cached} cached`);
  assert.ok(seen.most <= 3, `${seen.most} requests at once`);
  assert.match(await seed(toml, args), /0 fetched, 85 already cached/);
});

test('a run that leaves the area unservable fails, and says why', async (t) => {
  const [plain, fleeting] = [
    stopping(t, await tileOrigin()),
    stopping(t, await tileOrigin({ cacheControl: 'no-store' })),
  ];
  const refusing = stopping(
    t,
    await origin((request, response) => response.writeHead(request.url.endsWith('.png') ? 403 : 404).end()),
  );
  const cases = [
    [tileRoute(plain.url), '0', /no cache that outlives/],
    [diskCache() + tileRoute(plain.url, '/other'), '0', /the config has \/other/],
    [diskCache() + route('http', plain.url), '0', /--template/],
    [diskCache() + tileRoute(fleeting.url), '0', /does not allow/],
    [diskCache() + tileRoute(refusing.url), '0..9', /stopped.*403/],
    [diskCache('1MiB') + tileRoute(plain.url), '0..4', /does not fit/],
  ];
  await each(cases, async ([toml, levels, reason]) => {
    const { status, stderr } = await run(command(toml, [...WORLD, '--levels', levels]));
    assert.equal(status, 1, stderr);
    assert.match(stderr, reason);
  });
  assert.ok(refusing.requests.length < 40);
});
