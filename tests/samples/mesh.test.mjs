// Other tilers' meshes, with all their quirks, through the proxy at every rung.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, before, test } from 'node:test';

import { compare, levelUnit } from '../../tools/meshcheck.mjs';
import { assertBound, EVERYTHING, JUDGE_ALL, ladder, original, route, SCENE, tilesOf } from '../interop/mesh/ladder.mjs';
import { detail, get, origin, sample, serve, start } from '../interop/support/index.mjs';

const folder = (set) => sample('quantized-mesh', set);

let proxy, lone, singles;

before(async () => {
  // Lone tiles have no address. This gives each whichever a request names. The file is in the query,
  // since the proxy would find the true address in a name such as 9_759_335.terrain.
  singles = await origin((request, response) => {
    const path = new URL(request.url, singles.url).searchParams.get('file');
    return path ? response.end(readFileSync(sample('quantized-mesh', path))) : response.writeHead(404).end();
  });
  proxy = await serve(route('/sets', sample('quantized-mesh')));
  // Some of them lie off the Earth, so this one's count of rejected rungs is kept apart.
  lone = await serve(route('/singles', singles.url));
});

after(async () => {
  await Promise.all([proxy?.stop(), lone?.stop(), singles?.stop()]);
});

for (const [set, stride] of [['tanghaojie-taibai', 30], ['calmound-taiwan', 10], ['linnovate-gzip', 12]]) {
  test(`${set} keeps its bound at every rung`, async () => {
    await assertBound(`${proxy.url}/sets/${set}`, folder(set), stride);
  });
}

test('Web Mercator tiles without a layer.json get the Mercator unit and a header on the Earth', async () => {
  let worst = 0;
  for (const path of tilesOf(folder('here-viewer-crater-lake'))) {
    const unit = 2 * levelUnit(parseInt(path, 10));
    const { tile, stated } = (await ladder(`${proxy.url}/sets/here-viewer-crater-lake/${path}`, unit))[4];
    const [x, y, z] = [0, 8, 16].map((at) => tile.readDoubleLE(at));
    assert.ok(Math.abs((Math.atan2(z, Math.hypot(x, y)) * 180) / Math.PI - 42.8) < 0.5, path);
    worst = Math.max(worst, stated / unit);
  }
  assert.ok(worst > 3);
});

test('lone tiles, with all their quirks, are served at every rung and at any level', async () => {
  for (const set of ['cesium-specs', 'quantized-mesh-tile', 'here-decoder']) {
    for (const path of tilesOf(folder(set))) {
      const whole = original(folder(set), path);
      for (const address of whole.length > 1e6 ? [[14, 24300, 10720]] : [[0, 1, 0], [9, 759, 335], [14, 24300, 10720]]) {
        const url = `${lone.url}/singles/${address.join('/')}.terrain?file=${encodeURIComponent(`${set}/${path}`)}`;
        const { tile, rung, stated } = (await ladder(url, levelUnit(address[0]), { accept: EVERYTHING }))[4];
        // The judge reads no big-endian lengths.
        if (rung === 0 || path.includes('.vertexnormals') || (whole.length > 1e6 && !JUDGE_ALL)) continue;
        const { error, faults } = compare(whole, tile, address);
        assert.deepEqual(faults, [], url);
        assert.ok(error <= 1.02 * stated + 1e-6, `${url} is off by ${error} m and states ${stated}`);
      }
    }
  }
});

test('the Taibai scene is within its size targets, and no rung was rejected', async (t) => {
  const sizes = [0, 0, 0, 0, 0];
  for (const path of SCENE) {
    const url = `${proxy.url}/sets/tanghaojie-taibai/${path}`;
    const rungs = await ladder(url, levelUnit(parseInt(path, 10)), { 'accept-encoding': 'gzip' });
    rungs.forEach(({ sent }, rung) => (sizes[rung] += sent / 1000));
  }
  t.diagnostic(`kB at rungs 0 to 4: ${sizes.map(Math.round).join(', ')}`);
  [460, 275, 150, 100].forEach((most, i) => assert.ok(sizes[i + 1] <= most, `rung ${i + 1} takes ${sizes[i + 1]} kB`));
  assert.equal((await proxy.metrics()).sum('terrapace_rung_fallbacks_total', { reason: 'rejected' }), 0);
});

test('the kind is detected, and heightmaps pass whole', async (t) => {
  for (const [set, path, rung] of [
    ['calmound-taiwan', '9/856/323.terrain', 4],
    ['here-viewer-crater-lake', '10/164/647.terrain', 4],
    ['linnovate-heightmap', '0/1/0.terrain', 0],
  ]) {
    const edge = await start(['serve', '--upstream', folder(set), '--listen', '127.0.0.1:0']);
    t.after(() => edge.stop());
    const reply = await get(`${edge.url}/${path}?rung=4`);
    assert.equal(detail(reply).rung, rung);
    assert.equal(reply.body.equals(original(folder(set), path)), rung === 0);
  }
});
