// The links, each between two network namespaces of its own.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

import { root } from '../../tests/interop/support/index.mjs';

/** @type {Record<string, { kbit: number, rtt: number, loss: number }>} Milliseconds, and percent each way. */
export const LINKS = {
  slow: { kbit: 256, rtt: 600, loss: 0 },
  lossy: { kbit: 2000, rtt: 600, loss: 1 },
  near: { kbit: 1000, rtt: 60, loss: 0 },
  fast: { kbit: 50_000, rtt: 0, loss: 0 },
};
export const [SHORE, SHIP] = ['192.0.2.1', '192.0.2.2'];

let opened = 0;

/**
 * `shore` and `ship` are the commands that run a program at either end. The link ends with this process at the latest.
 * @param {string} kind A key of `LINKS`.
 */
export async function openLink(kind) {
  const name = `live-${process.pid}-${opened++}`;
  const options = Object.entries(LINKS[kind]).map(([key, value]) => `--${key}=${value}`);
  // A busy machine must not hold packets up.
  const child = spawn('nice', ['-n', '-10', 'python3', join(root, 'tools/link.py'), name, ...options], { stdio: ['pipe', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  await Promise.race([once(child.stdout, 'data'), closed]);
  if (child.exitCode !== null) throw new Error('tools/link.py did not start: it needs root and /dev/net/tun');
  return {
    shore: ['ip', 'netns', 'exec', `${name}-shore`],
    ship: ['ip', 'netns', 'exec', `${name}-ship`],
    async stop() {
      child.stdin.end();
      await closed;
    },
  };
}
