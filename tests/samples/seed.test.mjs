// `seed` on another tiler's meshes.

import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { files, origin, run, sample, tempDir } from '../interop/support/index.mjs';

test('below a missing mesh tile nothing is asked for, where tiles carry their own availability', async (t) => {
  const folder = sample('quantized-mesh/calmound-taiwan');
  const upstream = await origin(files(folder));
  t.after(() => upstream.stop());
  assert.equal(JSON.parse(readFileSync(join(folder, 'layer.json'))).metadataAvailability, 10);
  // The set has the Atlantic down to level 4 only.
  const config = join(tempDir(), 'terrapace.toml');
  writeFileSync(config, `cache.disk = { path = "cache.db" }\n[[routes]]\npath = "/t"\nkind = "quantized-mesh"\nupstream = "${upstream.url}"`);
  const area = ['--bbox', '-30,10,-29,11', '--levels', '4..9', '--concurrency', '1'];
  const { status, stdout, stderr } = await run(['seed', '--config', config, '--route', '/t', ...area]);
  assert.equal(status, 0, stdout + stderr);
  assert.deepEqual(
    upstream.requests.map(({ url }) => url.split('/')[1]),
    ['layer.json', '4', '5'],
  );
});
