// Generated meshes through the proxy at every rung.

import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, test } from 'node:test';

import { compare, decode, levelUnit } from '../../tools/meshcheck.mjs';
import { generated } from '../generate/index.mjs';
import { assertBound, ladder, original, SCENE } from './mesh/ladder.mjs';
import { run, start } from './support/index.mjs';

const folder = generated('meshes');
// The kind is left to be detected.
const proxy = await start(['serve', '--upstream', folder, '--admin', '127.0.0.1:0'], { admin: true });
after(() => proxy.stop());

test('every tile keeps its bound at every rung, and no rung is rejected', async () => {
  await assertBound(proxy.url, folder, 40);
  assert.equal((await proxy.metrics()).sum('terrapace_rung_fallbacks_total', { reason: 'rejected' }), 0);
});

test('each rung makes the scene smaller, and the last by more than three times', async (t) => {
  const sizes = [0, 0, 0, 0, 0];
  for (const path of SCENE) {
    const rungs = await ladder(`${proxy.url}/${path}`, levelUnit(parseInt(path, 10)), { 'accept-encoding': 'gzip' });
    rungs.forEach(({ sent }, rung) => (sizes[rung] += sent));
  }
  t.diagnostic(`bytes at rungs 0 to 4: ${sizes.join(', ')}`);
  sizes.slice(1).forEach((size, finer) => assert.ok(size < sizes[finer], `${sizes}`));
  assert.ok(sizes[0] > 3 * sizes[4], `${sizes}`);
});

test('the judge notices a tile that is too high, and one that is cut short', () => {
  const [address, whole] = [[12, 6543, 2820], original(folder, '12/6543/2820.terrain')];
  const raised = Buffer.from(whole);
  for (const at of [24, 28]) raised.writeFloatLE(whole.readFloatLE(at) + 10, at);
  assert.ok(Math.abs(compare(whole, raised, address).error - 10) < 0.01);
  assert.ok(compare(whole, whole.subarray(0, -2), address).faults.includes('not one normal per vertex'));
});

test('inspect shows the rungs that the proxy serves', async () => {
  const path = '12/6543/2820.terrain';
  const { rungs } = JSON.parse((await run(['inspect', join(folder, path), '--json'])).stdout);
  const served = await ladder(`${proxy.url}/${path}`, levelUnit(12));
  assert.deepEqual(rungs.map(({ vertices }) => vertices), served.map(({ tile }) => decode(tile).u.length));
});
