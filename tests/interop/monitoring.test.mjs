// The dashboard and the alert rules against a real Prometheus that scrapes the proxy.

import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';

import { exec, freePort, get, launch, root, serve, tempDir, until } from './support/index.mjs';
import { load, tileOrigin, tilePath, tileRoute } from './support/load.mjs';
import { redis } from './support/redis.mjs';

const grafana = join(root, 'grafana');
const dashboard = JSON.parse(readFileSync(join(grafana, 'dashboards/terrapace.json')));
const alerts = readFileSync(join(grafana, 'alerts.yml'), 'utf8');

async function promtool(args, options) {
  const { status, stdout, stderr } = await exec('promtool', args, options);
  assert.equal(status, 0, stdout + stderr);
}

test('the alert rules pass their unit tests, and each rule has one', async () => {
  await promtool(['check', 'rules', join(grafana, 'alerts.yml')]);
  await promtool(['test', 'rules', join(grafana, 'alerts.test.yml')]);
  const tested = readFileSync(join(grafana, 'alerts.test.yml'), 'utf8').match(/(?<=alertname: )\w+/g);
  assert.deepEqual(tested, alerts.match(/(?<=alert: )\w+/g));
});

describe('under mixed traffic', () => {
  const running = [];
  let server, api;

  before(async () => {
    const [store, upstream] = [await redis(), await tileOrigin()];
    running.push(store, upstream);
    server = await serve(`
      default_tier = "public"
      [cache]
      disk = { path = "cache.db" }
      redis = "${store.url}"
      [limits]
      headers = "16KiB"
      [tiers.public]
      rate = "auto"
      [tiers.satellite]
      rate = "256kbit"
      target = "20ms"
      max_level = 12
      [[clients]]
      tier = "satellite"
      keys = ["ship"]
      ${tileRoute(upstream.url)}
      prefetch = true
      ${tileRoute(`http://127.0.0.1:${await freePort()}`, '/gone')}
      [[routes]]
      path = "/tv4f"
      kind = "tv4f"
      upstream = ${JSON.stringify(join(root, 'proto-fixtures/tv4f'))}`);
    const requests = [
      (turn) => [`/t${tilePath(turn)}?key=ship`],
      // So deep that its tolerances are finer than the encoding, and no rung gains.
      (turn) => [`/t/24/0/${turn}.png?rung=4`],
      () => [`/t${tilePath(0)}`],
      () => [`/t${tilePath(0)}?terrapace=refine`],
      () => ['/t/13/0/0.png?key=ship'],
      // The tier has this one's children, so they are prefetched.
      (turn) => [`/t/11/0/${turn}.png?key=ship`],
      () => ['/tv4f/472L633e.tvg?rung=2'],
      () => [`/gone${tilePath(0)}`],
      () => [`/t${tilePath(0)}`, { headers: { padding: 'x'.repeat(17_000) } }],
    ];
    const traffic = load(2, (turn) => {
      const [path, options] = requests[turn % requests.length](turn);
      return get(server.url + path, options);
    });

    const [folder, port] = [tempDir(), await freePort()];
    const scrape = {
      job_name: 'terrapace',
      scrape_interval: '250ms',
      static_configs: [{ targets: [new URL(server.admin).host] }],
    };
    const config = {
      global: { evaluation_interval: '1s' },
      rule_files: [join(grafana, 'alerts.yml')],
      scrape_configs: [scrape],
    };
    writeFileSync(join(folder, 'prometheus.yml'), JSON.stringify(config));
    const flags = {
      'config.file': join(folder, 'prometheus.yml'),
      'storage.tsdb.path': folder,
      'web.listen-address': `127.0.0.1:${port}`,
    };
    running.push(
      server,
      launch(
        'prometheus',
        Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
      ),
      traffic,
    );
    api = async (path, query) =>
      (await get(`http://127.0.0.1:${port}/api/v1/${path}?${new URLSearchParams(query)}`)).json();
    await until(
      async () => (await api('query', { query: 'count_over_time(terrapace_connections[1m]) > 6' })).data.result.length,
      'scrapes',
      60_000,
    );
  });

  after(async () => {
    for (const part of running.reverse()) await part.stop();
  });

  test('promtool finds no fault in /metrics', async () => {
    await promtool(['check', 'metrics'], { input: (await server.metrics()).text });
  });

  test('every query of the dashboard returns numbers', async () => {
    const queries = dashboard.panels.flatMap(({ title, targets = [] }) => targets.map(({ expr }) => [title, expr]));
    assert.ok(queries.length > 30);
    const empty = [];
    for (const [title, expr] of queries) {
      const query = expr.replaceAll('$__rate_interval', '1m').replace(/\$(instance|route|tier)\b/g, '.*');
      const { data, error } = await api('query', { query });
      assert.equal(error, undefined, title);
      if (!data.result.some(({ value }) => Number.isFinite(Number(value[1])))) empty.push(title);
    }
    assert.deepEqual(empty, []);
  });

  test('every variable of the dashboard has values', async () => {
    for (const { name, query } of dashboard.templating.list.filter(({ type }) => type === 'query')) {
      const [, metric, label] = /^label_values\((\w+), (\w+)\)$/.exec(query);
      assert.ok((await api(`label/${label}/values`, { 'match[]': metric })).data.length > 0, name);
    }
  });

  test('the alert rules name real metrics, and notice the failing route', async () => {
    const known = (await api('label/__name__/values')).data;
    assert.deepEqual(
      alerts.match(/terrapace_\w+/g).filter((name) => !known.includes(name)),
      [],
    );
    const raised = async () =>
      (await api('alerts')).data.alerts.map(({ labels }) => `${labels.alertname} ${labels.route}`);
    for (const alert of ['TerrapaceRequestsFailing /gone', 'TerrapaceUpstreamFailing /gone']) {
      await until(async () => (await raised()).includes(alert), alert);
    }
  });
});
