// A mesh's rungs as the proxy serves them, judged by meshcheck.mjs, which shares no code with it.

import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';

import { compare, decode, levelUnit } from '../../../tools/meshcheck.mjs';
import { detail, get, root } from '../support/index.mjs';

const UNITS = [0, 0.5, 1, 2, 4];
export const EVERYTHING = 'application/vnd.quantized-mesh;extensions=octvertexnormals-watermask-metadata';
export const SCENE = readFileSync(join(root, 'tools/scene.txt'), 'utf8').trim().split('\n');
// Judging is slow, so by default it is done for a share of the tiles.
export const JUDGE_ALL = Boolean(process.env.TERRAPACE_JUDGE_ALL);
const agent = new Agent({ keepAlive: true });

export const tilesOf = (folder) => readdirSync(folder, { recursive: true }).filter((path) => path.includes('.terrain'));
export const route = (path, upstream) => `[[routes]]\npath = "${path}"\nkind = "quantized-mesh"\nupstream = '${upstream}'\n`;

export function original(folder, path) {
  const bytes = readFileSync(join(folder, path));
  return bytes[0] === 0x1f && bytes[1] === 0x8b ? gunzipSync(bytes) : bytes;
}

/** Rungs 0 to 4 of a tile, each no larger than the one before and within its tolerance. */
export async function ladder(url, unit, headers = {}) {
  const rungs = [];
  for (const [rung, units] of UNITS.entries()) {
    const reply = await get(`${url}${url.includes('?') ? '&' : '?'}rung=${rung}`, { agent, headers });
    assert.equal(reply.status, 200, `${url}: ${reply.text()}`);
    const stated = detail(reply)['max-error'] ?? 0;
    assert.ok(stated <= units * unit + 0.05, `${url} states ${stated} m at rung ${rung}`);
    assert.ok(rung === 0 || reply.plain().length <= rungs[rung - 1].tile.length, url);
    rungs.push({ tile: reply.plain(), sent: reply.body.length, rung: detail(reply).rung, stated });
  }
  return rungs;
}

/** Fetches every tile of `folder` from `url` at every rung, and judges one in `stride`. */
export async function assertBound(url, folder, stride) {
  for (const [i, path] of tilesOf(folder).sort().entries()) {
    const address = path.split('/').map((number) => parseInt(number, 10));
    const whole = original(folder, path);
    const headers = decode(whole).extensions.size > 0 ? { accept: EVERYTHING } : {};
    const rungs = await ladder(`${url}/${path}`, levelUnit(address[0]), headers);
    assert.ok(rungs[0].tile.equals(whole), path);
    if (i % stride !== 0 && !JUDGE_ALL) continue;
    for (const { tile, stated, rung } of rungs.filter(({ rung }, asked) => rung === asked)) {
      const { error, faults } = compare(whole, tile, address);
      assert.deepEqual(faults, [], `${path} at rung ${rung}`);
      assert.ok(error <= 1.02 * stated + 1e-6, `${path} at rung ${rung} is off by ${error} m and states ${stated}`);
    }
  }
}
