// What the size of an elevation file costs: 20,000 by 20,000 cells against 2,000 by 2,000.
//
//     node benches/dem.mjs [layout ...]
//
// Needs Linux, gdal_translate, the release binary and 4 GB in the temporary folder. Fails if a
// target is missed.

import { closeSync, openSync, readdirSync, readFileSync, rmSync, writeFileSync, writeSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';

import { exec, get, serve, tempDir, until } from '../tests/interop/support/index.mjs';

/** @type {Record<string, string>} Options of gdal_translate. No layout has overviews. */
const LAYOUTS = {
  tiles: '-co TILED=YES -co COMPRESS=DEFLATE -co ZLEVEL=1 -co PREDICTOR=2 -co NUM_THREADS=ALL_CPUS',
  strips: '-co COMPRESS=NONE',
  'compressed-strips': '-co COMPRESS=DEFLATE -co ZLEVEL=1 -co PREDICTOR=2 -co NUM_THREADS=ALL_CPUS',
};

/** Cells of one arc-second, about this centre. */
const CELL = 1 / 3600;
const CENTRE = [10.37, 46.21];
const SIDES = [2000, 20_000];
const CACHE_MIB = 64;
const RUNS = 5;

/** @typedef {{ path: (level: number, x: number, y: number) => string, document: string, deepest: (document: any) => number, tile: (level: number, place: number[]) => number[] }} Client */

/** @type {Record<string, Client>} */
const CLIENTS = {
  'quantized-mesh': {
    document: 'layer.json',
    deepest: (layer) => layer.maxzoom,
    path: (level, x, y) => `${level}/${x}/${y}.terrain`,
    tile: (level, [east, north]) => [east + 180, north + 90].map((degrees) => Math.floor((degrees / 180) * 2 ** level)),
  },
  'terrain-rgb': {
    document: 'tiles.json',
    deepest: (tiles) => tiles.maxzoom,
    path: (level, x, y) => `${level}/${x}/${y}.png`,
    tile: (level, [east, north]) =>
      [east / 360 + 0.5, 0.5 - Math.asinh(Math.tan((north * Math.PI) / 180)) / (2 * Math.PI)].map((share) => Math.floor(share * 2 ** level)),
  },
};

/**
 * Writes rough hills as raw 16-bit heights. The small file is the middle of the large one.
 * @param {number} side
 */
function generate(side) {
  const path = join(tempDir(), 'hills.bil');
  /** @param {number} at */
  const wave = (at) => [2100, 530, 140, 37].reduce((sum, length) => sum + (Math.sin(((at - side / 2) * 6.283) / length) * length ** 0.8) / 2, 0);
  const across = Float32Array.from({ length: 2 * side }, (_, column) => wave(column));
  const [file, heights] = [openSync(path, 'w'), new Int16Array(side)];
  let noise = 1;
  for (let row = 0; row < side; row++) {
    const [down, shift] = [wave(row), Math.floor(20 + 20 * Math.sin((row - side / 2) / 90))];
    for (let column = 0; column < side; column++) {
      noise = Math.imul(noise, 1664525) + 1013904223;
      heights[column] = 1500 + across[column + shift] + down + (noise >>> 30);
    }
    writeSync(file, heights);
  }
  closeSync(file);
  const [west, north] = [CENTRE[0] - (side / 2) * CELL, CENTRE[1] + (side / 2) * CELL];
  const header = { NROWS: side, NCOLS: side, NBITS: 16, PIXELTYPE: 'SIGNEDINT', BYTEORDER: 'I', ULXMAP: west, ULYMAP: north, XDIM: CELL, YDIM: CELL };
  writeFileSync(path.replace(/bil$/, 'hdr'), Object.entries(header).map((entry) => `${entry.join(' ')}\n`).join(''));
  return path;
}

/**
 * @param {string} raw
 * @param {string} layout
 */
async function rewrite(raw, layout) {
  const path = join(tempDir(), 'hills.tif');
  const { status, stderr } = await exec('gdal_translate', ['-q', '-a_srs', 'EPSG:4326', ...LAYOUTS[layout].split(' '), raw, path]);
  if (status !== 0) throw new Error(stderr);
  return path;
}

/**
 * Starts a cold server with one route, and gives it to `work`.
 * @template T
 * @param {string} file
 * @param {string} kind
 * @param {(session: Awaited<ReturnType<typeof connect>>) => Promise<T>} work
 */
async function withServer(file, kind, work) {
  const session = await connect(file, kind);
  return work(session).finally(session.stop);
}

/**
 * @param {string} file
 * @param {string} kind
 */
async function connect(file, kind) {
  const [client, agent, began] = [CLIENTS[kind], new Agent({ keepAlive: true }), performance.now()];
  const server = await serve(`[cache]\nmemory = "${CACHE_MIB}MiB"\n[[routes]]\npath = "/"\nkind = "${kind}"\nupstream = "${file}"`);
  const deepest = client.deepest((await get(`${server.url}/${client.document}`, { agent })).json());
  const proc = `/proc/${server.pid}`;
  // Each thread's CPU time in milliseconds. The process's own total counts only in hundredths of a second.
  const threads = () => new Map(readdirSync(`${proc}/task`).map((task) => [task, cpuTime(`${proc}/task/${task}`)]));
  return {
    ready: performance.now() - began,
    client,
    deepest,
    /** @param {string} path */
    async fetch(path) {
      const { status } = await get(`${server.url}/${path}`, { agent, headers: { 'accept-encoding': 'gzip' } });
      if (status !== 200 && status !== 404) throw new Error(`${path}: ${status}`);
      return status;
    },
    /** @param {() => Promise<unknown>} work */
    async cost(work) {
      const [cpuBefore, before] = [threads(), performance.now()];
      await work();
      const wall = performance.now() - before;
      return { wall, cpu: [...threads()].reduce((sum, [task, time]) => sum + Math.max(0, time - (cpuBefore.get(task) ?? 0)), 0) };
    },
    built: () => until(() => /pyramid is built/.test(server.stderr() + server.stdout()), 'the pyramid', 300_000),
    peak: () => Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`${proc}/status`, 'utf8'))?.[1]) / 1024,
    stop: () => (agent.destroy(), server.stop()),
  };
}

/** @param {string} task A thread's folder under /proc, which is gone if it has just ended. */
function cpuTime(task) {
  try {
    return parseInt(readFileSync(`${task}/schedstat`, 'utf8')) / 1e6;
  } catch {
    return 0;
  }
}

/**
 * From a cold start, the four children of each tile above the centre, level by level.
 * @param {string} file
 * @param {string} kind
 */
function descent(file, kind) {
  return withServer(file, kind, async ({ ready, client, deepest, fetch, cost }) => ({
    ready,
    ...(await cost(async () => {
      for (let level = 0; level <= deepest; level++) {
        const [x, y] = client.tile(level, CENTRE);
        await Promise.all([0, 1, 2, 3].map((child) => fetch(client.path(level, (x & ~1) + (child & 1), (y & ~1) + (child >> 1)))));
      }
    })),
  }));
}

/**
 * The mean cost of 16 full-resolution tiles, a quarter of the small file apart so that they share
 * few blocks, and then the peak memory once tiles from all over the file have filled every cache.
 * @param {string} file
 * @param {number} side
 * @param {string} kind
 */
function settled(file, side, kind) {
  return withServer(file, kind, async ({ client, deepest, fetch, cost, built, peak }) => {
    /**
     * @param {number} count
     * @param {number} span In cells.
     */
    const sweep = async (count, span) => {
      for (let index = 0; index < count * count; index++) {
        const place = [index % count, Math.floor(index / count)].map((step, axis) => CENTRE[axis] + ((step + 0.5) / count - 0.5) * span * CELL);
        const [x, y] = client.tile(deepest, place);
        if ((await fetch(client.path(deepest, x, y))) !== 200) throw new Error(`no tile at ${place}`);
      }
    };
    if (side > SIDES[0]) await built();
    const { cpu } = await cost(() => sweep(4, SIDES[0]));
    await sweep(side / 1000, side);
    return { tile: cpu / 16, peak: peak() };
  });
}

/** @param {number[]} values */
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * @param {string[]} files The small and the large.
 * @param {string} kind
 * @returns {Promise<[string, string, number, number][]>} What, how it came about, the figure and its limit.
 */
async function measure(files, kind) {
  /** @type {Awaited<ReturnType<typeof descent>>[][]} */
  const descents = [[], []];
  for (let run = 0; run < 2 * RUNS; run++) descents[run % 2].push(await descent(files[run % 2], kind));
  const [small, large] = [await settled(files[0], SIDES[0], kind), await settled(files[1], SIDES[1], kind)];
  /** @param {'wall' | 'cpu' | 'ready'} key */
  const both = (key) => descents.map((runs) => median(runs.map((run) => run[key])));
  /** @type {(what: string, times: number[], limit: number) => [string, string, number, number]} */
  const ratio = (what, [few, many], limit) => [what, `${many.toFixed(1)} / ${few.toFixed(1)} ms`, many / few, limit];
  return [
    ['ready, s', '', both('ready')[1] / 1000, 1],
    ['peak memory, MiB', 'cache included', large.peak, 512],
    ratio('full-resolution tile, CPU', [small.tile, large.tile], 2),
    ratio('cold descent, CPU', both('cpu'), 3),
    ratio('cold descent, time', both('wall'), 3),
  ];
}

const raws = SIDES.map(generate);
console.log('| Layout | Kind | Measure | Large / small | Result | Target |\n|---|---|---|---|---|---|');
for (const layout of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(LAYOUTS)) {
  const files = await Promise.all(raws.map((raw) => rewrite(raw, layout)));
  for (const kind of Object.keys(CLIENTS)) {
    for (const [what, how, figure, limit] of await measure(files, kind)) {
      console.log(`| ${layout} | ${kind} | ${what} | ${how} | ${figure.toFixed(2)} | ${limit}${figure > limit ? ', missed' : ''} |`);
      if (figure > limit) process.exitCode = 1;
    }
  }
  files.forEach((file) => rmSync(file));
}
