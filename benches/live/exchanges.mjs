// A page's requests and their replies, as Chromium's network stack saw them.

/** @typedef {import('./types.mjs').Exchange} Exchange */

/**
 * A list that fills with the page's requests to one origin.
 * @param {import('playwright-core').Page} page
 * @param {string} origin
 */
export async function record(page, origin) {
  const session = await page.context().newCDPSession(page);
  /** @type {Exchange[]} */
  const exchanges = [];
  /** @type {Map<string, Exchange>} */
  const byId = new Map();
  /** @type {Map<string, number>} The page sees a 304 as a 200. The true status comes apart, in no fixed order. */
  const statuses = new Map();
  /** @type {number | undefined} */
  let first;
  /** @param {number} timestamp */
  const since = (timestamp) => Math.round(1000 * (timestamp - (first ?? timestamp))) / 1000;
  /** @type {(id: string, fields: Partial<Exchange>) => void} */
  const note = (id, fields) => void Object.assign(byId.get(id) ?? {}, fields, { status: statuses.get(id) });

  session.on('Network.requestWillBeSent', ({ requestId, request, timestamp }) => {
    const url = new URL(request.url);
    if (url.origin !== origin || url.protocol === 'blob:') return;
    first ??= timestamp;
    const exchange = { path: url.pathname, query: url.search, accept: new Headers(request.headers).get('accept') ?? '*/*', start: since(timestamp) };
    byId.set(requestId, exchange);
    exchanges.push(exchange);
  });
  session.on('Network.responseReceivedExtraInfo', ({ requestId, statusCode }) => {
    statuses.set(requestId, statusCode);
    note(requestId, {});
  });
  session.on('Network.responseReceived', ({ requestId, response, timestamp }) => {
    /** @param {string} wanted */
    const header = (wanted) => Object.entries(response.headers).find(([name]) => name.toLowerCase() === wanted)?.[1];
    const detail = header('terrain-detail');
    const rung = response.status === 200 ? Number(/rung=(\d)/.exec(detail ?? '')?.[1] ?? 0) : undefined;
    note(requestId, { head: since(timestamp), rung, detail, cache: header('cache-status'), lifetime: header('cache-control'), protocol: response.protocol });
  });
  session.on('Network.loadingFinished', ({ requestId, timestamp, encodedDataLength }) => note(requestId, { end: since(timestamp), bytes: encodedDataLength }));
  session.on('Network.loadingFailed', ({ requestId, timestamp, errorText }) => note(requestId, { end: since(timestamp), failed: errorText }));
  await session.send('Network.enable');
  return exchanges;
}

/**
 * How many of these tiles have not yet arrived whole.
 * @param {Exchange[]} exchanges
 * @param {string[]} paths
 */
export function thinned(exchanges, paths) {
  const whole = new Set(exchanges.filter(({ rung, bytes }) => rung === 0 && bytes !== undefined).map(({ path }) => path));
  return paths.filter((path) => !whole.has(path)).length;
}

/**
 * Counts tiles by route and rung, and other outcomes by their status.
 * @param {Exchange[]} exchanges
 */
export function countReplies(exchanges) {
  /** @type {Record<string, Record<string, number>>} */
  const counts = {};
  for (const { path, query, status, rung, end, failed } of exchanges) {
    if (!/\d\.\w+$/.test(path)) continue;
    const route = (counts[path.split('/')[1] + (query.includes('terrapace=refine') ? ' (refine)' : '')] ??= {});
    let outcome = status === 200 ? `rung ${rung}` : String(status ?? 'browser cache');
    if (failed && (status ?? 200) === 200) outcome = failed.includes('ABORTED') ? 'cancelled' : 'failed';
    if (end === undefined) outcome = 'unfinished';
    route[outcome] = (route[outcome] ?? 0) + 1;
  }
  return counts;
}
