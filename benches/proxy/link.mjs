// A real slow link: two network namespaces, joined by a veth pair with a token bucket filter.

import { spawnSync } from 'node:child_process';

import { output } from './servers.mjs';

/** @type {string[]} */
const namespaces = [];
process.on('exit', () => namespaces.forEach((name) => spawnSync('ip', ['netns', 'delete', name])));

/**
 * Programs run under `shore` reach those under `ship` only through the link.
 * @param {number} kbit
 */
export async function link(kbit) {
  const [shore, ship] = ['shore', 'ship'].map((end) => `terrapace-${process.pid}-${namespaces.length}-${end}`);
  /** @param {string} command */
  const run = (command) => output([], command.split(' '));
  for (const name of [shore, ship]) {
    await run(`ip netns add ${name}`);
    namespaces.push(name);
  }
  await run(`ip -n ${shore} link add wire type veth peer name wire netns ${ship}`);
  for (const [n, name] of [shore, ship].entries()) {
    await run(`ip -n ${name} address add 192.0.2.${n + 1}/24 dev wire`);
    // Whole packets only: a larger bundle would block the filter once its bucket shrinks.
    await run(`ip -n ${name} link set wire up gso_max_segs 1`);
    await run(`ip -n ${name} link set lo up`);
  }
  /**
   * Sets the rate from the shore to the ship. The bucket holds two packets, or 2 ms of a fast link.
   * @param {number} kbit
   */
  const shape = (kbit) => run(`tc -n ${shore} qdisc replace dev wire root tbf rate ${kbit}kbit burst ${Math.max(3100, Math.round(kbit / 4))} limit 150000`);
  await shape(kbit);
  return { shore: ['ip', 'netns', 'exec', shore], ship: ['ip', 'netns', 'exec', ship], host: '192.0.2.1', shape };
}
