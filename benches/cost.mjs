// The processor time of a server's work and of a peer's.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';

import { exec, get, root } from '../tests/interop/support/index.mjs';

/**
 * Fetches paths one after another, and gives the server's milliseconds, in steps of ten.
 * @param {{ url: string, pid?: number }} server
 * @param {string[]} paths
 */
export async function costOf({ url, pid }, paths) {
  const spent = () => readFileSync(`/proc/${pid}/stat`, 'utf8').split(' ').slice(13, 15).reduce((sum, ticks) => sum + 10 * Number(ticks), 0);
  const [agent, before] = [new Agent({ keepAlive: true }), spent()];
  for (const path of paths) assert.equal((await get(`${url}/${path}`, { agent })).status, 200, path);
  agent.destroy();
  return spent() - before;
}

/**
 * The milliseconds that a function of `peers.py` takes for these files.
 * @param {string} name
 * @param {string[]} files
 * @param {{ error: number, tiles: number[][] }} [meshes] The error in metres, and the level, column and row of each.
 */
export async function peerCost(name, files, meshes) {
  const options = { input: JSON.stringify({ name, files, ...meshes }), env: { OPENBLAS_NUM_THREADS: '1' } };
  const { status, stdout, stderr } = await exec(join(root, 'target/python/bin/python'), ['-B', join(root, 'benches/peers.py')], options);
  assert.equal(status, 0, stderr);
  return Number(stdout);
}
