// The live benchmark: a real client in Chromium, across a slow link. README.md gives the method and the options.

import { appendFileSync, writeFileSync } from 'node:fs';
import { format, parse } from 'node:path';
import { parseArgs } from 'node:util';

import { DATA, RESULTS } from './data.mjs';
import { countReplies } from './exchanges.mjs';
import { LINKS } from './link.mjs';
import { measure, reference, SERVERS } from './measure.mjs';
import { sideBySide } from './side-by-side.mjs';

/** @typedef {import('./types.mjs').Case} Case */
/** @typedef {import('./types.mjs').Result} Result */

/** @type {Record<keyof Case, string[]>} */
const CHOICES = {
  link: Object.keys(LINKS),
  client: ['cesium', 'maplibre'],
  scene: ['view', 'flight', 'second', 'second-idle'],
  layers: ['terrain', 'both'],
  server: Object.keys(SERVERS),
  cache: ['warm', 'cold'],
};

const { values: options } = parseArgs({
  options: {
    link: { type: 'string', default: 'slow' },
    client: { type: 'string', default: 'cesium' },
    scene: { type: 'string', default: 'view' },
    layers: { type: 'string', default: 'both' },
    server: { type: 'string', default: 'nginx,terrapace' },
    cache: { type: 'string', default: 'warm' },
    runs: { type: 'string', default: '3' },
    jobs: { type: 'string', default: '1' },
    fps: { type: 'string', default: '30' },
    timeout: { type: 'string', default: '300' },
    tier: { type: 'string', multiple: true, default: [] },
    route: { type: 'string', multiple: true, default: [] },
    'imagery-kind': { type: 'string', default: 'imagery' },
    'no-refine': { type: 'boolean', default: false },
    label: { type: 'string', default: '' },
    results: { type: 'string', default: RESULTS },
    trace: { type: 'string' },
    screenshot: { type: 'string' },
    at: { type: 'string' },
  },
});

/** @param {'runs' | 'jobs' | 'fps' | 'timeout' | 'at'} name */
function positive(name) {
  const value = Number(options[name]);
  if (!(value > 0)) throw new Error(`--${name} needs a number above 0`);
  return value;
}

/** Every combination of the chosen values, but for MapLibre with a setting of CesiumJS. */
function chosenCases() {
  let cases = /** @type {Case[]} */ ([{}]);
  for (const [name, known] of Object.entries(CHOICES)) {
    const chosen = options[/** @type {keyof Case} */ (name)].split(',');
    const unknown = chosen.find((value) => !known.includes(value));
    if (unknown !== undefined) throw new Error(`--${name} cannot be "${unknown}"; it takes ${known.join(', ')}`);
    cases = cases.flatMap((partial) => chosen.map((value) => ({ ...partial, [name]: value })));
  }
  cases = cases.filter(({ client, server }) => client === 'cesium' || !(SERVERS[server].module || SERVERS[server].screenSpaceError));
  if (cases.length === 0) throw new Error('those servers are for CesiumJS: choose another --server');
  if (options.screenshot && options.client !== 'cesium') throw new Error('--screenshot needs --client cesium');
  return cases;
}

/**
 * The time that a link needs for these replies, each counted once.
 * @param {import('./types.mjs').Exchange[]} exchanges
 * @param {string} link
 */
function secondsFor(exchanges, link) {
  const sizes = new Map(exchanges.filter(({ status, bytes }) => status === 200 && bytes).map(({ path, bytes = 0 }) => [path, bytes]));
  return [...sizes.values()].reduce((sum, bytes) => sum + bytes, 0) / (125 * LINKS[link].kbit);
}

/** @param {Result} result */
function summary({ complete, error, bytes, fps, refined, originals, second, flight, replies }) {
  /** @type {(pixels: number | null, count: number) => string} */
  const cost = (pixels, count) => `error ${pixels?.toFixed(2) ?? 'unknown'} px, ${Math.round(count / 1000)} kB`;
  const lines = [`complete after ${complete.toFixed(1)} s, ${cost(error, bytes)}, ${fps.toFixed(0)} frames a second`];
  if (refined) {
    const when = refined.seconds === null ? `${refined.left} drawn tiles never reached rung 0` : `all at rung 0 after ${refined.seconds.toFixed(1)} s`;
    lines.push(`${when}, ${cost(refined.error, refined.bytes)}`);
    lines.push(`the link needs ${originals.all.toFixed(1)} s for the originals, and ${originals.drawn.toFixed(1)} s for those drawn`);
  }
  if (second) lines.push(`second view after ${second.seconds.toFixed(1)} s, ${Math.round(second.bytes / 1000)} kB; opened with ${second.left} tiles thinned`);
  if (flight) {
    const [time, view] = [flight.complete, flight.detail].map((share) => `${(100 * share).toFixed(0)}%`);
    lines.push(`flight: complete ${time} of the time, ${view} of the view at full detail, ${cost(flight.error, flight.bytes)}`);
  }
  for (const [route, counts] of Object.entries(replies)) {
    lines.push(`${route}: ${Object.keys(counts).sort().map((outcome) => `${outcome}: ${counts[outcome]}`).join(', ')}`);
  }
  return lines;
}

const settings = {
  fps: positive('fps'),
  timeout: positive('timeout'),
  shot: options.screenshot ? positive('at') : undefined,
  refine: !options['no-refine'],
  tier: options.tier,
  route: options.route,
  imageryKind: options['imagery-kind'],
};
const [cases, rounds, jobs] = [chosenCases(), options.screenshot ? 1 : positive('runs'), positive('jobs')];
/** @type {import('./measure.mjs').Reference[]} */
const references = [];
for (const which of cases) references.push(await reference(which, settings));
/** @type {{ caption: string, picture: string }[]} */
const panes = [];

/**
 * @param {number} index Of the case.
 * @param {number} round
 */
async function run(index, round) {
  const [which, whole] = [cases[index], references[index]];
  const { figures, picture, exchanges, complaints } = await measure(which, settings, whole);
  const warnings = complaints.slice(0, 5).map((text) => `the page said: ${text}`);
  if (picture) {
    panes[index] = { caption: `${which.server}, after ${settings.shot} s`, picture };
    return ['drawn', ...warnings];
  }
  const originals = { drawn: secondsFor(whole.exchanges.filter((each) => each.drawn), which.link), all: secondsFor(whole.exchanges, which.link) };
  const result = { ...which, label: options.label, data: DATA, date: new Date().toISOString(), originals, replies: countReplies(exchanges), ...figures };
  appendFileSync(options.results, `${JSON.stringify(result)}\n`);
  if (options.trace) {
    const { dir, name, ext } = parse(options.trace);
    const path = cases.length * rounds > 1 ? format({ dir, ext, name: [name, ...Object.values(which), round].join('-') }) : options.trace;
    writeFileSync(path, exchanges.map((exchange) => `${JSON.stringify({ ...exchange, accept: undefined })}\n`).join(''));
  }
  return [...summary(result), ...warnings];
}

// Round by round, so that a spell of load on the machine does not fall on one case alone.
const queue = Array.from({ length: rounds }, (_, round) => cases.map((_, index) => [index, round + 1])).flat();
async function work() {
  for (let next; (next = queue.shift()); ) {
    const [index, round] = next;
    const lines = await run(index, round).catch((error) => {
      process.exitCode = 1;
      return [`failed: ${error.message}`];
    });
    console.log([`${Object.values(cases[index]).join(' ')}, run ${round}`, ...lines].join('\n  '));
  }
}
await Promise.all(Array.from({ length: jobs }, work));
if (options.screenshot && !process.exitCode) await sideBySide(panes, options.screenshot);
