// The disk cache on its worst days: killed, full, damaged, and pointed at somebody else's file.

import assert from 'node:assert/strict';
import { copyFileSync, existsSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { generated } from '../generate/index.mjs';
import {
  binary,
  detail,
  freePort,
  get,
  launch,
  parseMetrics,
  run,
  serve,
  sleep,
  tempDir,
  until,
} from './support/index.mjs';
import { each, getWhole, layer, load, numbers, tileOrigin, tilePath, tileRoute } from './support/load.mjs';

const config = (file, upstream, size = '64MiB') =>
  `[cache]\ndisk = { path = ${JSON.stringify(file)}, size = "${size}" }\n${tileRoute(upstream.url)}`;
const disk = async (server, name) => (await server.metrics()).sum(`terrapace_cache_${name}`, { layer: 'disk' });
const coarsest = (server, number) => get(`${server.url}/t${tilePath(number)}?rung=4`);

async function setUp(t, options) {
  const upstream = await tileOrigin(options);
  t.after(() => upstream.stop());
  return { upstream, file: join(tempDir(), 'höhen.db') };
}

async function started(t, toml) {
  const server = await serve(toml);
  t.after(() => server.stop('SIGKILL'));
  return server;
}

async function fill(t, toml, count) {
  const server = await started(t, toml);
  await each(numbers(count), (number) => getWhole(server, number));
  assert.equal(await server.stop(), 0);
}

test('after kill -9 in the middle of writes, twenty times over, every tile is whole', async (t) => {
  const { upstream, file } = await setUp(t);
  const reference = await started(t, tileRoute(upstream.url));
  const rungs = new Map();
  const check = async (server, number) => {
    const original = await getWhole(server, number);
    if (!rungs.has(number)) rungs.set(number, (await coarsest(reference, number)).body);
    const thinned = await coarsest(server, number);
    assert.equal(detail(thinned).rung, 4);
    assert.ok(thinned.body.equals(rungs.get(number)), `rung 4 of tile ${number} has wrong bytes`);
    return layer(original);
  };

  let [asked, fromDisk] = [[], 0];
  for (let kills = 0, next = 0; ; kills++) {
    // Small enough for the kills to fall into evictions and checkpoints too.
    const server = await started(t, config(file, upstream, '1MiB'));
    const layers = await each(asked, (number) => check(server, number));
    fromDisk += layers.filter((name) => name === 'disk').length;
    assert.deepEqual([await disk(server, 'up'), await disk(server, 'errors_total')], [1, 0], server.stderr());
    if (kills === 20) break;

    asked = [];
    const writing = load(8, () => (asked.push(next), coarsest(server, next++)));
    await until(() => writing.done() > 16 + kills, 'tiles to be written');
    await server.stop('SIGKILL');
    await writing.stop();
    asked = asked.slice(-24);
  }
  assert.ok(fromDisk >= 40, `only ${fromDisk} tiles came from the disk`);
});

test('with the upstream gone, stale tiles are served from a copy of the one file', async (t) => {
  const { upstream, file } = await setUp(t, { cacheControl: 'max-age=1' });
  await fill(t, config(file, upstream), 10);
  await upstream.stop();
  const copy = join(tempDir(), 'cache.db');
  copyFileSync(file, copy);
  await sleep(1100);
  const server = await started(t, config(copy, upstream));
  for (const number of numbers(10)) assert.equal(layer(await getWhole(server, number)), 'stale');
});

test('a full disk costs hits, not service, and writing resumes when there is room', async (t) => {
  const { upstream } = await setUp(t);
  const [folder, toml] = [tempDir(), join(tempDir(), 'terrapace.toml')];
  const [port, admin] = [await freePort(), await freePort()];
  const listen = `listen = "127.0.0.1:${port}"\nadmin = "127.0.0.1:${admin}"\n`;
  // So little memory that every hit is the disk's.
  writeFileSync(
    toml,
    listen + config(join(folder, 'cache.db'), upstream).replace('[cache]', '[cache]\nmemory = "1KiB"'),
  );
  // A small file system, in a mount namespace that ends with the process.
  const script =
    'mount -t tmpfs -o size=8m none "$1" && head -c 7500000 /dev/zero > "$1/ballast" && exec "$2" serve --config "$3"';
  const child = launch('unshare', ['--map-root-user', '--mount', 'sh', '-c', script, 'sh', folder, binary(), toml]);
  t.after(() => child.stop('SIGKILL'));
  await until(() => child.stdout().includes('admin on') || !child.isRunning(), 'terrapace to listen');
  assert.ok(child.isRunning(), child.stderr());
  const server = {
    url: `http://127.0.0.1:${port}`,
    metrics: async () => parseMetrics((await get(`http://127.0.0.1:${admin}/metrics`)).text()),
  };
  const isOnDisk = async (number) => layer(await getWhole(server, number)) === 'disk';

  await until(() => isOnDisk(0), 'the first tile to be kept');
  await each(numbers(600), (number) => getWhole(server, number));
  await until(() => disk(server, 'errors_total'), 'the disk to fill');
  assert.match(child.stderr(), /disk is full/);
  assert.ok(await isOnDisk(0));

  rmSync(`/proc/${child.pid}/root${folder}/ballast`);
  await until(() => isOnDisk(1000), 'a new tile to be kept');
  assert.ok(await isOnDisk(0));
});

const overwrite = (file, from, to) => writeFileSync(file, readFileSync(file).fill(0xa5, from, to));
const damages = {
  'overwritten in the middle': (file) => overwrite(file, 100_000, 160_000),
  'cut short': (file) => truncateSync(file, Math.floor(statSync(file).size / 2)),
  'without its schema': (file) => overwrite(file, 100, 4096),
};
for (const [name, damage] of Object.entries(damages)) {
  test(`a cache file that is ${name} costs hits, and heals`, async (t) => {
    const { upstream, file } = await setUp(t);
    await fill(t, config(file, upstream), 120);
    damage(file);
    const server = await started(t, config(file, upstream).replace('[cache]', '[cache]\nmemory = "1KiB"'));
    const pass = async () => (await each(numbers(120), (number) => getWhole(server, number))).map(layer);
    assert.ok((await pass()).includes('miss'));
    await until(async () => (await pass()).every((name) => name === 'disk'), 'every tile to be on disk again');
    assert.ok((await disk(server, 'errors_total')) > 0);
  });
}

test('a cache file that is beyond recognition is left alone, and the proxy runs without it', async (t) => {
  const { upstream, file } = await setUp(t);
  await fill(t, config(file, upstream), 10);
  overwrite(file, 0, 4096);
  const before = readFileSync(file);
  const server = await started(t, config(file, upstream));
  await each(numbers(10), (number) => getWhole(server, number));
  assert.equal(await disk(server, 'up'), 0);
  assert.match(server.stderr(), /remove the file/);
  await server.stop();
  assert.ok(readFileSync(file).equals(before));
});

test('a GeoPackage that is named as the cache is refused and not touched', async (t) => {
  const { upstream, file } = await setUp(t);
  const geopackage = readFileSync(generated('coarse.gpkg'));
  writeFileSync(file, geopackage);
  const toml = join(tempDir(), 'terrapace.toml');
  writeFileSync(toml, `listen = "127.0.0.1:0"\n${config(file, upstream)}`);
  for (const command of [['check'], ['serve'], ['seed', '--route', '/t', '--bbox', '0,0,1,1', '--levels', '0']]) {
    const { status, stderr } = await run([...command, '--config', toml]);
    assert.equal(status, 1);
    assert.match(stderr, /höhen\.db.*not a terrapace cache/);
  }
  assert.ok(readFileSync(file).equals(geopackage));
  assert.ok(!existsSync(`${file}-lock`) && !existsSync(`${file}-wal`));
});
