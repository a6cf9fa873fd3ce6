// Requests for documents, and the link that tiles cross.

/** A browser opens six connections to a host, and each of two panes must have its equal share. */
export const CONNECTIONS = 3;

/**
 * Fetches past the browser's cache, and turns a refusal into an error with the server's words.
 * It gives nothing for what the server lacks or declines to send.
 * @param {string | URL} url
 * @param {AbortSignal} [signal]
 */
export async function find(url, signal) {
  const response = await fetch(url, { cache: 'no-store', signal });
  if (response.status === 404 || response.status === 204) return undefined;
  if (!response.ok) throw new Error(`${response.status} ${(await response.text()).trim()}`);
  return response;
}

/**
 * The same for what must be there.
 * @param {string | URL} url
 * @param {AbortSignal} [signal]
 */
export async function get(url, signal) {
  const response = await find(url, signal);
  if (!response) throw new Error(`${url} is not there`);
  return response;
}

/**
 * Makes a template absolute, and keeps its braces.
 * @param {string} template
 * @param {string} base
 */
export const resolve = (template, base) => new URL(template, base).href.replaceAll('%7B', '{').replaceAll('%7D', '}');

/** One client's link. The proxy sets its rate, and this adds its delay. */
export class Link {
  /** Of bodies, as they were sent. */
  bytes = 0;
  #free = CONNECTIONS;
  /** @type {((value?: unknown) => void)[]} */
  #waiting = [];

  /** @param {number} roundTrip In milliseconds. */
  constructor(roundTrip) {
    this.roundTrip = roundTrip;
  }

  /**
   * Requests travel side by side, as in HTTP/2: one that is on its way holds no connection.
   * @param {URL} url
   * @param {AbortSignal} signal
   */
  async fetch(url, signal) {
    await this.#travel();
    if (this.#free-- <= 0) await new Promise((resume) => this.#waiting.push(resume));
    let reply;
    try {
      const response = await find(url, signal);
      reply = response && { headers: response.headers, body: await this.#read(response) };
    } finally {
      this.#free++;
      this.#waiting.shift()?.();
    }
    await this.#travel();
    signal.throwIfAborted();
    return reply;
  }

  #travel() {
    return this.roundTrip && new Promise((resume) => setTimeout(resume, this.roundTrip / 2));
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
        if (!compressed) this.bytes += chunk.length;
        output.enqueue(chunk);
      },
    });
    const bytes = new Uint8Array(await new Response(body?.pipeThrough(counter)).arrayBuffer());
    this.bytes += compressed;
    return bytes;
  }
}
