// Running the binary and other programs. Whatever is still running when this process ends is killed.

import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { binary, tempDir } from './files.mjs';
import { get, until } from './http.mjs';
import { parseMetrics } from './metrics.mjs';

/** @typedef {{ env?: Record<string, string | undefined>, cwd?: string, input?: string | Buffer, under?: string[] }} Options */

/** @type {Set<import('node:child_process').ChildProcess>} */
const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

/**
 * Starts any program. `exited` gives its status, or the signal that ended it, and rejects if the
 * program is not installed.
 * @param {string} program
 * @param {string[]} args
 * @param {Options} [options]
 */
export function launch(program, args, { env, cwd, input } = {}) {
  const child = spawn(program, args, { cwd, env: { ...process.env, ...env } });
  running.add(child);
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  // A program may end without reading its input; its status says whether that was a fault.
  child.stdin.on('error', () => {}).end(input);
  /** @type {Promise<number | string | null>} */
  const exited = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (status, signal) => resolve(status ?? signal));
  }).finally(() => running.delete(child));
  return {
    pid: child.pid,
    exited,
    isRunning: () => running.has(child),
    stdout: () => output.stdout,
    stderr: () => output.stderr,
    /** @param {NodeJS.Signals} signal */
    signal: (signal) => child.kill(signal),
    /** @param {NodeJS.Signals} [signal] Followed by SIGKILL after ten seconds. */
    async stop(signal = 'SIGTERM') {
      child.kill(signal);
      const timer = setTimeout(() => child.kill('SIGKILL'), 10_000);
      return exited.finally(() => clearTimeout(timer));
    },
  };
}

/**
 * Runs any program to its end, whatever its status.
 * @param {string} program
 * @param {string[]} args
 * @param {Options} [options]
 */
export async function exec(program, args, options) {
  const child = launch(program, args, options);
  return { status: await child.exited, stdout: child.stdout(), stderr: child.stderr() };
}

/**
 * Runs a terrapace command to its end, whatever its status.
 * @param {string[]} args
 * @param {Options} [options]
 */
export function run(args, options) {
  return exec(binary(), args, options);
}

/**
 * Starts a terrapace server and waits until it is bound. Unless the arguments have `--config` or
 * `--listen`, it gets port 0. With `admin`, the admin port is awaited too. `under` is a command
 * that runs it, such as `prlimit`.
 * @param {string[]} args
 * @param {Options & { admin?: boolean }} [options]
 */
export async function start(args, options = {}) {
  const placed = args.includes('--config') || args.includes('--listen');
  const [program, ...before] = [...(options.under ?? []), binary()];
  const child = launch(program, [...before, ...args, ...(placed ? [] : ['--listen', '127.0.0.1:0'])], options);
  /** @param {string} what */
  const printed = (what) => new RegExp(`^${what} on (https?://\\S+?)/?\\s`, 'm').exec(child.stdout())?.[1] ?? '';
  const bound = () => printed('listening') && (!options.admin || printed('admin'));
  await until(() => bound() || !child.isRunning(), 'terrapace to listen').catch(() => child.stop('SIGKILL'));
  if (!bound()) throw new Error(`terrapace did not start (${await child.exited}):\n${child.stderr()}`);
  return {
    ...child,
    url: printed('listening'),
    admin: printed('admin'),
    metrics: async () => parseMetrics((await get(`${printed('admin')}/metrics`)).text()),
  };
}

/**
 * Starts `serve --config` on this TOML, with `listen` and `admin` on port 0 unless it sets them.
 * `rewrite` replaces the file in the same way, for tests of reloading.
 * @param {string} toml
 * @param {Options} [options]
 */
export async function serve(toml, options) {
  const config = join(tempDir(), 'terrapace.toml');
  /** @param {string} text */
  const rewrite = (text) => {
    const absent = ['listen', 'admin'].filter((key) => !new RegExp(`^\\s*${key}\\s*=`, 'm').test(text));
    writeFileSync(config, absent.map((key) => `${key} = "127.0.0.1:0"\n`).join('') + text);
  };
  rewrite(toml);
  return { ...(await start(['serve', '--config', config], { ...options, admin: true })), config, rewrite };
}
