// TLS and HTTP/2 towards clients, upstreams and Redis, under a private authority.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { copyFileSync, writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import { test } from 'node:test';

import { authority } from './support/certificates.mjs';
import { freePort, get, origin, serve, until } from './support/index.mjs';
import { each, getWhole, load, numbers, tile, tileOrigin, tilePath, tileRoute } from './support/load.mjs';
import { redis } from './support/redis.mjs';

const ca = await authority();
const trust = { ca: ca.pem };
const tls = ({ certFile, keyFile }) => `[tls]\ncert = "${certFile}"\nkey = "${keyFile}"\n`;

function stopping(t, thing) {
  t.after(() => thing.stop());
  return thing;
}

async function session(t, server) {
  const client = http2.connect(server.url, trust);
  t.after(() => client.destroy());
  await once(client, 'connect');
  return client;
}

async function fetchOver(client, path, onData = () => {}) {
  const stream = client.request({ ':path': path });
  const [headers] = await once(stream, 'response');
  const chunks = [];
  for await (const chunk of stream) onData(chunk, chunks.push(chunk));
  return { status: headers[':status'], body: Buffer.concat(chunks) };
}

async function secureOrigin(t, { cert, key }) {
  const seen = { versions: new Set(), connections: 0 };
  const server = http2.createSecureServer({ cert, key, allowHTTP1: true }, (request, response) => {
    seen.versions.add(request.httpVersion);
    response.end(tile(request.url));
  });
  server.on('secureConnection', (socket) => (seen.connections++, t.after(() => socket.destroy())));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => void server.close());
  return { url: `https://127.0.0.1:${server.address().port}`, seen };
}

test('HTTP/2 and HTTP/1.1 clients reach an HTTP/2 upstream, with TLS on both sides', async (t) => {
  const upstream = await secureOrigin(t, await ca.issue('upstream'));
  const server = stopping(
    t,
    await serve(`${tls(await ca.issue('proxy'))}${tileRoute(upstream.url)}upstream_ca = "${ca.file}"`),
  );
  await getWhole(server, 0, trust);

  const client = await session(t, server);
  assert.equal(client.alpnProtocol, 'h2');
  const replies = await each(numbers(24, 1), (number) => fetchOver(client, `/t${tilePath(number)}`));
  assert.deepEqual(
    replies,
    numbers(24, 1).map((number) => ({ status: 200, body: tile(tilePath(number)) })),
  );
  assert.deepEqual(upstream.seen, { versions: new Set(['2.0']), connections: 1 });
});

/** Relays TCP to an upstream. After `silence`, the connections that are open stay so, and carry nothing more. */
async function relay(t, upstream) {
  const sockets = [];
  const server = net.createServer((near) => {
    const far = net.connect(new URL(upstream.url).port, '127.0.0.1');
    near.pipe(far).pipe(near);
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  return { url: `https://127.0.0.1:${server.address().port}`, silence: () => sockets.forEach((socket) => socket.unpipe()) };
}

test('an HTTP/2 connection that goes silent is replaced, and no request fails', async (t) => {
  const upstream = await secureOrigin(t, await ca.issue('upstream'));
  const path = await relay(t, upstream);
  // So long that only the unanswered ping can end the wait.
  const server = stopping(t, await serve(`${tileRoute(path.url)}upstream_ca = "${ca.file}"\nupstream_timeout = "10m"`));
  await getWhole(server, 0);
  assert.deepEqual(upstream.seen, { versions: new Set(['2.0']), connections: 1 });

  path.silence();
  await each(numbers(8, 1), (number) => getWhole(server, number, { signal: AbortSignal.timeout(20_000) }));
  assert.ok(upstream.seen.connections > 1);
});

test('an upstream is refused if its authority is unknown or its certificate is for another name', async (t) => {
  const [unknown, misnamed] = [
    await secureOrigin(t, await ca.issue('upstream')),
    await secureOrigin(t, await ca.issue('other', 'DNS:other.example')),
  ];
  const routes = `${tileRoute(unknown.url, '/unknown')}${tileRoute(misnamed.url, '/misnamed')}upstream_ca = "${ca.file}"`;
  const server = stopping(t, await serve(routes));
  for (const route of ['unknown', 'misnamed']) {
    const reply = await get(`${server.url}/${route}${tilePath(0)}`);
    assert.equal(reply.status, 502);
    assert.match(reply.text(), /certificate/);
  }
  assert.equal(unknown.seen.versions.size + misnamed.seen.versions.size, 0);
});

test('the streams of one connection share its rate fairly', async (t) => {
  const upstream = stopping(
    t,
    await origin((_, response) => response.setHeader('cache-control', 'max-age=60').end(Buffer.alloc(50_000))),
  );
  const toml = `default_tier = "slow"\n${tls(await ca.issue('proxy'))}[tiers.slow]\nrate = "100kB"\nburst = "2kB"\n`;
  const server = stopping(t, await serve(`${toml}[[routes]]\npath = "/"\nkind = "http"\nupstream = "${upstream.url}"`));
  const client = await session(t, server);
  const received = [0, 0, 0, 0];
  const streams = numbers(4).map((index) => fetchOver(client, '/file', (chunk) => (received[index] += chunk.length)));
  await Promise.race(streams);
  assert.ok(Math.min(...received) >= 35_000, `when the first ended, the streams had ${received} bytes`);
  await Promise.all(streams);
});

test('SIGHUP takes a new certificate under load, and keeps the old one if the new is broken', async (t) => {
  const upstream = stopping(t, await tileOrigin());
  const [first, second] = [await ca.issue('first'), await ca.issue('second')];
  const server = stopping(t, await serve(tls(first) + tileRoute(upstream.url)));
  const presented = async () => (await session(t, server)).socket.getPeerCertificate().subject.CN;
  const reload = (result, count) => {
    server.signal('SIGHUP');
    return until(
      async () => (await server.metrics()).sum('terrapace_reloads_total', { result }) === count,
      'the reload',
    );
  };
  const earlier = await session(t, server);
  const traffic = load(4, (turn) => getWhole(server, turn % 8, trust));
  t.after(() => traffic.stop());

  // As in the middle of a renewal: the new certificate beside the old key.
  copyFileSync(second.certFile, first.certFile);
  await reload('error', 1);
  assert.equal(await presented(), 'first');
  copyFileSync(second.keyFile, first.keyFile);
  await reload('ok', 1);
  assert.equal(await presented(), 'second');
  writeFileSync(first.certFile, '');
  await reload('error', 2);
  assert.equal(await presented(), 'second');

  assert.equal((await fetchOver(earlier, `/t${tilePath(0)}`)).status, 200);
  assert.deepEqual(await traffic.stop(), []);
  assert.ok(traffic.done() > 0);
});

test('Redis is reached over TLS, and only if its certificate is trusted', async (t) => {
  const [{ certFile, keyFile }, port] = [await ca.issue('redis'), await freePort()];
  const args = [
    '--tls-port',
    `${port}`,
    '--tls-cert-file',
    certFile,
    '--tls-key-file',
    keyFile,
    '--tls-auth-clients',
    'no',
  ];
  const [store, upstream] = [stopping(t, await redis({ args })), stopping(t, await tileOrigin())];
  const toml = `[cache]\nredis = "rediss://127.0.0.1:${port}"\n${tileRoute(upstream.url)}`;

  const wary = stopping(t, await serve(toml));
  await until(() => /certificate/.test(wary.stderr()), 'the certificate to be refused');
  const trusting = stopping(t, await serve(toml, { env: { SSL_CERT_FILE: ca.file } }));
  await until(() => /is in use/.test(trusting.stderr()), 'Redis to be in use');
  await getWhole(trusting, 0);
  await until(
    async () => (await store.ask('keys', 'terrapace:1:record:*')).includes(tilePath(0)),
    'the tile to be shared',
  );
});
