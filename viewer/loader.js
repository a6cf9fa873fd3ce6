// One client: it fetches every tile that it wants once, and then refines those on screen.

/** @import { Client, Held, Progress, Slot, Surface, Tileset } from './types.js' */

import { hold } from './formats.js';
import { CONNECTIONS, Link } from './http.js';

/** Requests under way on a link with a delay: CesiumJS's limit for one server. */
const IN_FLIGHT = 18;
/** Tiles that are kept, beyond which those out of view are forgotten. */
const KEPT = 300;

/**
 * @typedef {object} Tile
 * @property {Held<Surface | ImageBitmap>} held
 * @property {Surface} [surface]
 * @property {number[]} [heights] The lowest and the highest of the surface.
 * @property {ImageBitmap} [picture]
 * @property {AbortController} [request] The one under way.
 * @property {number} [rung]
 * @property {number} [error]
 * @property {number} [psnr]
 * @property {string} [etag]
 * @property {boolean} [final] Nothing more will come: it is absent, faulty, or as fine as is allowed.
 * @property {string} [fault]
 */

/**
 * What a view needs. A slot on screen is filled from its own tile, or else from its parent's.
 * @typedef {{ wanted: Slot[], shown: { slot: Slot, source: Slot }[] }} Choice
 */

export class Loader {
  /** @type {Map<string, Tile>} By URL. */
  tiles = new Map();
  /** @type {Choice} */
  choice = { wanted: [], shown: [] };
  /** @type {Progress['complete']} */
  #complete;
  #link;
  #started = { time: performance.now(), bytes: 0 };
  /** @type {number | undefined} When the last request ended, if none is under way. */
  #finished;

  /**
   * @param {object} options
   * @param {Tileset} options.tileset
   * @param {Client} options.client
   * @param {(tiles: Map<string, Tile>) => Choice} options.choose
   * @param {() => void} options.onChange
   * @param {AbortSignal} options.signal
   */
  constructor(options) {
    this.options = options;
    this.#link = new Link(options.client.roundTrip ?? 0);
  }

  /** @returns {Progress} */
  progress() {
    const { wanted, shown } = this.choice;
    return {
      shown: shown.flatMap(({ slot, source }) => {
        const { request, rung, error, psnr, final } = this.tiles.get(source.url) ?? {};
        return rung === undefined && final ? [] : { ...slot, loading: Boolean(request), rung, error, psnr };
      }),
      wanted: wanted.length,
      arrived: wanted.filter((slot) => !isLacking(this.#tile(slot))).length,
      seconds: ((this.#finished ?? performance.now()) - this.#started.time) / 1000,
      bytes: this.#link.bytes - this.#started.bytes,
      complete: this.#complete,
      finished: this.#finished !== undefined,
      fault: wanted.map((slot) => this.#tile(slot).fault).find(Boolean),
    };
  }

  /** Chooses tiles again, drops the requests that no longer serve, and starts those that do. */
  update() {
    const { choose, client, onChange, signal } = this.options;
    if (signal.aborted) return;
    const { wanted, shown } = (this.choice = choose(this.tiles));
    const lacking = wanted.filter((slot) => isLacking(this.#tile(slot)));
    if (lacking.length > 0 && this.#complete) {
      this.#started = { time: performance.now(), bytes: this.#link.bytes };
      [this.#complete, this.#finished] = [undefined, undefined];
    } else if (lacking.length === 0 && !this.#complete) {
      const { seconds, bytes } = this.progress();
      this.#complete = { seconds, bytes };
    }

    const queue = lacking.length > 0 ? lacking : this.#coarse(shown.map(({ source }) => source));
    const [queued, needed] = [queue, wanted].map((slots) => new Set(slots.map(({ url }) => url)));
    let room = client.roundTrip ? IN_FLIGHT : CONNECTIONS;
    for (const [url, { request }] of this.tiles) {
      if (request && !queued.has(url)) request.abort();
      if (request) room--;
      else if (!needed.has(url) && this.tiles.size > KEPT) this.tiles.delete(url);
    }
    for (const slot of queue) {
      if (!this.#tile(slot).request && room-- > 0) this.#fetch(slot);
    }
    this.#finished = queue.length > 0 ? undefined : (this.#finished ?? performance.now());
    onChange();
  }

  /** @param {Slot} slot */
  #tile(slot) {
    const tile = this.tiles.get(slot.url) ?? { held: hold(this.options.tileset, slot) };
    this.tiles.set(slot.url, tile);
    return tile;
  }

  /**
   * Those that could be finer, the furthest from its original first.
   * @param {Slot[]} slots
   */
  #coarse(slots) {
    /** @param {Slot} slot */
    const urgency = (slot) => this.#tile(slot).rung ?? 0;
    const coarse = slots.filter((slot) => !this.#tile(slot).final && urgency(slot) > this.#finest(slot));
    return coarse.sort((a, b) => urgency(b) - urgency(a) || (this.#tile(b).error ?? 0) - (this.#tile(a).error ?? 0));
  }

  /** @param {Slot} slot */
  #finest({ enough = 0 }) {
    return Math.max(Number(this.options.client.rung ?? 0), enough);
  }

  /**
   * @param {Slot} slot
   * @param {Tile} tile
   * @returns {Record<string, string>}
   */
  #query(slot, { rung, etag = '' }) {
    const { client, tileset } = this.options;
    if (rung === undefined) return client.rung || slot.enough ? { rung: `${this.#finest(slot)}` } : {};
    // A TV4F tile grows by the records that it lacks. Any other is replaced, so steps between would waste bytes.
    return tileset.decoder === 'tv4f' && !slot.cell ? { held: `${rung}`, rung: `${rung - 1}`, of: etag } : { terrapace: 'refine' };
  }

  /** @param {Slot} slot */
  async #fetch(slot) {
    const { client, signal } = this.options;
    const tile = this.#tile(slot);
    const request = (tile.request = new AbortController());
    const url = new URL(slot.url);
    const query = `${new URLSearchParams({ ...(client.key && { key: client.key }), ...this.#query(slot, tile) })}`;
    url.search = [url.search, query].filter(Boolean).join('&');
    try {
      const reply = await this.#link.fetch(url, AbortSignal.any([signal, request.signal]));
      if (reply) take(tile, await tile.held.add(reply.body), reply.headers);
      else tile.final = true;
    } catch (error) {
      const fault = `${url.pathname}: ${error instanceof Error ? error.message : error}`;
      if (!request.signal.aborted) Object.assign(tile, { fault, final: true });
    }
    tile.request = undefined;
    this.update();
  }
}

/** @param {Tile | undefined} tile */
export const isLacking = (tile) => tile?.rung === undefined && !tile?.final;

/**
 * @param {Tile} tile
 * @param {Surface | ImageBitmap} content
 * @param {Headers} headers
 */
function take(tile, content, headers) {
  const detail = new URLSearchParams(headers.get('terrain-detail')?.replaceAll(/,\s*/g, '&'));
  const rung = Number(detail.get('rung'));
  tile.final = tile.rung !== undefined && rung >= tile.rung;
  tile.rung = rung;
  tile.etag = headers.get('etag') ?? undefined;
  if ('points' in content) {
    const heights = [Infinity, -Infinity];
    for (const point of content.triangles) {
      heights[0] = Math.min(heights[0], content.points[3 * point + 2]);
      heights[1] = Math.max(heights[1], content.points[3 * point + 2]);
    }
    tile.surface = content;
    tile.heights = content.triangles.length > 0 ? heights : undefined;
    tile.error = detail.has('max-error') ? Number(detail.get('max-error')) : rung === 0 ? 0 : undefined;
  } else {
    tile.picture = content;
    tile.psnr = rung > 0 && detail.has('psnr') ? Number(detail.get('psnr')) : undefined;
  }
}
