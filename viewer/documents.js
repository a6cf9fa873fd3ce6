// Reads the documents of each kind of route, to learn where its tiles are.

/** @import { Box, Level, Route, Tileset } from './types.js' */

import { find, get, resolve } from './http.js';
import { boxOf, EDGE, hasArea, overlap, project, union, worldLevels } from './pyramid.js';

const WORLD = [-180, -90, 180, 90];
/** The deepest level that is tried where a document names none. */
const DEEPEST = 22;
/** A level with this many tiles in a row shows where the data is, and not only which tiles lie above it. */
const TELLING = 8;

/** @typedef {(url: string, route: Route, signal: AbortSignal) => Promise<Tileset>} Describe */

/** @type {Record<string, { name: string, label: string, describe: Describe }>} By kind. `name` is for the page's query. */
export const KINDS = {
  tv4f: { name: 'tv4f', label: 'TV4F', describe: tv4f },
  'quantized-mesh': { name: 'mesh', label: 'Mesh', describe: mesh },
  esri: { name: 'esri', label: 'Esri', describe: esri },
  'terrain-rgb': { name: 'terrain-rgb', label: 'Terrain-RGB', describe: terrainRgb },
  tms: { name: 'tms', label: 'TMS', describe: tms },
};

/** @type {Describe} */
async function tv4f(url, _, signal) {
  /** @type {{ tiles: string[], order: number, resolution: number }} */
  const { tiles, order, resolution } = await (await get(`${url}index.json`, signal)).json();
  if (!tiles?.length) throw new Error('index.json lists no tiles');
  const listed = tiles.map((name) => {
    const [, x, y] = (/^(-?\d+)(?:[A-Z]|_\d+[NS]_)(-?\d+)/.exec(name) ?? []).map(Number);
    return { url: url + name, box: [x, y, x + 1, y + 1].map((widths) => widths * resolution * 2 ** order), depth: 0 };
  });
  return { decoder: 'tv4f', plane: 'metres', bounds: listed.map(({ box }) => box).reduce(union), levels: [], listed, resolution };
}

/** @type {Describe} */
async function mesh(url, _, signal) {
  const layer = (await (await find(`${url}layer.json`, signal))?.json()) ?? { tiles: ['{z}/{x}/{y}.terrain'] };
  if (/^heightmap/.test(layer.format)) throw new Error('the viewer reads quantized-mesh, and these tiles are heightmaps');
  const plane = layer.projection === 'EPSG:3857' ? 'mercator' : 'degrees';
  const southwards = layer.scheme === 'slippyMap';
  /** @type {{ startX: number, startY: number, endX: number, endY: number }[][]} With rows from the south in either scheme. */
  const available = layer.metadataAvailability ? [] : (layer.available ?? []);
  const template = resolve(layer.tiles[0].replace('{version}', layer.version), url);
  const levels = worldLevels(plane, template, { last: available.length ? available.length - 1 : (layer.maxzoom ?? DEEPEST), southwards });
  available.forEach((blocks, z) => {
    const top = 2 ** z - 1;
    if (levels[z]) levels[z].ranges = blocks.map((b) => (southwards ? [b.startX, top - b.endY, b.endX, top - b.startY] : [b.startX, b.startY, b.endX, b.endY]));
  });
  return { decoder: 'mesh', plane, levels, bounds: narrowed(project(plane, layer.bounds ?? WORLD), levels) };
}

/**
 * Many tilers state the bounds of a root tile, even of the wrong one. The tiles that exist tell better.
 * @param {Box} stated
 * @param {Level[]} levels
 */
function narrowed(stated, levels) {
  const boxes = levels.flatMap((level) => (level.ranges?.length ? [{ level, box: level.ranges.map((range) => boxOf(level, range)).reduce(union) }] : []));
  const { level, box } = boxes.find(({ level, box }) => box[2] - box[0] >= TELLING * level.step[0] && level.number > 5) ?? boxes.at(-1) ?? {};
  if (!level || !box || stated[2] > -level.origin[0]) return stated;
  return hasArea(overlap(stated, box)) ? overlap(stated, box) : box;
}

/** @type {Describe} */
async function esri(url, _, signal) {
  const root = await (await get(`${url}?f=json`, signal)).json();
  const { origin, rows, cols, lods, format, spatialReference = root.spatialReference } = root.tileInfo;
  if (!/lerc/i.test(format)) throw new Error(`its tiles are ${format} pictures, not heights`);
  /** @type {Level[]} */
  const levels = lods.map((/** @type {{ level: number, resolution: number }} */ { level, resolution }) => ({
    number: level,
    template: `${url}tile/${level}/{y}/{x}?blankTile=false`,
    origin: [origin.x, origin.y],
    step: [cols * resolution, -rows * resolution],
  }));
  const { xmin, ymin, xmax, ymax } = root.fullExtent ?? root.extent;
  const plane = planeOf(`${spatialReference?.latestWkid ?? spatialReference?.wkid}`);
  const present = levels.filter(({ number }) => number >= (root.minLOD ?? 0) && number <= (root.maxLOD ?? Infinity));
  return { decoder: 'lerc', plane, levels: halving(present), bounds: [xmin, ymin, xmax, ymax] };
}

/** @type {Describe} */
async function terrainRgb(url, route, signal) {
  const document = (await (await find(url, signal))?.json()) ?? { tiles: ['{z}/{x}/{y}.png'] };
  const { tiles, minzoom: first, maxzoom: last = DEEPEST, bounds = WORLD, scheme, encoding = route.encoding } = document;
  const levels = worldLevels('mercator', resolve(tiles[0].replace('{ratio}', ''), url), { first, last, southwards: scheme !== 'tms' });
  return { decoder: coloursBy(encoding), plane: 'mercator', levels, bounds: project('mercator', bounds) };
}

/** @type {Describe} */
async function tms(url, route, signal) {
  let document;
  // From a root, through its first service, to that one's first map.
  for (let hops = 0; hops < 3; hops++) {
    document = new DOMParser().parseFromString(await (await get(url, signal)).text(), 'text/xml');
    const link = document.querySelector('TileMapService[href], TileMap[href]')?.getAttribute('href');
    if (!link) break;
    url = resolve(link, url);
  }
  const map = document?.documentElement;
  if (map?.tagName !== 'TileMap') throw new Error('its documents lead to no TileMap');
  /** @type {(element: Element | null, names: string) => number[]} */
  const numbers = (element, names) => names.split(' ').map((name) => Number(element?.getAttribute(name)));
  const format = map.querySelector('TileFormat');
  const extension = format?.getAttribute('extension') ?? '';
  if (/jpe?g|gif|tif|avif/i.test(extension)) throw new Error(`its tiles are ${extension} pictures, not heights`);
  const plane = planeOf(map.querySelector('SRS')?.textContent ?? '');
  // gdal2tiles numbers tiles from the world's corner, whatever it states as their origin.
  const isGlobal = /^(mercator|geodetic)$/.test(map.querySelector('TileSets')?.getAttribute('profile') ?? '');
  const origin = isGlobal ? (plane === 'mercator' ? [-EDGE, -EDGE] : [-180, -90]) : numbers(map.querySelector('Origin'), 'x y');
  const levels = [...map.querySelectorAll('TileSet')].map((set) => {
    const [number, cell] = numbers(set, 'order units-per-pixel');
    const template = `${resolve(set.getAttribute('href') ?? '', url)}/{x}/{y}.${extension}`;
    return { number, template, origin, step: numbers(format, 'width height').map((pixels) => pixels * cell) };
  });
  const extents = [...map.querySelectorAll(map.querySelector('DataExtent') ? 'DataExtent' : 'BoundingBox')];
  const box = extents.map((extent) => numbers(extent, 'minx miny maxx maxy')).reduce(union);
  const inDegrees = isGlobal && box.every((value) => Math.abs(value) <= 180);
  const decoder = extension === 'terrain' ? 'mesh' : /png|webp/i.test(extension) ? coloursBy(route.encoding) : 'lerc';
  return { decoder, plane, levels: halving(levels.sort((a, b) => a.number - b.number)), bounds: inDegrees ? project(plane, box) : box };
}

/** @param {unknown} encoding */
const coloursBy = (encoding) => (encoding === 'mapbox' || encoding === 'terrarium' ? encoding : 'colours');

/**
 * Any other coordinate system is taken to be in metres.
 * @param {string} system
 */
function planeOf(system) {
  return /(3857|102100|102113|900913|41001)\s*$/.test(system) ? 'mercator' : /(4326|4269|4258|4490)\s*$/.test(system) ? 'degrees' : 'metres';
}

/**
 * The first levels, for as long as each has tiles half as wide as the one before.
 * @param {Level[]} levels
 */
function halving(levels) {
  const end = levels.findIndex(({ step }, i) => i > 0 && Math.abs((2 * step[0]) / levels[i - 1].step[0] - 1) > 1e-4);
  const kept = end < 0 ? levels : levels.slice(0, end);
  // Documents round their resolutions, and a parent's edge must be its children's.
  return kept.map((level, i) => ({ ...level, step: kept[0].step.map((side) => side / 2 ** i) }));
}
