// Redis servers on loopback, single or as a Cluster.

import { tempDir } from './files.mjs';
import { freePort, until } from './http.mjs';
import { exec, launch } from './process.mjs';

/**
 * Starts an empty Redis that saves nothing.
 * @param {{ port?: number, password?: string, args?: string[] }} [options]
 */
export async function redis({ port, password, args = [] } = {}) {
  port ??= await freePort();
  const secured = password ? ['--requirepass', password] : [];
  const place = ['--bind', '127.0.0.1', '--port', `${port}`, '--dir', tempDir(), '--save', ''];
  const server = launch('redis-server', [...place, ...secured, ...args]);
  await until(() => /ready to accept connections/i.test(server.stdout()), 'Redis to listen');
  /** @param {...(string | number)} words */
  const ask = async (...words) => {
    const { stdout } = await exec('redis-cli', ['-p', `${port}`, ...words.map(String)], {
      env: { REDISCLI_AUTH: password },
    });
    return stdout.trim();
  };
  const user = password ? `:${encodeURIComponent(password)}@` : '';
  return { ...server, port, url: `redis://${user}127.0.0.1:${port}`, ask };
}

/** Starts a Cluster of three masters. Its `url` names the first. */
export async function cluster() {
  /** @type {Awaited<ReturnType<typeof redis>>[]} */
  const masters = [];
  for (const slots of [
    [0, 5460],
    [5461, 10922],
    [10923, 16383],
  ]) {
    const bus = await freePort();
    const master = await redis({ args: ['--cluster-enabled', 'yes', '--cluster-port', `${bus}`] });
    await master.ask('cluster', 'addslotsrange', ...slots);
    for (const other of masters) await other.ask('cluster', 'meet', '127.0.0.1', master.port, bus);
    masters.push(master);
  }
  for (const master of masters) {
    await until(async () => (await master.ask('cluster', 'info')).includes('cluster_state:ok'), 'the Cluster to form');
  }
  const stop = () => Promise.all(masters.map((master) => master.stop('SIGKILL')));
  return { url: masters[0].url, masters, stop };
}
