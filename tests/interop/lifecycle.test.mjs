// Reload and shutdown, while requests are in flight.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { test } from 'node:test';

import { get, serve, until } from './support/index.mjs';
import { getWhole, layer, load, numbers, tile, tileOrigin, tilePath, tileRoute } from './support/load.mjs';

const paced = (rate) => `default_tier = "slow"\n[tiers.slow]\nrate = "${rate}"\n`;

test('reloads under load fail no request and keep the cache, and a bad file changes nothing', async (t) => {
  const upstream = await tileOrigin({ delay: 20 });
  const server = await serve(paced('1MB') + tileRoute(upstream.url));
  const agent = new http.Agent({ keepAlive: true });
  const traffic = load(8, (turn) => getWhole(server, turn % 2 ? 0 : turn, turn % 3 ? { agent } : {}));
  t.after(() => traffic.stop().then(() => (agent.destroy(), Promise.all([server.stop(), upstream.stop()]))));
  const reload = async (toml, result, count) => {
    const done = traffic.done();
    await until(() => traffic.done() > done + 8, 'requests to be answered');
    server.rewrite(toml);
    server.signal('SIGHUP');
    await until(
      async () => (await server.metrics()).sum('terrapace_reloads_total', { result }) === count,
      'the reload',
    );
  };
  const status = async (route) => (await get(`${server.url}${route}${tilePath(0)}`)).status;

  for (const round of numbers(10, 1)) {
    await reload(
      paced(`${round}MB`) + tileRoute(upstream.url) + tileRoute(upstream.url, `/round${round}`),
      'ok',
      round,
    );
    assert.deepEqual([await status(`/round${round}`), await status(`/round${round - 1}`)], [200, 404]);
  }
  await reload(paced('fast') + tileRoute(upstream.url), 'error', 1);
  assert.equal(await status('/round10'), 200);
  assert.match(server.stderr(), /line \d+/);

  assert.deepEqual(await traffic.stop(), []);
  // Once for the first route, and once for each of the ten that came and went.
  assert.equal(upstream.requests.filter(({ url }) => url === tilePath(0)).length, 11);
});

test('SIGTERM lets every request in flight end, over HTTP/1.1 and HTTP/2, and keeps its tile', async (t) => {
  const upstream = await tileOrigin({ delay: 300 });
  const toml = `${paced('50kB')}[cache]\ndisk = { path = "cache.db" }\n${tileRoute(upstream.url)}`;
  const server = await serve(toml);
  const client = http2.connect(server.url);
  t.after(() => (client.destroy(), Promise.all([server.stop(), upstream.stop()])));
  const overHttp2 = async (number) => {
    const stream = client.request({ ':path': `/t${tilePath(number)}?rung=0` });
    assert.equal((await once(stream, 'response'))[0][':status'], 200);
    assert.deepEqual(Buffer.concat(await stream.toArray()), tile(tilePath(number)));
  };
  const replies = Promise.all(numbers(32).map((number) => (number % 2 ? overHttp2(number) : getWhole(server, number))));
  await until(() => upstream.requests.filter(({ url }) => url.endsWith('.png')).length === 32, 'all requests to be in flight');

  server.signal('SIGTERM');
  await until(async () => (await get(`${server.admin}/readyz`)).status === 503, 'the node to say that it is leaving');
  await assert.rejects(get(server.url), { code: 'ECONNREFUSED' });
  await replies;
  assert.equal(await server.exited, 0);

  const next = await serve(
    toml.replace('cache.db', server.config.replace('terrapace.toml', 'cache.db')).replace('50kB', '50MB'),
  );
  t.after(() => next.stop());
  for (const number of numbers(32)) assert.equal(layer(await getWhole(next, number)), 'disk');
});
