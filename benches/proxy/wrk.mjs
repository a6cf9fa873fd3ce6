// Load from wrk and h2load, on the core that the server is not on.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { tempDir } from '../../tests/interop/support/index.mjs';
import { CLIENT_CORE, output } from './servers.mjs';
import { HEADERS } from './view.mjs';

/** @typedef {{ requests: number, bytes: number, seconds: number, p99: number }} Load */

export const FIELDS = Object.entries(HEADERS).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
const REPORT = `function done(summary, latency)
  local e = summary.errors
  io.write(string.format('{"requests":%d,"bytes":%d,"seconds":%f,"p99":%f,"errors":%d}', summary.requests, summary.bytes,
    summary.duration / 1e6, latency:percentile(99) / 1e3, e.connect + e.read + e.write + e.status))
end`;

let runs = 0;

/**
 * With `distinct`, no two requests have the same URL, so each is a miss.
 * @param {string} url
 * @param {{ seconds: number, connections?: number, distinct?: boolean }} options
 * @returns {Promise<Load>}
 */
export async function wrk(url, { seconds, connections = 64, distinct = false }) {
  const { pathname, search } = new URL(url);
  const numbered = `local n = 0
    function request() n = n + 1; return wrk.format(nil, "${pathname}${search ? `${search}&` : '?'}v=${++runs}." .. n) end`;
  const script = join(tempDir(), 'wrk.lua');
  writeFileSync(script, `${REPORT}\n${distinct ? numbered : ''}`);
  const text = await output(CLIENT_CORE, ['wrk', '-t1', `-c${connections}`, `-d${seconds}`, '--timeout', '30', '-s', script, ...FIELDS, url]);
  const load = JSON.parse(text.slice(text.lastIndexOf('{')));
  assert.equal(load.errors, 0, text);
  return load;
}

/**
 * Eight HTTP/2 connections of eight streams each, under one cipher for every server.
 * @param {string} url
 * @param {{ seconds: number }} options
 * @returns {Promise<Load>}
 */
export async function h2load(url, { seconds }) {
  const cipher = '--tls13-ciphers=TLS_AES_128_GCM_SHA256';
  const text = await output(CLIENT_CORE, ['h2load', '-t1', '-c8', '-m8', `-D${seconds}`, cipher, ...FIELDS, url]);
  const [, requests, bytes] = /(\d+) succeeded, 0 failed, 0 errored[^]*\((\d+)\) total/.exec(text) ?? assert.fail(text);
  assert.match(text, /Application protocol: h2/);
  return { requests: Number(requests), bytes: Number(bytes), seconds, p99: NaN };
}
