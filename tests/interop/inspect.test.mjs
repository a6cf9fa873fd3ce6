// `inspect` on URLs, against what the proxy then sends.

import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';

import { generated } from '../generate/index.mjs';
import { detail, files, get, origin, root, run, start } from './support/index.mjs';

test('inspect foretells the bytes and the error of each rung that the proxy sends', async (t) => {
  const server = await start(['serve', '--upstream', generated('utm.tif')]);
  t.after(() => server.stop());
  const url = `${server.url}/tv4f/472L633h.tvg`;
  const { rungs } = JSON.parse((await run(['inspect', '--json', url])).stdout);
  assert.equal(rungs.length, 5);
  for (const { rung, bytes, max_error_m: error } of rungs.slice(1)) {
    const reply = await get(`${url}?rung=${rung}`);
    assert.equal(reply.body.length, bytes);
    assert.ok(Math.abs(detail(reply)['max-error'] - error) < 1, `${reply.headers['terrain-detail']} against ${error}`);
  }
});

test("a URL gives the tile's level, and its query stays out of reports and errors", async (t) => {
  const server = await origin(files(join(root, 'proto-fixtures/quantized-mesh')));
  t.after(() => server.stop());
  const found = await run(['inspect', '--json', `${server.url}/12/1511/3046.terrain?token=secret`]);
  assert.equal(JSON.parse(found.stdout).level, 12);
  assert.match(server.requests[0].url, /\?token=secret$/);
  assert.match(server.requests[0].headers.accept, /octvertexnormals-watermask-metadata/);

  const missing = await run(['inspect', `${server.url}/12/0/0.terrain?token=secret`]);
  assert.equal(missing.status, 1);
  assert.match(missing.stderr, /12\/0\/0\.terrain: .*404/);
  assert.doesNotMatch(found.stdout + missing.stderr, /secret/);
});
