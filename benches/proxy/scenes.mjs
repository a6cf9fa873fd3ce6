// The time that a whole scene takes, on loopback and across shaped links.

import { join } from 'node:path';

import { root, sleep } from '../../tests/interop/support/index.mjs';
import { link } from './link.mjs';
import { nginx, origin, output, terrapace, tier } from './servers.mjs';
import { print } from './table.mjs';

/** @typedef {{ started: number, tiles: { asked: number, at: number, rung: number, bytes: number }[] }} View */
/**
 * @typedef {object} Setting
 * @property {number} [kbit] The link's rate. Without it the client is on loopback.
 * @property {string} [keys] The client's tier. Without it the proxy is nginx.
 * @property {boolean} [cold]
 */

const SLOW = 'rate = "256kbit"\ntarget = "250ms"';
const AUTO = 'rate = "auto"\ntarget = "250ms"';
const WHOLE = '\nrungs = [0, 0]';
/** A client with this key warms the cache at full speed. */
const WARMER = '[tiers.warmer]\n[[clients]]\ntier = "warmer"\nkeys = ["warm"]';

export async function scene() {
  await report({
    'loopback, whole tiles': { keys: SLOW + WHOLE },
    'loopback, ladder': { keys: SLOW },
  });
  await report({
    '256 kbit link, nginx': { kbit: 256 },
    '256 kbit link, whole tiles': { kbit: 256, keys: SLOW + WHOLE },
    '256 kbit link, ladder': { kbit: 256, keys: SLOW },
    '256 kbit link, ladder, cold cache': { kbit: 256, keys: SLOW, cold: true },
    '256 kbit link, ladder, target 100ms': { kbit: 256, keys: SLOW.replace('250ms', '100ms') },
  });
  await report({ '50 Mbit link, rate 50Mbit': { kbit: 50_000, keys: SLOW.replace('256kbit', '50Mbit') } });
}

export async function auto() {
  await report({
    '256 kbit link, auto, whole tiles': { kbit: 256, keys: AUTO + WHOLE },
    '256 kbit link, auto': { kbit: 256, keys: AUTO },
  });
  await report({ '50 Mbit link, auto': { kbit: 50_000, keys: AUTO } });

  const stage = await prepare({ kbit: 50_000, keys: AUTO });
  const viewing = stage.view(22);
  /** @type {{ kbit: number, at: number }[]} */
  const changes = [];
  for (const kbit of [256, 50_000]) {
    await sleep(kbit === 256 ? 4000 : 10_000);
    await stage.shape?.(kbit);
    changes.push({ kbit, at: Date.now() });
  }
  const { tiles } = await viewing;
  await stage.stop();
  print(
    changes.map(({ kbit, at }) => {
      const after = tiles.filter((tile) => tile.asked > at).sort((a, b) => a.asked - b.asked);
      // Six in a row: one for each connection.
      const followed = after.find((_, n) => after.slice(n, n + 6).every((tile) => (tile.rung === 0) === kbit > 256));
      return { 'Link changes to': `${kbit} kbit`, 'Rungs follow after, s': followed ? ((followed.asked - at) / 1000).toFixed(1) : 'never' };
    }),
  );
}

/** The scene's time against the rate of the link. */
export async function curve() {
  const rates = [128, 256, 512, 1024, 2048, 4096, 8192];
  const views = await measure(rates.flatMap((kbit) => [{ kbit }, { kbit, keys: SLOW.replace('256', String(kbit)) }]));
  const [theirs, ours] = [0, 1].map((which) => rates.map((_, n) => duration(views[2 * n + which])));
  print(rates.map((kbit, n) => ({ 'Link, kbit': kbit, 'nginx, s': theirs[n].toFixed(2), 'terrapace, s': ours[n].toFixed(2), Rungs: rungs(views[2 * n + 1]) })));
}

/** @param {Record<string, Setting>} settings The first is what the others are compared with. */
async function report(settings) {
  const views = await measure(Object.values(settings));
  print(
    Object.keys(settings).map((name, n) => ({
      Setting: name,
      Seconds: duration(views[n]).toFixed(2),
      'Times sooner': (duration(views[0]) / duration(views[n])).toFixed(1),
      'kB of tiles': (views[n].tiles.reduce((sum, tile) => sum + tile.bytes, 0) / 1000).toFixed(0),
      'Tiles at rungs 0 to 4': rungs(views[n]),
    })),
  );
  console.log();
}

/**
 * Each has a link of its own, so the slow ones overlap. They start apart, to leave each other the cores.
 * @param {Setting[]} settings
 */
async function measure(settings) {
  const stages = [];
  for (const setting of settings) stages.push(await prepare(setting));
  const views = [];
  for (const stage of stages) {
    views.push(stage.view());
    await Promise.race([views.at(-1), sleep(6000, undefined, { ref: false })]);
  }
  const result = await Promise.all(views);
  await Promise.all(stages.map((stage) => stage.stop()));
  return result;
}

/** @param {Setting} setting */
async function prepare({ kbit, keys, cold }) {
  const { shore, ship, host, shape } = kbit ? await link(kbit) : { shore: [], ship: [], host: '127.0.0.1', shape: undefined };
  const upstream = await origin(shore);
  const proxy = keys ? await terrapace(shore, upstream, tier(`${keys}\n${WARMER}`), { host }) : await nginx(shore, upstream, { host });
  /**
   * @param {string[]} place
   * @param {string[]} args
   * @returns {Promise<View>}
   */
  const view = async (place, ...args) => JSON.parse(await output(place, ['node', join(root, 'benches/proxy/viewer.mjs'), ...args]));
  if (!cold) await view(shore, keys ? `${proxy.url}/k/warm` : proxy.url, ...(keys ? ['--every-rung'] : []));
  return {
    shape,
    /** @param {number} [seconds] */
    view: (seconds) => view(ship, proxy.url, ...(seconds ? [`--seconds=${seconds}`] : [])),
    stop: () => Promise.all([proxy.stop(), upstream.stop()]),
  };
}

/** @param {View} view */
function duration({ started, tiles }) {
  return (Math.max(...tiles.map((tile) => tile.at)) - started) / 1000;
}

/** @param {View} view */
function rungs({ tiles }) {
  return [0, 1, 2, 3, 4].map((rung) => tiles.filter((tile) => tile.rung === rung).length).join(', ');
}
