// A view over time, as SVG: the terrain's error on a logarithmic axis, and below it the share at full detail.

const [WIDTH, LEFT, RIGHT] = [720, 64, 700];
/** The top and bottom of each chart. */
const [ERROR, DETAIL] = [[44, 244], [296, 416]];
const PIXELS = [0.1, 1, 10, 100, 1000];
const COLOURS = ['#7a828c', '#0b7a75', '#c2571a', '#3b6fd4', '#9a4bb5', '#b59a00', '#c2325b', '#30363d'];

/** @param {(import('./types.mjs').Figures & { name: string })[]} runs A dot marks the moment when each was complete. */
export function plot(runs) {
  const last = Math.max(...runs.flatMap(({ timeline }) => timeline.map(([seconds]) => seconds)));
  const step = [1, 2, 5, 10, 20, 30, 60].find((seconds) => last / seconds <= 10) ?? 120;
  const steps = Math.ceil(last / step);
  /** @type {(share: number, from: number, to: number) => number} */
  const place = (share, from, to) => Math.round(from + (to - from) * Math.min(1, Math.max(0, share)));
  /** @param {number} seconds */
  const x = (seconds) => place(seconds / (steps * step), LEFT, RIGHT);
  /** @param {number | null} pixels Missing ground is at the top. */
  const yError = (pixels) => place(Math.log10((pixels ?? Infinity) / PIXELS[0]) / (PIXELS.length - 1), ERROR[1], ERROR[0]);
  /** @param {number} share */
  const yDetail = (share) => place(share, DETAIL[1], DETAIL[0]);
  /** @type {(left: number, top: number, words: string, more?: string) => string} */
  const text = (left, top, words, more = '') => `<text x="${left}" y="${top}" ${more}>${words.replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</text>`;
  /** @type {(top: number, words: string) => string} */
  const rule = (top, words) => `<path d="M${LEFT} ${top}H${RIGHT}" stroke="#e3e6ea"/>${text(LEFT - 8, top + 4, words, 'text-anchor="end"')}`;
  const legend = DETAIL[1] + 48;

  const lines = runs.flatMap(({ name, timeline, complete, error }, n) => {
    const colour = COLOURS[n % COLOURS.length];
    /** @param {number[]} tops */
    const stairs = (tops) => {
      const path = tops.map((top, at) => (at ? `H${x(timeline[at][0])}V${top}` : `M${x(timeline[at][0])} ${top}`)).join('');
      return `<path d="${path}H${RIGHT}" fill="none" stroke="${colour}" stroke-width="2"/>`;
    };
    return [
      stairs(timeline.map(([, pixels]) => yError(pixels))),
      stairs(timeline.map(([, , share]) => yDetail(share))),
      `<circle cx="${x(complete)}" cy="${yError(error)}" r="5" fill="${colour}"/>`,
      text(LEFT, legend + 20 * n, `● ${name}: complete after ${complete.toFixed(1)} s`, `fill="${colour}" font-size="14" font-weight="bold"`),
    ];
  });
  const height = legend + 20 * runs.length;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12" fill="#30363d">`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    text(LEFT, ERROR[0] - 16, 'Error of the terrain on screen', 'font-size="16" font-weight="bold"'),
    text(LEFT, DETAIL[0] - 16, 'Share of the view that has its deepest tiles', 'font-size="16" font-weight="bold"'),
    ...PIXELS.map((pixels, n) => rule(yError(pixels), `${n ? '' : '≤ '}${pixels} px`)),
    ...[0, 0.5, 1].map((share) => rule(yDetail(share), `${100 * share}%`)),
    ...Array.from({ length: steps + 1 }, (_, n) => text(x(n * step), DETAIL[1] + 20, `${n * step} s`, 'text-anchor="middle"')),
    ...lines,
    '</svg>\n',
  ].join('\n');
}
