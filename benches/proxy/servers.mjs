// The servers under test and their origin, each started from a config that is written here.

import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

import { binary, exec, freePort, launch, tempDir, until } from '../../tests/interop/support/index.mjs';
import { LAYER, TILES } from './tileset.mjs';

/** @typedef {{ url: string, pid: number, stop: () => Promise<unknown> }} Server */
/** @typedef {string[]} Place The command that a program is run under, such as `taskset -c 0`. */

export const SERVER_CORE = ['taskset', '-c', '0'];
export const CLIENT_CORE = ['taskset', '-c', '1'];

/** A scratch folder that workers can reach after they have dropped their privileges. */
function folder() {
  const path = tempDir();
  for (const each of [dirname(path), path]) chmodSync(each, 0o755);
  return path;
}

/**
 * @param {Place} place
 * @param {string[]} command
 * @param {string} url
 * @returns {Promise<Server>}
 */
async function spawn(place, command, url) {
  const [program, ...args] = [...place, ...command];
  const child = launch(program, args);
  const [prober, ...probe] = [...place, 'bash', '-c', `: </dev/tcp/${new URL(url).hostname}/${new URL(url).port}`];
  await until(async () => !child.isRunning() || (await exec(prober, probe)).status === 0, command[0]);
  if (!child.isRunning()) throw new Error(`${command[0]} did not start:\n${child.stderr()}`);
  return { url, pid: child.pid ?? 0, stop: child.stop };
}

/**
 * One process with no master, so that nothing outlives it.
 * @param {Place} place
 * @param {string} url
 * @param {(folder: string) => string} http
 */
function runNginx(place, url, http) {
  const path = folder();
  const config = `daemon off; master_process off; pid ${path}/pid; error_log stderr crit; worker_rlimit_nofile 65536;
    events { worker_connections 16384; }
    http { access_log off; sendfile on; tcp_nopush on; tcp_nodelay on; keepalive_requests 1000000000;
      open_file_cache max=10000 inactive=60s; ${http(path)} }`;
  writeFileSync(join(path, 'nginx.conf'), config);
  return spawn(place, ['nginx', '-c', join(path, 'nginx.conf')], url);
}

/**
 * Serves the scene's tiles and their layer.json.
 * @param {Place} place
 */
export async function origin(place) {
  const address = `127.0.0.1:${await freePort()}`;
  return runNginx(place, `http://${address}`, (path) => {
    for (const [name, bytes] of TILES) {
      mkdirSync(dirname(join(path, name)), { recursive: true });
      writeFileSync(join(path, name), bytes);
    }
    writeFileSync(join(path, 'layer.json'), LAYER);
    return `server { listen ${address}; root ${path}; expires 1d;
      location ~ terrain$ { default_type application/vnd.quantized-mesh; add_header Content-Encoding gzip; } }`;
  });
}

/** @typedef {{ host?: string, certificate?: { cert: string, key: string } }} Listening */

/** @param {Listening} listening */
async function listen({ host = '127.0.0.1', certificate }) {
  const address = `${host}:${await freePort()}`;
  return { address, url: `${certificate ? 'https' : 'http'}://${address}` };
}

/**
 * @param {Place} place
 * @param {Server} upstream
 * @param {Listening} [listening]
 */
export async function nginx(place, upstream, listening = {}) {
  const [{ address, url }, { certificate }] = [await listen(listening), listening];
  const secure = certificate
    ? ` ssl http2; ssl_protocols TLSv1.3; ssl_certificate ${certificate.cert}; ssl_certificate_key ${certificate.key}`
    : '';
  return runNginx(
    place,
    url,
    (path) => `proxy_cache_path ${path}/cache levels=1:2 keys_zone=tiles:200m inactive=1d use_temp_path=off;
      upstream tiles { server ${new URL(upstream.url).host}; keepalive 64; keepalive_requests 1000000000; }
      server { listen ${address}${secure};
        location / { proxy_pass http://tiles; proxy_http_version 1.1; proxy_set_header Connection "";
          proxy_cache tiles; proxy_cache_lock on; proxy_buffer_size 16k; proxy_buffers 8 16k; } }`,
  );
}

/**
 * @param {Place} place
 * @param {Server} upstream
 */
export async function varnish(place, upstream) {
  const { address, url } = await listen({});
  const options = ['-F', '-j', 'none', '-T', 'none', '-s', 'malloc,256m', '-p', 'thread_pools=1'];
  return spawn(place, ['varnishd', ...options, '-n', folder(), '-a', address, '-b', new URL(upstream.url).host], url);
}

/**
 * @param {Place} place
 * @param {Server} upstream
 * @param {string} toml Keys of the top level, and tiers.
 * @param {Listening & { kind?: string }} [options]
 */
export async function terrapace(place, upstream, toml, { kind = 'quantized-mesh', ...listening } = {}) {
  const [{ address, url }, { certificate }] = [await listen(listening), listening];
  const config = join(folder(), 'terrapace.toml');
  const secure = certificate ? `tls = { cert = "${certificate.cert}", key = "${certificate.key}" }` : '';
  const route = `[[routes]]\npath = "/"\nkind = "${kind}"\nupstream = "${upstream.url}"`;
  writeFileSync(config, [`listen = "${address}"`, 'admin = "127.0.0.1:0"', 'workers = 1', secure, toml, route].join('\n'));
  return spawn(place, [binary(), 'serve', '--config', config], url);
}

/**
 * A config in which every client has a tier with these keys.
 * @param {string} keys
 */
export function tier(keys) {
  return `default_tier = "all"\n[tiers.all]\n${keys}`;
}

export async function selfSigned() {
  const path = folder();
  const [cert, key] = [join(path, 'cert.pem'), join(path, 'key.pem')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost'.split(' ');
  await output([], ['openssl', ...request, '-out', cert, '-keyout', key]);
  return { cert, key };
}

/**
 * Runs a program to its end, and gives what it printed.
 * @param {Place} place
 * @param {string[]} command
 */
export async function output(place, command) {
  const [program, ...args] = [...place, ...command];
  const { status, stdout, stderr } = await exec(program, args);
  if (status !== 0) throw new Error(`${command.join(' ')} ended with ${status}:\n${stdout}${stderr}`);
  return stdout;
}
