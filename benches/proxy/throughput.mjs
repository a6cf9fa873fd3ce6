// Requests a second and their p99, with each server in turn on one core.

import assert from 'node:assert/strict';
import { gunzipSync } from 'node:zlib';

import { detail, get, launch, sleep } from '../../tests/interop/support/index.mjs';
import { CLIENT_CORE, SERVER_CORE, nginx, origin, selfSigned, terrapace, tier, varnish } from './servers.mjs';
import { TILES } from './tileset.mjs';
import { HEADERS } from './view.mjs';
import { median, print, spread } from './table.mjs';
import { h2load, wrk } from './wrk.mjs';

/** @typedef {import('./wrk.mjs').Load} Load */
/** @typedef {{ name: string, url: string, rung?: number, load: (url: string) => Promise<Load> }} Case */

const ROUNDS = 5;
const seconds = 3;
/** The tile of the scene that is nearest to 10 kB as sent. */
export const [PATH, TILE] = [...TILES].reduce((a, b) => (Math.abs(a[1].length - 1e4) < Math.abs(b[1].length - 1e4) ? a : b));
/** Each request is looked up among these networks. */
export const NETWORKS = '[[clients]]\ntier = "all"\ncidr = ["127.0.0.0/8", "192.0.2.0/24", "2001:db8::/32"]';

/** @param {string} url */
const plain = (url) => wrk(url, { seconds });

export async function hits() {
  const upstream = await origin(CLIENT_CORE);
  const servers = [
    await nginx(SERVER_CORE, upstream),
    await varnish(SERVER_CORE, upstream),
    await terrapace(SERVER_CORE, upstream, tier(NETWORKS)),
    await terrapace(SERVER_CORE, upstream, tier(`rungs = [1, 4]\n${NETWORKS}`)),
    await terrapace(SERVER_CORE, upstream, tier(`rate = "100Gbit"\n${NETWORKS}`)),
  ];
  const names = ['nginx', 'Varnish', 'terrapace', 'terrapace, rung 1', 'terrapace, with a rate'];
  await compare(names.map((name, n) => ({ name, url: `${servers[n].url}/${PATH}`, rung: n === 3 ? 1 : 0, load: plain })));
  await stop(upstream, ...servers);
}

/** Hits while a process that never sleeps shares the server's core. */
export async function busy() {
  const upstream = await origin(CLIENT_CORE);
  const servers = [await nginx(SERVER_CORE, upstream), await terrapace(SERVER_CORE, upstream, tier(NETWORKS))];
  const [program, ...args] = [...SERVER_CORE, 'sh', '-c', 'while :; do :; done'];
  const spinning = launch(program, args);
  await compare(['nginx', 'terrapace'].map((name, n) => ({ name, url: `${servers[n].url}/${PATH}`, load: plain })));
  await Promise.all([spinning.stop(), stop(upstream, ...servers)]);
}

export async function tls() {
  const [upstream, certificate] = [await origin(CLIENT_CORE), await selfSigned()];
  const servers = [await nginx(SERVER_CORE, upstream, { certificate }), await terrapace(SERVER_CORE, upstream, tier(NETWORKS), { certificate })];
  await compare(['nginx', 'terrapace'].map((name, n) => ({ name, url: `${servers[n].url}/${PATH}`, load: (url) => h2load(url, { seconds }) })));
  await stop(upstream, ...servers);
}

export async function misses() {
  const upstream = await origin(CLIENT_CORE);
  const servers = [
    await nginx(SERVER_CORE, upstream),
    await varnish(SERVER_CORE, upstream),
    await terrapace(SERVER_CORE, upstream, tier(NETWORKS)),
    await terrapace(SERVER_CORE, upstream, tier(NETWORKS), { kind: 'http' }),
  ];
  const names = ['nginx', 'Varnish', 'terrapace, validated as a mesh', 'terrapace, http route'];
  await compare(names.map((name, n) => ({ name, url: `${servers[n].url}/${PATH}`, load: (url) => wrk(url, { seconds, distinct: true }) })));
  await stop(upstream, ...servers);
}

export async function saturated() {
  const upstream = await origin(CLIENT_CORE);
  const server = await terrapace(SERVER_CORE, upstream, tier(NETWORKS));
  const url = `${server.url}/${PATH}`;
  const whileThinning = async () => {
    const thinning = wrk(`${url}?rung=4`, { seconds: seconds + 1, connections: 32, distinct: true });
    await sleep(500);
    const [load] = await Promise.all([plain(url), thinning]);
    // The queue has to empty before the next quiet round.
    await sleep(2000);
    return load;
  };
  await compare([
    { name: 'quiet', url, load: plain },
    { name: '32 tiles waiting to be thinned', url, load: whileThinning },
  ]);
  await stop(upstream, server);
}

/**
 * Interleaves the cases, and prints each one's ratios to the first in the same round.
 * @param {Case[]} cases
 */
async function compare(cases) {
  /** @type {Load[][]} */
  const loads = cases.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [n, each] of cases.entries()) {
      const length = await check(each);
      const load = await each.load(each.url);
      const overhead = load.bytes / load.requests - length;
      assert.ok(overhead > 0 && overhead < 1000, `${each.name} sent ${overhead} bytes a reply beyond the tile`);
      loads[n].push(load);
    }
  }
  /** @param {Load} load */
  const rate = (load) => load.requests / load.seconds;
  print(
    cases.map(({ name }, n) => ({
      Server: name,
      'Requests a second': spread(loads[n].map(rate), 0),
      Ratio: spread(loads[n].map((load, round) => rate(load) / rate(loads[0][round])), 2),
      'p99, ms': Number.isNaN(loads[n][0].p99) ? '' : spread(loads[n].map((load) => load.p99), 2),
      'p99 ratio': Number.isNaN(loads[n][0].p99) ? '' : median(loads[n].map((load, round) => load.p99 / loads[0][round].p99)).toFixed(2),
    })),
  );
}

/**
 * Warms the cache, checks the reply, and gives the length of its body.
 * @param {Pick<Case, 'url' | 'rung'>} each
 */
export async function check({ url, rung = 0 }) {
  const reply = await get(url, { headers: HEADERS, rejectUnauthorized: false });
  assert.equal(reply.status, 200);
  if (rung === 0) assert.ok(reply.plain().equals(gunzipSync(TILE)));
  else assert.equal(detail(reply).rung, rung);
  return reply.body.length;
}

/** @param {import('./servers.mjs').Server[]} servers */
function stop(...servers) {
  return Promise.all(servers.map((server) => server.stop()));
}
