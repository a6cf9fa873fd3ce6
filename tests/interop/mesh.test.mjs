// Every sample mesh through the proxy at every rung, judged by meshcheck.mjs, which shares no code with it.

import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { after, before, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { gunzipSync } from 'node:zlib';

import { detail, get, origin, run, sample, serve, start } from './support/index.mjs';

const { compare, decode, levelUnit } = await import(pathToFileURL(sample('../tools/meshcheck.mjs')).href);

const UNITS = [0, 0.5, 1, 2, 4];
const EVERYTHING = 'application/vnd.quantized-mesh;extensions=octvertexnormals-watermask-metadata';
const SCENE = readFileSync(sample('../scenes/taibai.txt'), 'utf8').trim().split('\n');
// Judging is slow, so by default it is done for a share of the tiles.
const JUDGE_ALL = Boolean(process.env.TERRAPACE_JUDGE_ALL);
const agent = new Agent({ keepAlive: true });

const tilesOf = (set) => readdirSync(sample('quantized-mesh', set), { recursive: true }).filter((path) => path.includes('.terrain'));
const route = (path, upstream) => `[[routes]]\npath = "${path}"\nkind = "quantized-mesh"\nupstream = '${upstream}'\n`;

function original(set, path) {
  const bytes = readFileSync(sample('quantized-mesh', set, path));
  return bytes[0] === 0x1f && bytes[1] === 0x8b ? gunzipSync(bytes) : bytes;
}

/** Rungs 0 to 4 of a tile, each no larger than the one before and within its tolerance. */
async function ladder(url, unit, headers = {}) {
  const rungs = [];
  for (const [rung, units] of UNITS.entries()) {
    const reply = await get(`${url}?rung=${rung}`, { agent, headers });
    assert.equal(reply.status, 200, `${url}: ${reply.text()}`);
    const stated = detail(reply)['max-error'] ?? 0;
    assert.ok(stated <= units * unit + 0.05, `${url} states ${stated} m at rung ${rung}`);
    assert.ok(rung === 0 || reply.plain().length <= rungs[rung - 1].tile.length, url);
    rungs.push({ tile: reply.plain(), sent: reply.body.length, rung: detail(reply).rung, stated });
  }
  return rungs;
}

let proxy, singles;

before(async () => {
  // Lone tiles have no address. This gives each whichever a request names.
  singles = await origin((request, response) => {
    const path = request.url.match(/^\/(.*\.terrain(?:\.gz)?)\/\d+\/\d+\/\d+\.terrain$/)?.[1];
    return path ? response.end(readFileSync(sample('quantized-mesh', path))) : response.writeHead(404).end();
  });
  proxy = await serve(route('/sets', sample('quantized-mesh')) + route('/singles', singles.url));
});

after(async () => {
  agent.destroy();
  await Promise.all([proxy?.stop(), singles?.stop()]);
});

for (const [set, stride] of [['tanghaojie-taibai', 30], ['calmound-taiwan', 10], ['linnovate-gzip', 12]]) {
  test(`${set} keeps its bound at every rung`, async () => {
    for (const [i, path] of tilesOf(set).sort().entries()) {
      const address = path.split('/').map((number) => parseInt(number, 10));
      const whole = original(set, path);
      const headers = decode(whole).extensions.size > 0 ? { accept: EVERYTHING } : {};
      const rungs = await ladder(`${proxy.url}/sets/${set}/${path}`, levelUnit(address[0]), headers);
      assert.ok(rungs[0].tile.equals(whole), path);
      if (i % stride !== 0 && !JUDGE_ALL) continue;
      for (const { tile, stated, rung } of rungs.filter(({ rung }, asked) => rung === asked)) {
        const { error, faults } = compare(whole, tile, address);
        assert.deepEqual(faults, [], `${path} at rung ${rung}`);
        assert.ok(error <= 1.02 * stated + 1e-6, `${path} at rung ${rung} is off by ${error} m and states ${stated}`);
      }
    }
  });
}

test('Web Mercator tiles without a layer.json get the Mercator unit and a header on the Earth', async () => {
  let worst = 0;
  for (const path of tilesOf('here-viewer-crater-lake')) {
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
    for (const path of tilesOf(set)) {
      const whole = original(set, path);
      for (const address of whole.length > 1e6 ? [[14, 24300, 10720]] : [[0, 1, 0], [9, 759, 335], [14, 24300, 10720]]) {
        const url = `${proxy.url}/singles/${set}/${path}/${address.join('/')}.terrain`;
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
    const edge = await start(['serve', '--upstream', sample('quantized-mesh', set), '--listen', '127.0.0.1:0']);
    t.after(() => edge.stop());
    const reply = await get(`${edge.url}/${path}?rung=4`);
    assert.equal(detail(reply).rung, rung);
    assert.equal(reply.body.equals(original(set, path)), rung === 0);
  }
});

test('inspect shows the rungs that the proxy serves', async () => {
  const path = 'tanghaojie-taibai/12/6543/2820.terrain';
  const { rungs } = JSON.parse((await run(['inspect', sample('quantized-mesh', path), '--json'])).stdout);
  const served = await ladder(`${proxy.url}/sets/${path}`, levelUnit(12));
  assert.deepEqual(rungs.map(({ vertices }) => vertices), served.map(({ tile }) => decode(tile).u.length));
});
