// Mock upstreams on loopback.

import { once } from 'node:events';
import { createReadStream, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import http from 'node:http';
import { extname, join, normalize } from 'node:path';
import { pipeline } from 'node:stream';

/** @type {Record<string, string>} */
const TYPES = {
  '.css': 'text/css',
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.json': 'application/json',
  '.mjs': 'text/javascript',
  '.png': 'image/png',
  '.svg': 'image/svg+xml',
  '.wasm': 'application/wasm',
  '.xml': 'text/xml',
};

/**
 * Starts an HTTP server that notes each request in `requests` and leaves the reply to `handler`.
 * @param {http.RequestListener} handler
 */
export async function origin(handler) {
  /** @type {{ method?: string, url?: string, headers: http.IncomingHttpHeaders }[]} */
  const requests = [];
  const server = http.createServer((request, response) => {
    requests.push({ method: request.method, url: request.url, headers: request.headers });
    handler(request, response);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const { port } = /** @type {import('node:net').AddressInfo} */ (server.address());
  return {
    url: `http://127.0.0.1:${port}`,
    requests,
    async stop() {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
}

/**
 * A handler that serves a folder as a plain static server would.
 * @param {string} folder
 * @param {http.OutgoingHttpHeaders} [headers] Added to every file.
 * @returns {http.RequestListener}
 */
export function files(folder, headers = {}) {
  return async (request, response) => {
    try {
      const path = normalize(decodeURIComponent(new URL(request.url ?? '/', 'http://origin').pathname));
      const body = await readFile(join(folder, path));
      const type = TYPES[extname(path)] ?? 'application/octet-stream';
      response.writeHead(200, { 'content-type': type, 'content-length': body.length, ...headers }).end(body);
    } catch {
      response.writeHead(404).end();
    }
  };
}

/**
 * Serves a folder with ETags and byte ranges. `sent()` gives the bytes of all bodies so far.
 * @param {string} folder
 */
export async function rangeServer(folder) {
  let sent = 0;
  const server = await origin((request, response) => {
    const path = join(folder, new URL(request.url ?? '/', 'http://origin').pathname);
    const file = statSync(path, { throwIfNoEntry: false });
    if (!file?.isFile()) return void response.writeHead(404).end();
    const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '') ?? [];
    const [start, end] = [Number(first ?? 0), Math.min(Number(last || Infinity), file.size - 1)];
    if (start > end) return void response.writeHead(416).end();
    const part = first ? { 'content-range': `bytes ${start}-${end}/${file.size}` } : {};
    response.writeHead(first ? 206 : 200, { etag: `"${file.ino}-${file.mtimeMs}"`, 'content-length': end - start + 1, ...part });
    const body = createReadStream(path, { start, end }).on('data', (chunk) => (sent += chunk.length));
    pipeline(body, response, () => {});
  });
  return { ...server, sent: () => sent };
}
