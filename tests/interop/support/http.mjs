// An HTTP client that adds no header and decodes nothing, so that tests see what was sent.

import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';

export { sleep };

/**
 * @typedef {object} Reply
 * @property {number} status
 * @property {http.IncomingHttpHeaders} headers
 * @property {Buffer} body As it was sent.
 * @property {() => Buffer} plain The body without its `Content-Encoding`.
 * @property {() => string} text
 * @property {() => any} json
 */

/**
 * Makes one request, on a connection of its own unless `agent` is given. Rejects if the reply is
 * aborted. `path` is sent exactly as written, where a URL would lose its dot segments.
 * @param {string | URL} url
 * @param {https.RequestOptions & { body?: string | Buffer, onData?: (chunk: Buffer) => void }} [options]
 * @returns {Promise<Reply>}
 */
export async function get(url, { body, onData, ...options } = {}) {
  const client = new URL(url).protocol === 'https:' ? https : http;
  /** @type {http.IncomingMessage} */
  const response = await new Promise((resolve, reject) => {
    const defaults = { agent: false, signal: AbortSignal.timeout(120_000) };
    client.request(url, { ...defaults, ...options }, resolve).on('error', reject).end(body);
  });
  const chunks = [];
  for await (const chunk of response) {
    onData?.(chunk);
    chunks.push(chunk);
  }
  const sent = Buffer.concat(chunks);
  const plain = () => decode(sent, response.headers['content-encoding']);
  return {
    status: response.statusCode ?? 0,
    headers: response.headers,
    body: sent,
    plain,
    text: () => plain().toString(),
    json: () => JSON.parse(plain().toString()),
  };
}

/**
 * A reply's `Terrain-Detail`, such as `{ rung: 2, 'max-error': 18.8, original: 10213 }`.
 * @param {Reply} reply
 * @returns {Record<string, number>}
 */
export function detail(reply) {
  const header = reply.headers['terrain-detail'];
  if (!header) throw new Error(`a reply with status ${reply.status} has no Terrain-Detail`);
  const pairs = String(header).split(',').map((pair) => pair.trim().split('='));
  return Object.fromEntries(pairs.map(([name, value]) => [name, Number(value)]));
}

/** A loopback port that was free a moment ago, for programs that cannot be given port 0. */
export async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = /** @type {net.AddressInfo} */ (server.address());
  await once(server.close(), 'close');
  return port;
}

/**
 * Polls until `probe` gives something truthy without throwing, and returns that.
 * @template T
 * @param {() => T | Promise<T>} probe
 * @param {string} what Completes "gave up waiting for".
 * @param {number} [timeout] In milliseconds.
 * @returns {Promise<NonNullable<T>>}
 */
export async function until(probe, what, timeout = 30_000) {
  let cause;
  for (const end = Date.now() + timeout; Date.now() < end; await sleep(25)) {
    try {
      const found = await probe();
      if (found) return found;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`gave up waiting for ${what}`, { cause });
}

/**
 * @param {Buffer} body
 * @param {string | undefined} coding
 */
function decode(body, coding) {
  if (coding === 'gzip') return gunzipSync(body);
  if (coding === 'br') return brotliDecompressSync(body);
  if (coding === undefined) return body;
  throw new Error(`unexpected Content-Encoding: ${coding}`);
}
