// Three nodes that share a real Redis, single and as a Cluster.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';

import { detail, get, serve, sleep, until } from './support/index.mjs';
import { each, getWhole, layer, load, numbers, tileOrigin, tilePath, tileRoute } from './support/load.mjs';
import { cluster, redis } from './support/redis.mjs';

const RATE = 50_000;
const PASSWORD = 'p@ss/word';

const isUp = async (node) => (await node.metrics()).sum('terrapace_cache_up', { layer: 'redis' }) === 1;
const allUp = (nodes) => each(nodes, (node) => until(() => isUp(node), 'Redis to be in use'));
const purge = (node, prefix) => get(`${node.admin}/purge?prefix=${encodeURIComponent(prefix)}`, { method: 'POST' });
const fetches = (upstream, number) => upstream.requests.filter(({ url }) => url === tilePath(number)).length;

async function fleet(url, { delay = 30, size = 3 } = {}) {
  const upstream = await tileOrigin({ delay });
  const toml = `
    [cache]
    disk = { path = "cache.db" }
    redis = "${url}"
    [tiers.slow]
    rate = "${RATE / 1000}kB"
    [[clients]]
    tier = "slow"
    keys = ["ship"]
    ${tileRoute(upstream.url)}`;
  const nodes = await each(numbers(size), () => serve(toml));
  await allUp(nodes);
  return { upstream, nodes, stop: () => Promise.all([upstream, ...nodes].map((part) => part.stop())) };
}

/** Every node asks for the same new tiles at once. */
async function assertFetchedOnce({ upstream, nodes }, from) {
  await each(numbers(24, from), (number) => Promise.all(nodes.map((node) => getWhole(node, number))));
  assert.deepEqual(
    numbers(24, from).map((number) => fetches(upstream, number)),
    Array(24).fill(1),
  );
}

/** Runs `event` while all nodes are asked for old and new tiles, none of which may fail. */
async function underLoad({ nodes }, from, event) {
  const traffic = load(6, (turn) => getWhole(nodes[turn % 3], from + (turn % 2 ? turn % 16 : turn >> 1)));
  const more = (count, done = traffic.done()) => until(() => traffic.done() > done + count, 'requests to be answered');
  try {
    await more(30);
    await event();
    await more(60);
  } finally {
    assert.deepEqual(await traffic.stop(), []);
  }
}

for (const [name, startRedis] of [
  ['one Redis', () => redis({ password: PASSWORD })],
  ['a Cluster', cluster],
]) {
  describe(`three nodes on ${name}`, () => {
    let store, three;
    before(async () => {
      store = await startRedis();
      three = await fleet(store.url);
    });
    after(() => Promise.all([three?.stop(), store?.stop('SIGKILL')]));

    test('fetch a tile once between them', () => assertFetchedOnce(three, 0));

    test('thin a tile once between them', async () => {
      for (const number of numbers(8, 100)) {
        const replies = await each(three.nodes, (node) => get(`${node.url}/t${tilePath(number)}?rung=3`));
        for (const reply of replies) assert.deepEqual([detail(reply).rung, reply.body], [3, replies[0].body]);
      }
      const counts = await each(three.nodes, async (node) =>
        (await node.metrics()).sum('terrapace_thinning_seconds_count'),
      );
      assert.equal(counts[0] + counts[1] + counts[2], 8);
    });

    test('give a client that uses all three its rate, within 15%', async (t) => {
      let bytes = 0;
      const traffic = load(6, async (turn) => {
        const { body, headers } = await getWhole(three.nodes[turn % 3], turn % 24, {
          headers: { 'x-api-key': 'ship' },
        });
        bytes += body.length + Object.entries(headers).flat().join('  ').length;
      });
      await sleep(1500);
      const [start, before] = [performance.now(), bytes];
      await sleep(6000);
      const rate = (bytes - before) / ((performance.now() - start) / 1000);
      assert.deepEqual(await traffic.stop(), []);
      t.diagnostic(`${((100 * rate) / RATE).toFixed(1)}% of the rate`);
      assert.ok(Math.abs(rate / RATE - 1) <= 0.15, `${Math.round(rate)} bytes a second, for a rate of ${RATE}`);
    });

    test('all follow a purge on one, through every layer', async () => {
      const [purged, kept] = [numbers(10, 200), 210];
      for (const node of three.nodes) await each([...purged, kept], (number) => getWhole(node, number));
      // A reply does not wait for the stores.
      const isShared = async (number) =>
        (await each(store.masters ?? [store], (master) => master.ask('keys', `*:record:/t${tilePath(number)}*`))).join(
          '',
        );
      await each(purged, (number) => until(() => isShared(number), 'the tile to be in Redis'));
      const reply = await purge(three.nodes[0], '/t/12/20');
      assert.deepEqual([reply.status, Object.keys(reply.json())], [200, ['memory', 'disk', 'redis']]);
      // Tile 20 of an earlier test may be among them.
      assert.ok(
        Object.values(reply.json()).every((count) => count >= 10),
        reply.text(),
      );

      for (const [index, node] of three.nodes.entries()) {
        await until(async () => layer(await getWhole(node, purged[index])) === 'miss', 'the purge to arrive');
        assert.equal(fetches(three.upstream, purged[index]), 2);
        assert.equal(layer(await getWhole(node, kept)), 'memory');
      }
    });

    test('fail no request when Redis is killed under load, and say so', async () => {
      await underLoad(three, 1000, async () => {
        await (store.masters?.[1] ?? store).stop('SIGKILL');
        await each(three.nodes, (node) => until(async () => !(await isUp(node)), 'Redis to be given up'));
      });
      const reply = await purge(three.nodes[0], '/t/');
      assert.equal(reply.status, 502);
      assert.match(reply.json().redis, /Redis at/);
      for (const node of three.nodes) assert.doesNotMatch(node.stderr() + reply.text(), /p@ss|p%40ss/);
    });
  });
}

test('nodes carry on when Redis hangs or restarts, and come back by themselves', async (t) => {
  let store = await redis();
  t.after(() => store.stop('SIGKILL'));
  const three = await fleet(store.url);
  t.after(() => three.stop());

  await underLoad(three, 1000, async () => {
    store.signal('SIGSTOP');
    await each(three.nodes, (node) => until(async () => !(await isUp(node)), 'Redis to be given up'));
  });
  await store.stop('SIGKILL');
  store = await redis({ port: store.port });
  await allUp(three.nodes);
  await assertFetchedOnce(three, 0);
});

test('a node that was cut off follows the purges that it missed', async (t) => {
  const store = await redis();
  t.after(() => store.stop('SIGKILL'));
  // The commands that the docs list for an ACL.
  const commands =
    'hello ping select cluster|slots hget hset expire multi exec unlink scan xadd xrange eval get set pexpire time';
  const rights = ['~terrapace:*', ...commands.split(' ').map((command) => `+${command}`)];
  const [near, far] = await each(['near', 'far'], async (user) => {
    await store.ask('acl', 'setuser', user, 'on', '>secret', ...rights);
    const one = await fleet(store.url.replace('//', `//${user}:secret@`), { size: 1 });
    t.after(() => one.stop());
    return one.nodes[0];
  });
  await getWhole(far, 1);
  await until(() => store.ask('keys', `terrapace:1:record:/t${tilePath(1)}*`), 'the tile to be shared');
  assert.equal((await far.metrics()).sum('terrapace_cache_errors_total'), 0, far.stderr());

  await store.ask('acl', 'setuser', 'far', 'off');
  await store.ask('client', 'kill', 'user', 'far');
  await until(async () => !(await isUp(far)), 'the node to be cut off');
  // Beside the tiles, the route has stored that there is no TileJSON.
  assert.equal((await purge(near, '/t/12/')).json().redis, 1);
  assert.equal(layer(await getWhole(far, 1)), 'memory');

  await store.ask('acl', 'setuser', 'far', 'on');
  await until(async () => layer(await getWhole(far, 1)) === 'miss', 'the purge to arrive');
});

test('a node that dies with a claim holds the others up only until it lapses', async (t) => {
  const store = await redis();
  t.after(() => store.stop('SIGKILL'));
  const two = await fleet(store.url, { delay: 500, size: 2 });
  t.after(() => two.stop());
  const doomed = getWhole(two.nodes[0], 1).catch(() => {});
  await until(() => fetches(two.upstream, 1), 'the fetch to begin');
  await two.nodes[0].stop('SIGKILL');
  await Promise.all([doomed, getWhole(two.nodes[1], 1)]);
  await until(async () => (await store.ask('keys', 'terrapace:1:claim:*')) === '', 'the claims to go', 2000);
});
