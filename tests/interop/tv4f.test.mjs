// The first thing that a user does with an elevation model: convert it, serve it, and scrape it.

import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { before, test } from 'node:test';

import { generated } from '../generate/index.mjs';
import { detail, exec, get, run, start, tempDir } from './support/index.mjs';

const TILE = '472L633h.tvg';
let folder;

before(async () => {
  folder = join(tempDir(), 'out');
  assert.equal((await run(['convert', generated('utm.tif'), folder])).status, 0);
});

function records(tile) {
  const found = [];
  for (let at = 0; at < tile.length; at += tile.readUIntBE(at + 5, 3)) {
    found.push(tile.toString('base64', at, at + tile.readUIntBE(at + 5, 3)));
  }
  return found;
}

test('each rung is a smaller subsequence, held gives the rest, and the metrics count every byte', async (t) => {
  const proxy = await start(['serve', '--upstream', folder, '--rate', '20Mbit', '--admin', '127.0.0.1:0'], { admin: true });
  t.after(() => proxy.stop());
  let [received, saved] = [0, 0];
  const fetch = async (query) => {
    const reply = await get(`${proxy.url}/${TILE}${query}`);
    assert.equal(reply.status, 200);
    received += reply.body.length;
    saved += detail(reply).original - reply.body.length;
    return reply;
  };

  let finer = await fetch('');
  assert.deepEqual(finer.body, readFileSync(join(folder, TILE)));
  const whole = records(finer.body);
  for (const rung of [1, 2, 3, 4]) {
    const reply = await fetch(`?rung=${rung}`);
    const kept = records(reply.body);
    assert.ok(reply.body.length < finer.body.length);
    assert.ok(detail(reply)['max-error'] > detail(finer)['max-error']);
    assert.deepEqual(kept, whole.filter((record) => kept.includes(record)));
    const rest = await fetch(`?held=${rung}&rung=0&of=${encodeURIComponent(reply.headers.etag)}`);
    assert.deepEqual(records(rest.body), whole.filter((record) => !kept.includes(record)));
    finer = reply;
  }

  const metrics = await proxy.metrics();
  assert.equal(metrics.sum('terrapace_sent_bytes_total'), received);
  assert.equal(metrics.sum('terrapace_saved_bytes_total'), saved);
  assert.equal(metrics.sum('terrapace_upstream_requests_total'), 1);
  const verdict = await exec('promtool', ['check', 'metrics'], { input: metrics.text });
  assert.equal(verdict.status, 0, verdict.stderr);
});

test('check and serve agree on a config, and say where it is wrong', async () => {
  const config = join(tempDir(), 'terrapace.toml');
  const route = (upstream) => `[[routes]]\npath = "/"\nkind = "TV4F"\nupstream = ${JSON.stringify(upstream)}\n`;
  writeFileSync(config, route(folder));
  const good = await run(['check', '--config', config]);
  assert.equal(good.status, 0);
  assert.match(good.stderr, /no `default_tier`/);

  for (const [text, message] of [
    [`[tiers.a]\nrate = "256kb"\n${route(folder)}`, /line 2: .*bits or bytes/],
    [`\n${route(join(folder, 'absent'))}`, /line 2: cannot open .*absent/],
  ]) {
    writeFileSync(config, `${text}`);
    const checked = await run(['check', '--config', config]);
    assert.equal(checked.status, 1);
    assert.match(checked.stderr, message);
    assert.equal((await run(['serve', '--config', config])).stderr, checked.stderr);
  }
});
