// Resident memory, under many slow clients and under traffic that overflows the cache.

import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';

import { get, sleep } from '../../tests/interop/support/index.mjs';
import { CLIENT_CORE, SERVER_CORE, origin, terrapace, tier } from './servers.mjs';
import { TILES } from './tileset.mjs';
import { HEADERS } from './view.mjs';
import { print, spread } from './table.mjs';
import { wrk } from './wrk.mjs';

const MIB = 1 << 20;
const BY_SIZE = [...TILES].sort((a, b) => a[1].length - b[1].length).map(([path]) => path);

/** 10,000 clients, each with an address of its own, ask for the largest tile again and again. */
export async function crowd() {
  const [clients, rate, seconds] = [10_000, 4000, 20];
  const upstream = await origin(CLIENT_CORE);
  const server = await terrapace(SERVER_CORE, upstream, tier(`rate = "${rate * 8}bit"\nrungs = [0, 0]`));
  const path = BY_SIZE[BY_SIZE.length - 1];
  await get(`${server.url}/${path}`, { headers: HEADERS });

  const requests = `GET /${path} HTTP/1.1\r\nhost: bench\r\naccept-encoding: gzip\r\n\r\n`.repeat(20);
  const [received, buffer] = [new Float64Array(clients), Buffer.alloc(1 << 16)];
  const sockets = [];
  for (let n = 0; n < clients; n++) {
    const onread = { buffer, callback: (/** @type {number} */ bytes) => (received[n] += bytes) > 0 };
    sockets.push(connect({ port: Number(new URL(server.url).port), host: '127.0.0.1', localAddress: `127.1.${n >> 7}.${(n & 127) + 1}`, onread }));
    await once(sockets[n], 'connect');
  }
  for (const socket of sockets) socket.write(requests);
  await sleep(3000);
  const [before, started] = [received.slice(), performance.now()];
  await sleep(seconds * 1000);
  const owed = (rate * (performance.now() - started)) / 1000;
  const shares = Array.from(received, (bytes, n) => (bytes - before[n]) / owed);
  print([{ Clients: clients, 'Rate, kbit': rate / 125, 'Share of its rate': spread(shares, 3), 'Peak memory, MB': (peak(server.pid) / 1e6).toFixed(0) }]);
  for (const socket of sockets) socket.destroy();
  await Promise.all([server.stop(), upstream.stop()]);
}

/** Distinct tiles, small and large, until ten times the cache's budget has been sent. */
export async function churn() {
  const budget = 256 * MIB;
  const upstream = await origin(CLIENT_CORE);
  const server = await terrapace(SERVER_CORE, upstream, `cache.memory = "${budget}B"`);
  let sent = 0;
  for (let round = 0; sent < 10 * budget; round++) {
    sent += (await wrk(`${server.url}/${BY_SIZE[(round * 37) % BY_SIZE.length]}`, { seconds: 1, distinct: true })).bytes;
  }
  const [used, allowed] = [peak(server.pid), 1.15 * budget + 64 * MIB].map((bytes) => (bytes / MIB).toFixed(0));
  print([{ 'Budget, MiB': budget / MIB, 'Sent, MiB': (sent / MIB).toFixed(0), 'Peak memory, MiB': used, '1.15 budgets and 64 MiB': allowed }]);
  await Promise.all([server.stop(), upstream.stop()]);
}

/** @param {number} pid */
function peak(pid) {
  return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024;
}
