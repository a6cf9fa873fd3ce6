// Prints the medians of the live benchmark's results as Markdown, and plots the error over time. README.md gives the options.

import { readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';

import { median, print, spread } from '../proxy/table.mjs';
import { RESULTS } from './data.mjs';
import { plot } from './plot.mjs';

/** @typedef {import('./types.mjs').Result} Result */

/** Runs that share these go in one table. */
const CONDITIONS = /** @type {const} */ (['data', 'link', 'client', 'scene', 'layers']);
/** These tell its rows apart. */
const CONTENDERS = /** @type {const} */ (['server', 'cache', 'label']);
const FIELDS = [...CONDITIONS, ...CONTENDERS];

/** @type {Record<string, string | undefined>} */
const options = parseArgs({ options: Object.fromEntries(['results', 'svg', ...FIELDS].map((name) => [name, { type: /** @type {const} */ ('string') }])) }).values;

/**
 * @param {Result[]} results
 * @param {(result: Result) => string} name
 */
function grouped(results, name) {
  return [...new Set(results.map(name))].map((key) => /** @type {[string, Result[]]} */ ([key, results.filter((result) => name(result) === key)]));
}

/** @param {Result} result */
function contender({ server, cache, label }) {
  return [server, cache === 'cold' && 'cold cache', label].filter(Boolean).join(', ');
}

/**
 * @param {Result[]} runs
 * @param {number | undefined} baseline The median time of nginx.
 */
function row(runs, baseline) {
  /** @type {(read: (result: Result) => number | null | undefined, digits: number, scale?: number) => string} Null stands for "never". */
  const middle = (read, digits, scale = 1) => {
    const values = runs.map(read).filter((value) => value !== undefined);
    if (values.length === 0) return '';
    const value = median(values.map((each) => each ?? Infinity));
    return Number.isFinite(value) ? (scale * value).toFixed(digits) : 'not reached';
  };
  const times = runs.map((run) => run.complete);
  return {
    Server: contender(runs[0]),
    Runs: String(runs.length),
    'Complete, s': spread(times, 1),
    'Times sooner than nginx': baseline ? (baseline / median(times)).toFixed(2) : '',
    'Error, px': middle((run) => run.error, 1),
    kB: middle((run) => run.bytes, 0, 0.001),
    'All at rung 0, s': middle((run) => run.refined?.seconds, 1),
    'Link needs for the originals, s': middle((run) => run.refined && run.originals.all, 1),
    'For those drawn, s': middle((run) => run.refined && run.originals.drawn, 1),
    'kB by then': middle((run) => run.refined?.bytes, 0, 0.001),
    'Second view, s': middle((run) => run.second?.seconds, 1),
    'Flight complete, % of time': middle((run) => run.flight?.complete, 0, 100),
    'At full detail, % of view': middle((run) => run.flight?.detail, 0, 100),
    'Error in flight, px': middle((run) => run.flight?.error, 1),
    'kB in flight': middle((run) => run.flight?.bytes, 0, 0.001),
  };
}

/** @type {Result[]} */
const results = readFileSync(options.results ?? RESULTS, 'utf8')
  .split('\n')
  .filter(Boolean)
  .map((line) => JSON.parse(line))
  .filter((result) => FIELDS.every((name) => options[name]?.split(',').includes(result[name]) ?? true));
if (results.length === 0) throw new Error('no result matches: run run.mjs first, or choose fewer options');
const tables = grouped(results, (result) => CONDITIONS.map((name) => `${name}: ${result[name]}`).join(', '));

for (const [title, runs] of tables) {
  const nginx = runs.filter(({ server, cache }) => server === 'nginx' && cache === 'warm').map((run) => run.complete);
  /** @type {Record<string, string>[]} */
  const rows = grouped(runs, contender).map(([, each]) => row(each, nginx.length > 0 ? median(nginx) : undefined));
  const columns = Object.keys(rows[0]).filter((name) => rows.some((each) => each[name]));
  console.log(`\n## ${title}\n`);
  print(rows.map((each) => Object.fromEntries(columns.map((name) => [name, each[name]]))));
}

if (options.svg) {
  if (tables.length > 1) throw new Error(`--svg plots one table: narrow the choice with ${CONDITIONS.map((name) => `--${name}`).join(', ')}`);
  const typical = grouped(results, contender).map(([name, runs]) => ({ ...runs.toSorted((a, b) => a.complete - b.complete)[(runs.length - 1) >> 1], name }));
  writeFileSync(options.svg, plot(typical));
}
