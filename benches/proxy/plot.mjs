// Scene time against link rate, as SVG, with both axes logarithmic.

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [720, 400, 64, 690, 56, 344];
const SECONDS = [0.5, 1, 2, 5, 10, 20, 50, 100];
const COLOURS = ['#7a828c', '#0b7a75'];

/**
 * @param {number[]} rates In kbit, rising.
 * @param {Record<string, number[]>} series Seconds at each rate.
 */
export function plot(rates, series) {
  /** @type {(value: number, range: number[], from: number, to: number) => number} */
  const place = (value, range, from, to) => Math.round(from + ((to - from) * Math.log(value / range[0])) / Math.log(range[range.length - 1] / range[0]));
  /** @param {number} kbit */
  const x = (kbit) => place(kbit, rates, LEFT + 24, RIGHT - 24);
  /** @param {number} seconds */
  const y = (seconds) => place(seconds, SECONDS, BOTTOM, TOP);
  /** @type {(left: number, top: number, words: string, more?: string) => string} */
  const text = (left, top, words, more = 'text-anchor="middle"') => `<text x="${left}" y="${top}" ${more}>${words}</text>`;

  const grid = SECONDS.map((s) => `<path d="M${LEFT} ${y(s)}H${RIGHT}" stroke="#e3e6ea"/>${text(LEFT - 8, y(s) + 4, `${s} s`, 'text-anchor="end"')}`);
  const ticks = rates.map((kbit) => text(x(kbit), BOTTOM + 20, kbit < 1000 ? `${kbit} kbit` : `${Math.round(kbit / 1000)} Mbit`));
  const lines = Object.entries(series).flatMap(([name, times], n) => [
    `<g fill="${COLOURS[n]}">`,
    `<polyline points="${times.map((s, at) => `${x(rates[at])},${y(s)}`).join(' ')}" fill="none" stroke="${COLOURS[n]}" stroke-width="2.5"/>`,
    ...times.map((s, at) => `<circle cx="${x(rates[at])}" cy="${y(s)}" r="4"/>${text(x(rates[at]), y(s) + (n ? 20 : -10), s.toFixed(1))}`),
    text(RIGHT, TOP + 18 + 20 * n, name, 'text-anchor="end" font-size="15" font-weight="bold"'),
    '</g>',
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="12" fill="#30363d">`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    text(LEFT, 28, 'Time to a complete CesiumJS view of 101 tiles', 'font-size="16" font-weight="bold"'),
    text((LEFT + RIGHT) / 2, BOTTOM + 44, 'Rate of the link'),
    ...grid,
    ...ticks,
    ...lines,
    '</svg>\n',
  ].join('\n');
}
