// What can be checked of deploy/ without systemd running and without a container engine.

import assert from 'node:assert/strict';
import { copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';

import { binary, detail, exec, get, root, run, serve, tempDir, until } from './support/index.mjs';
import { tileOrigin, tilePath } from './support/load.mjs';
import { redis } from './support/redis.mjs';

const deploy = join(root, 'deploy');
const read = (name) => readFileSync(join(deploy, name), 'utf8');
const locally = (toml) =>
  toml.replace('/var/cache/terrapace', tempDir()).replace(/"[\d.]+:(8080|9464)"/g, '"127.0.0.1:0"');

function copy(name, text) {
  const file = join(tempDir(), name);
  writeFileSync(file, text);
  return file;
}

test('systemd finds no fault in the unit, and rates it as well confined', async () => {
  const unit = copy('terrapace.service', read('terrapace.service').replaceAll('/usr/local/bin/terrapace', binary()));
  const verified = await exec('systemd-analyze', ['verify', '--man=no', unit]);
  assert.equal(verified.status, 0, verified.stderr);
  assert.doesNotMatch(verified.stderr, /terrapace\.service/);
  const rated = await exec('systemd-analyze', ['security', '--offline=true', '--threshold=20', unit]);
  assert.equal(rated.status, 0, rated.stdout);
});

test('the example config is accepted without a warning', async () => {
  const { status, stdout, stderr } = await run([
    'check',
    '--config',
    copy('terrapace.toml', locally(read('terrapace.toml'))),
  ]);
  assert.equal(status, 0, stderr);
  assert.doesNotMatch(stdout + stderr, /warning/i);
});

test("the compose file's proxy config serves thinned tiles through both stores", async (t) => {
  const [store, upstream] = [await redis(), await tileOrigin()];
  t.after(() => Promise.all([store.stop(), upstream.stop()]));
  const toml = locally(read('compose/terrapace.toml')).replace('redis://redis:6379', store.url);
  const server = await serve(toml, { env: { UPSTREAM: upstream.url, KIND: 'terrain-rgb', RATE: '256kbit' } });
  t.after(() => server.stop());
  await until(async () => (await server.metrics()).sum('terrapace_cache_up') === 3, 'all three layers to be in use');
  assert.equal(detail(await get(`${server.url}/world${tilePath(0)}?rung=2`)).rung, 2);
});

test("the compose file's Prometheus config is valid", async () => {
  const config = copy('prometheus.yml', read('compose/prometheus.yml'));
  copyFileSync(join(root, 'grafana/alerts.yml'), join(dirname(config), 'alerts.yml'));
  const { status, stdout, stderr } = await exec('promtool', ['check', 'config', config]);
  assert.equal(status, 0, stdout + stderr);
});

test('what the compose file mounts exists, and the image is built from all that cargo needs', () => {
  const mounted = read('compose.yml').match(/(?<=- )\.[^:]+(?=:\/)/g);
  assert.deepEqual(
    mounted.filter((path) => !existsSync(join(deploy, path))),
    [],
  );

  const manifest = readFileSync(join(root, 'Cargo.toml'), 'utf8');
  const copied = read('Dockerfile.dockerignore').match(/(?<=^!).+/gm);
  const needed = ['Cargo.toml', 'Cargo.lock', 'src', ...manifest.match(/(?<=^path = ")[^"]+/gm)];
  assert.deepEqual(
    needed.filter((path) => !copied.some((kept) => path.startsWith(kept))),
    [],
  );
  assert.equal(/FROM rust:([\d.]+)/.exec(read('Dockerfile'))[1], /rust-version = "(.+)"/.exec(manifest)[1]);
});
