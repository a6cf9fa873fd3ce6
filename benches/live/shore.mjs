// The far end of a link: the origin, the server under test, and the filling of its cache.

import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { exec, launch, serve, tempDir, until } from '../../tests/interop/support/index.mjs';
import { SHIP, SHORE } from './link.mjs';

/** @typedef {string[]} Place The command that runs a program in the shore's namespace. */
/** @typedef {{ certFile: string, keyFile: string }} Certificate */

const ADDRESS = `${SHORE}:443`;
export const URL_OF_SERVER = `https://${SHORE}`;
/** For each rung, an address on the shore that terrapace gives only that rung. */
export const WARMERS = [0, 1, 2, 3, 4].map((rung) => `127.0.1.${rung + 1}`);

/**
 * @param {Place} place
 * @param {string} folder
 */
export async function origin([program, ...place], folder) {
  const child = launch(program, [...place, process.execPath, fileURLToPath(new URL('origin.mjs', import.meta.url)), folder]);
  await until(() => child.stdout() || !child.isRunning(), 'the origin');
  if (!child.isRunning()) throw new Error(`the origin did not start:\n${child.stderr()}`);
  return { url: child.stdout().trim(), stop: child.stop };
}

/**
 * One process with no master, so that nothing outlives it.
 * @param {Place} place
 * @param {string} upstream
 * @param {Certificate} certificate
 */
export async function nginx([program, ...place], upstream, { certFile, keyFile }) {
  const path = tempDir();
  const config = `daemon off; master_process off; pid ${path}/pid; error_log stderr crit; events {}
    http { access_log off; tcp_nodelay on; keepalive_requests 1000000; keepalive_timeout 600s;
      proxy_cache_path ${path}/cache keys_zone=tiles:10m inactive=1d use_temp_path=off;
      server { listen ${ADDRESS} ssl http2; ssl_protocols TLSv1.3; ssl_certificate ${certFile}; ssl_certificate_key ${keyFile};
        location / { proxy_pass ${upstream}; proxy_http_version 1.1; proxy_cache tiles; proxy_cache_lock on; } } }`;
  writeFileSync(join(path, 'nginx.conf'), config);
  const child = launch(program, [...place, 'nginx', '-c', join(path, 'nginx.conf')]);
  await until(() => existsSync(join(path, 'pid')) || !child.isRunning(), 'nginx');
  if (!child.isRunning()) throw new Error(`nginx did not start:\n${child.stderr()}`);
  return child;
}

/**
 * @param {Place} place
 * @param {string} upstream
 * @param {Certificate} certificate
 * @param {{ tier: string[], route: string[], imageryKind: string }} keys Lines of TOML for the ship's tier and for each route.
 */
export function terrapace(place, upstream, { certFile, keyFile }, { tier, route, imageryKind }) {
  /** @type {(name: string, address: string, keys: string[]) => string[]} */
  const client = (name, address, keys) => [`[tiers.${name}]`, ...keys, '[[clients]]', `tier = "${name}"`, `cidr = ["${address}/32"]`];
  /** @type {(name: string, kind: string) => string[]} */
  const routeTo = (name, kind) => ['[[routes]]', `path = "/${name}"`, `kind = "${kind}"`, `upstream = "${upstream}/${name}"`, ...(kind === 'http' ? [] : route)];
  const lines = [
    `listen = "${ADDRESS}"`,
    `tls = { cert = "${certFile}", key = "${keyFile}" }`,
    ...client('ship', SHIP, tier),
    ...WARMERS.flatMap((address, rung) => client(`rung${rung}`, address, [`rungs = [${rung}, ${rung}]`])),
    ...routeTo('terrain', 'quantized-mesh'),
    ...routeTo('imagery', imageryKind),
    ...routeTo('heights', 'terrain-rgb'),
  ];
  return serve(lines.join('\n'), { under: place });
}

/**
 * Makes a browser's requests from each of these addresses on the shore.
 * @param {Place} place
 * @param {import('./types.mjs').Exchange[]} exchanges
 * @param {string[]} addresses
 */
export async function warm([program, ...place], exchanges, addresses) {
  const found = exchanges.filter(({ status }) => status === 200);
  for (const address of addresses) {
    for (const accept of new Set(found.map((each) => each.accept))) {
      const urls = found.filter((each) => each.accept === accept).map(({ path, query }) => `url = "${URL_OF_SERVER}${path}${query}"\noutput = /dev/null\n`);
      const headers = [`Accept: ${accept}`, 'Accept-Encoding: gzip, deflate, br, zstd', 'Origin: http://127.0.0.1', 'Sec-Fetch-Site: cross-site'];
      const options = ['-sSfk', '--noproxy', '*', '--fail-early', '--interface', address, ...headers.flatMap((header) => ['-H', header]), '-K', '-'];
      const { status, stderr } = await exec(program, [...place, 'curl', ...options], { input: urls.join('') });
      if (status !== 0) throw new Error(`the cache could not be warmed: ${stderr}`);
    }
  }
}
