// Mixed traffic on two nodes with disk caches and one Redis, through reloads, purges and Redis restarts:
// `run.mjs [--minutes=60] [--rate=20]`. It fails on a wrong reply, or if memory or descriptors keep rising.

import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';

import { get, serve, sleep, tempDir } from '../../tests/interop/support/index.mjs';
import { redis } from '../../tests/interop/support/redis.mjs';
import { any, Traffic } from './traffic.mjs';
import { config, makeWorld } from './world.mjs';

/** Requests under way beyond which no more are started, so that a busy machine lowers the rate. */
const MOST_OPEN = 200;
const REDIS_ARGS = ['--maxmemory', '48mb', '--maxmemory-policy', 'volatile-lru'];

const { values } = parseArgs({ options: { minutes: { type: 'string', default: '60' }, rate: { type: 'string', default: '20' } } });
const duration = Number(values.minutes) * 60_000;

const world = await makeWorld();
let store = await redis({ args: REDIS_ARGS });
/** @type {(disk: string, depth: number) => string} The budgets are small, so that every layer evicts. */
const nodeConfig = (disk, depth) =>
  config(world.routes, `[cache]\nmemory = "16MiB"\ndisk = { path = "${disk}", size = "48MiB" }\nredis = "${store.url}"\n[limits]\nclients = 1000\ndepth = ${depth}`);
const disks = [0, 1].map(() => join(tempDir(), 'cache.db'));
const nodes = await Promise.all(disks.map((disk) => serve(nodeConfig(disk, 64))));
const reference = await serve(config(world.routes, ''));
const traffic = new Traffic(world, reference.url);

/** @type {Record<string, number>} */
const done = {};
/** @param {string} what */
const count = (what) => (done[what] = (done[what] ?? 0) + 1);
let [checked, wrong] = [0, 0];
/** @param {Error} error */
const fault = (error) => wrong++ < 50 && console.error(`wrong at ${minute()} min: ${error.message}`);
const started = Date.now();
const minute = () => ((Date.now() - started) / 60_000).toFixed(1);

/**
 * @param {number} period In milliseconds.
 * @param {() => unknown} action
 */
async function every(period, action) {
  while (Date.now() + period < started + duration) {
    await sleep(period);
    await action();
  }
}

/** @type {Set<Promise<unknown>>} */
const open = new Set();
function request() {
  if (open.size >= MOST_OPEN) return;
  const exchange = traffic.ask(any(nodes).url).then(count, fault).finally(() => (checked++, open.delete(exchange)));
  open.add(exchange);
}

/** Every fifth config is broken, and must change nothing. */
function reload() {
  const reloads = count('reloads');
  const at = reloads % nodes.length;
  nodes[at].rewrite(reloads % 5 ? nodeConfig(disks[at], 60 + (reloads % 7)) : 'routes = 1');
  nodes[at].signal('SIGHUP');
}

/** Changes an upstream and purges it. If every layer answers, the old pictures must be gone. */
async function purge() {
  count('purges');
  await get(`${any(nodes).admin}/purge?prefix=${any(world.routes).path}/`, { method: 'POST' });
  const edition = ++world.edition;
  const replies = await Promise.all(nodes.map((node) => get(`${node.admin}/purge?prefix=/changing/`, { method: 'POST' })));
  if (replies.every(({ status }) => status === 200)) traffic.oldest = edition;
}

async function restartRedis() {
  count('Redis restarts');
  await store.stop('SIGKILL');
  await sleep(any([100, 3000, 10_000]));
  store = await redis({ port: store.port, args: REDIS_ARGS });
}

/** @type {{ mib: number, descriptors: number }[][]} Of each node, by time. */
const samples = [];
function sample() {
  const now = nodes.map(({ pid }) => ({
    mib: Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024,
    descriptors: readdirSync(`/proc/${pid}/fd`).length,
  }));
  if (samples.push(now) % 10 > 0) return;
  console.log(`| ${[minute(), checked, wrong, ...now.flatMap(({ mib, descriptors }) => [mib.toFixed(0), descriptors])].join(' | ')} |`);
}

console.log(`${world.routes.length} routes, ${world.routes.reduce((sum, { files }) => sum + files.length, 0)} paths\n`);
console.log('| Minute | Exchanges | Wrong | Node 1, MiB | Descriptors | Node 2, MiB | Descriptors |\n|---|---|---|---|---|---|---|');
await Promise.all([
  every(1000 / Number(values.rate), request),
  every(17_000, reload),
  every(29_000, purge),
  every(Math.min(170_000, duration / 3), restartRedis),
  every(duration / 240, sample),
]);
await Promise.all(open);

console.log(`\n${checked} exchanges, ${wrong} wrong: ${JSON.stringify(done)}`);
const rising = [];
for (const [at, node] of nodes.entries()) {
  const metrics = await node.metrics();
  const hits = ['memory', 'disk', 'redis'].map((layer) => `${layer} ${metrics.sum('terrapace_cache_lookups_total', { layer, result: 'hit' })}`);
  console.log(`node ${at + 1}: hits in ${hits.join(', ')}`);
  for (const [figure, slack] of /** @type {const} */ ([['mib', 8], ['descriptors', 8]])) {
    const medians = [0, 1, 2, 3].map((quarter) => {
      const part = samples.slice((quarter * samples.length) / 4, ((quarter + 1) * samples.length) / 4).map((sample) => sample[at][figure]);
      return Math.round(part.sort((a, b) => a - b)[part.length >> 1]);
    });
    console.log(`  median ${figure} by quarter: ${medians.join(', ')}`);
    if (medians[3] > 1.1 * medians[1] + slack) rising.push(`${figure} of node ${at + 1}`);
  }
}
traffic.stop();
const statuses = await Promise.all(nodes.map((node) => node.stop()));
await Promise.all([reference.stop(), store.stop(), world.stop()]);
const panics = nodes.flatMap((node) => node.stderr().match(/.*panicked.*/g) ?? []);
assert.deepEqual({ wrong, rising, panics, statuses }, { wrong: 0, rising: [], panics: [], statuses: [0, 0] });
