// One client: it fetches every tile once, and then asks for what it lacks.

/** @import { Format, Held, Plan, Progress, Surface, TileState } from './types.js' */

/** A browser opens six connections to a host, and each of two panes must have its equal share. */
const CONNECTIONS = 3;

/** @typedef {TileState & { path: string, held: Held, etag?: string }} Tile */

export class Loader {
  #bytes = 0;
  /** @type {Progress['complete']} */
  #complete;
  #finished = false;
  #started = performance.now();

  /**
   * @param {object} options
   * @param {Format} options.format
   * @param {Plan} options.plan
   * @param {string} options.prefix Names the client, if it has a key.
   * @param {string} [options.rung] Asks for this rung and stays there. Otherwise the proxy chooses.
   * @param {AbortSignal} options.signal
   * @param {(index: number, surface: Surface) => void} options.onTile
   */
  constructor(options) {
    this.options = options;
    /** @type {Tile[]} */
    this.tiles = options.plan.slots.map(({ path }) => ({ path, held: options.format.hold(), loading: false }));
  }

  /** @returns {Progress} */
  progress() {
    return {
      tiles: this.tiles.map(({ loading, rung, error, fault }) => ({ loading, rung, error, fault })),
      seconds: (performance.now() - this.#started) / 1000,
      bytes: this.#bytes,
      complete: this.#complete,
      finished: this.#finished,
    };
  }

  async run() {
    const { format, rung } = this.options;
    await this.#drain(
      (idle) => idle.find((tile) => tile.rung === undefined),
      () => (rung ? { rung } : {}),
    );
    const { tiles, seconds, bytes } = this.progress();
    if (tiles.every((tile) => tile.rung !== undefined)) this.#complete = { seconds, bytes };
    if (!rung) await this.#drain(worst, (tile) => format.refinement(tile.rung ?? 0, tile.etag ?? ''));
    this.#finished = true;
  }

  /**
   * Keeps the connections busy until `choose` finds nothing more to ask for.
   * @param {(idle: Tile[]) => Tile | undefined} choose
   * @param {(tile: Tile) => object} query
   */
  async #drain(choose, query) {
    const next = () => choose(this.tiles.filter((tile) => !tile.loading && !tile.fault));
    const connection = async () => {
      for (let tile = next(); tile && !this.options.signal.aborted; tile = next()) {
        tile.loading = true;
        try {
          await this.#fetch(tile, new URLSearchParams({ ...query(tile) }));
        } catch (error) {
          tile.fault = `${tile.path}: ${error instanceof Error ? error.message : error}`;
        }
        tile.loading = false;
      }
    };
    await Promise.all(Array.from({ length: CONNECTIONS }, connection));
  }

  /**
   * @param {Tile} tile
   * @param {URLSearchParams} query
   */
  async #fetch(tile, query) {
    const { prefix, signal, onTile } = this.options;
    const response = await get(`${prefix}${tile.path}${query.size ? `?${query}` : ''}`, signal);
    const surface = await tile.held.add(await this.#read(response));
    signal.throwIfAborted();
    const detail = new URLSearchParams(response.headers.get('terrain-detail')?.replaceAll(/,\s*/g, '&'));
    const rung = Number(detail.get('rung'));
    if (tile.rung !== undefined && rung >= tile.rung) throw new Error(`nothing finer than rung ${rung} is allowed`);
    tile.rung = rung;
    tile.error = detail.has('max-error') ? Number(detail.get('max-error')) : rung === 0 ? 0 : undefined;
    tile.etag = response.headers.get('etag') ?? undefined;
    onTile(this.tiles.indexOf(tile), surface);
  }

  /**
   * Reads a body and counts it as it arrives.
   * @param {Response} response
   */
  async #read({ body, headers }) {
    // The browser shows a compressed body only once inflated, so that one counts by its length.
    const compressed = headers.has('content-encoding') ? Number(headers.get('content-length')) : 0;
    const counter = new TransformStream({
      transform: (chunk, output) => {
        if (!compressed) this.#bytes += chunk.length;
        output.enqueue(chunk);
      },
    });
    const bytes = new Uint8Array(await new Response(body?.pipeThrough(counter)).arrayBuffer());
    this.#bytes += compressed;
    return bytes;
  }
}

/**
 * Fetches past the browser's cache, and turns a refusal into an error with the server's words.
 * @param {string} url
 * @param {AbortSignal} [signal]
 */
export async function get(url, signal) {
  const response = await fetch(url, { cache: 'no-store', signal });
  if (!response.ok) throw new Error(`${response.status} ${(await response.text()).trim()}`);
  return response;
}

/**
 * The thinned tile that is furthest from its original.
 * @param {Tile[]} tiles
 */
function worst(tiles) {
  const thinned = tiles.filter((tile) => tile.rung);
  return thinned.sort((a, b) => (b.error ?? Number.MAX_VALUE) - (a.error ?? Number.MAX_VALUE))[0];
}
