// One random request, and the check of its reply.

/** @import { Reply } from '../../tests/interop/support/http.mjs' */
/** @import { makeWorld, Route } from './world.mjs' */

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { connect } from 'node:http2';
import { join } from 'node:path';

import { detail, get } from '../../tests/interop/support/index.mjs';
import { TIERS } from './world.mjs';

/** @type {<T>(list: T[]) => T} */
export const any = (list) => list[Math.floor(Math.random() * list.length)];
/** @param {number} count */
const below = (count) => Math.floor(Math.random() * count);

/** The ways to ask, each as often as it stands here. */
const MANNERS = ['plain', 'plain', 'plain', 'rung', 'rung', 'refine', 'again', 'range', 'head', 'h2', 'leave', 'missing', 'novel'];

export class Traffic {
  /** The changing route's oldest edition that may still be sent: all before it have been purged. */
  oldest = 0;
  #agent = new Agent({ keepAlive: true, maxFreeSockets: 8, timeout: 20_000 });
  /** @type {Map<string, Promise<Buffer>>} */
  #expected = new Map();

  /**
   * @param {Awaited<ReturnType<typeof makeWorld>>} world
   * @param {string} reference The URL of a node that has no stores, and is never reloaded or purged.
   */
  constructor(world, reference) {
    this.world = world;
    this.reference = reference;
  }

  /**
   * Rejects if the reply is wrong, and otherwise names what was done.
   * @param {string} node
   */
  async ask(node) {
    const route = any(this.world.routes);
    const file = any(route.files);
    const tier = below(TIERS.length);
    const isTile = !/\.(json|xml)$|^tilemap/.test(file);
    const manner = isTile ? any(MANNERS) : 'plain';
    /** @type {Record<string, string>} */
    const headers = {
      // Half come from a few busy clients, and half from ever new ones.
      'x-forwarded-for': `10.${tier}.${any([0, below(256)])}.${below(8)}`,
      'accept-encoding': any(['identity', 'gzip', 'gzip, br']),
    };
    if (below(2)) headers.origin = 'http://map.example';
    const url = `${node}${route.path}/${file}`;
    try {
      await this.#exchange(manner, url, headers, { route, file, tier: isTile ? 0 : tier, oldest: this.oldest, origin: headers.origin });
    } catch (cause) {
      throw new Error(`${manner} ${url} ${JSON.stringify(headers)}: ${cause instanceof Error ? cause.message : cause}`, { cause });
    }
    return manner;
  }

  stop() {
    this.#agent.destroy();
  }

  /**
   * @param {string} manner
   * @param {string} url
   * @param {Record<string, string>} headers
   * @param {Asked} asked
   * @typedef {{ route: Route, file: string, tier: number, oldest: number, origin?: string }} Asked
   */
  async #exchange(manner, url, headers, asked) {
    const { path, kind } = asked.route;
    const options = { headers, agent: any([this.#agent, this.#agent, false]) };
    const identity = { ...headers, 'accept-encoding': 'identity' };
    /** @type {(status: number, ...statuses: number[]) => boolean} The flaky upstream's faults may come through. */
    const isGood = (status, ...statuses) => {
      assert.ok(statuses.includes(status) || (path === '/flaky' && [500, 502].includes(status)), `status ${status}`);
      return statuses.includes(status);
    };

    if (manner === 'leave') {
      const leaving = new AbortController();
      return get(url, { headers, signal: leaving.signal, onData: () => leaving.abort() }).catch((error) => assert.ok(leaving.signal.aborted, error));
    }
    if (manner === 'missing') return isGood((await get(url.replace(/\d+(?=\D*$)/, `${90_000 + below(9000)}`), options)).status, 404);
    if (manner === 'head') return isGood((await get(url, { ...options, method: 'HEAD' })).status, 200);
    if (manner === 'range') {
      const reply = await get(url, { ...options, headers: { ...identity, range: 'bytes=10-49' } });
      // A server may ignore a range.
      return isGood(reply.status, 206, 200) && this.#check(reply, asked, reply.status === 206 ? [10, 50] : []);
    }
    const isWeb = path.startsWith('/web/') && ['http', 'imagery'].includes(kind);
    const query = { rung: `?rung=${below(5)}`, refine: '?terrapace=refine', novel: isWeb && `?v=${Math.random()}` }[manner] || '';
    const reply = await (manner === 'h2' ? overHttp2(url, identity) : get(url + query, options));
    if (!isGood(reply.status, 200)) return;
    await this.#check(reply, asked);
    if (manner !== 'again' || !reply.headers.etag) return;
    const second = await get(url, { ...options, headers: { ...headers, 'if-none-match': reply.headers.etag } });
    if (isGood(second.status, 200, 304) && second.status === 200) await this.#check(second, asked);
  }

  /**
   * A body must be the upstream's own, or else the rung that it claims to be as the reference makes it.
   * @param {Pick<Reply, 'headers' | 'plain'>} reply
   * @param {Asked} asked
   * @param {number[]} [range]
   */
  async #check(reply, { route, file, tier, oldest, origin }, range = []) {
    const isTile = Boolean(reply.headers['terrain-detail']);
    const rung = isTile ? detail(/** @type {Reply} */ (reply)).rung : 0;
    const editions = Array.from({ length: this.world.edition - oldest + 1 }, (_, i) => oldest + i);
    const paths = route.path === '/changing' ? editions.map((edition) => this.world.pictureAt(file, edition)) : [file];
    const steady = ['/changing', '/flaky'].includes(route.path) ? '/folder/imagery' : route.path;
    for (const path of paths) {
      const isStored = rung === 0 && route.folder && (isTile || route.kind === 'http');
      const expected = isStored
        ? readFileSync(join(route.folder ?? '', path))
        : await this.#referenceTo(`${steady}/${path}${isTile ? `?rung=${rung}` : ''}`, tier, route.kind === 'imagery' ? origin : undefined);
      if (reply.plain().equals(expected.subarray(...range))) return;
    }
    assert.fail(`the body is not that of rung ${rung} (${reply.headers['cache-status']}; editions ${editions})`);
  }

  /**
   * @param {string} target
   * @param {number} tier
   * @param {string} [origin]
   */
  #referenceTo(target, tier, origin) {
    const key = `${target} ${tier} ${origin}`;
    const headers = { 'x-forwarded-for': `10.${tier}.0.1`, ...(origin && { origin }) };
    const body = this.#expected.get(key) ?? get(this.reference + target, { headers }).then((reply) => reply.plain());
    this.#expected.set(key, body);
    return body;
  }
}

/**
 * @param {string} url
 * @param {Record<string, string>} headers
 */
async function overHttp2(url, headers) {
  const { origin, pathname } = new URL(url);
  // A session's error is its stream's too.
  const session = connect(origin).on('error', () => {});
  try {
    const stream = session.request({ ':path': pathname, ...headers }, { signal: AbortSignal.timeout(120_000) });
    const [head] = await once(stream, 'response');
    const body = Buffer.concat(await stream.toArray());
    return { status: head[':status'], headers: head, plain: () => body };
  } finally {
    session.close();
  }
}
