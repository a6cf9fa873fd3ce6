// Instructions outside the kernel for one cached hit, which are the same on every machine of a kind.

import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

import { tempDir } from '../../tests/interop/support/index.mjs';
import { nginx, origin, output, terrapace, tier } from './servers.mjs';
import { print } from './table.mjs';
import { NETWORKS, PATH, check } from './throughput.mjs';
import { FIELDS } from './wrk.mjs';

/** @typedef {import('./servers.mjs').Server} Server */

const REQUESTS = 20_000;

export async function instructions() {
  const upstream = await origin([]);
  /** @type {[string, number, (place: string[]) => Promise<Server>][]} A name, the rung that is sent, and the server. */
  const cases = [
    ['nginx', 0, (place) => nginx(place, upstream)],
    ['terrapace', 0, (place) => terrapace(place, upstream, tier(NETWORKS))],
    ['terrapace, rung 1 to a paced client', 1, (place) => terrapace(place, upstream, tier(`rate = "100Gbit"\nrungs = [1, 4]\n${NETWORKS}`))],
  ];
  /** @type {number[]} */
  const counts = [];
  for (const [, rung, start] of cases) counts.push(await count(start, rung));
  print(cases.map(([name], n) => ({ Server: name, 'Instructions a hit': counts[n].toFixed(0), Ratio: (counts[n] / counts[0]).toFixed(2) })));
  await upstream.stop();
}

/**
 * With `TERRAPACE_PROFILES` set, Callgrind's files are left in that folder.
 * @param {(place: string[]) => Promise<Server>} start
 * @param {number} rung
 */
async function count(start, rung) {
  const folder = process.env.TERRAPACE_PROFILES ?? tempDir();
  const server = await start(['valgrind', '-q', '--tool=callgrind', `--callgrind-out-file=${folder}/callgrind.%p`]);
  const url = `${server.url}/${PATH}`;
  /** @param {number} requests */
  const load = async (requests) => {
    const text = await output([], ['h2load', '--h1', '-c64', `-n${requests}`, ...FIELDS, url]);
    assert.match(text, new RegExp(`status codes: ${requests} 2xx`));
  };
  await check({ url, rung });
  await load(1000);
  await output([], ['callgrind_control', '--zero', String(server.pid)]);
  await load(REQUESTS);
  await output([], ['callgrind_control', '--dump', String(server.pid)]);
  await server.stop();
  const dump = readdirSync(folder).find((name) => name === `callgrind.${server.pid}.1`) ?? assert.fail('Callgrind wrote no profile');
  return Number(/^(?:summary|totals): (\d+)/m.exec(readFileSync(join(folder, dump), 'utf8'))?.[1]) / REQUESTS;
}
