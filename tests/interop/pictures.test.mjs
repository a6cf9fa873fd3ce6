// Imagery on an `http` route.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';

import { generated } from '../generate/index.mjs';
import { files, get, origin, serve } from './support/index.mjs';
import { layer, numbers } from './support/load.mjs';

test('pictures the size of aerial photographs pass whole, and are cached', async (t) => {
  const upstream = await origin(files(generated('pictures'), { 'cache-control': 'max-age=3600' }));
  const proxy = await serve(`[[routes]]\npath = "/"\nkind = "http"\nupstream = "${upstream.url}"`);
  t.after(() => Promise.all([proxy.stop(), upstream.stop()]));
  let bytes = 0;
  for (const path of numbers(10).flatMap((column) => numbers(10).map((row) => `${column}/${row}.jpg`))) {
    const picture = readFileSync(generated('pictures', path));
    for (const from of ['miss', 'memory']) {
      const reply = await get(`${proxy.url}/${path}`);
      assert.deepEqual([layer(reply), reply.body.equals(picture)], [from, true], path);
    }
    bytes += picture.length;
  }
  // Real ones of the same quality average 11.8 kB.
  assert.ok(Math.abs(bytes / 100 - 11_800) < 1500, `${bytes / 100} bytes a tile`);
});
