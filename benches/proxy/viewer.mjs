// Fetches the scene over six connections, as a browser would, and prints when each tile was whole:
// `viewer.mjs URL [--seconds=N] [--every-rung]`. With `--seconds` it goes round the scene for that long.

import assert from 'node:assert/strict';
import { Agent } from 'node:http';
import { parseArgs } from 'node:util';

import { get } from '../../tests/interop/support/index.mjs';
import { HEADERS, SCENE } from './view.mjs';

const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: { seconds: { type: 'string' }, 'every-rung': { type: 'boolean' } },
});
const queries = values['every-rung'] ? [0, 1, 2, 3, 4].map((rung) => `?rung=${rung}`) : [''];
const urls = queries.flatMap((query) => SCENE.map((path) => `${positionals[0]}/${path}${query}`));
const agent = new Agent({ keepAlive: true, maxSockets: 6 });
const started = Date.now();
/** @type {{ asked: number, at: number, rung: number, bytes: number }[]} */
const tiles = [];
let next = 0;

async function connection() {
  while (values.seconds ? Date.now() - started < Number(values.seconds) * 1000 : next < urls.length) {
    const asked = Date.now();
    const reply = await get(urls[next++ % urls.length], { agent, headers: HEADERS });
    assert.equal(reply.status, 200);
    assert.ok(reply.plain().length > 88);
    const rung = Number(/rung=(\d)/.exec(String(reply.headers['terrain-detail']))?.[1] ?? 0);
    tiles.push({ asked, at: Date.now(), rung, bytes: reply.body.length });
  }
}

await Promise.all(Array.from({ length: 6 }, connection));
agent.destroy();
console.log(JSON.stringify({ started, tiles }));
