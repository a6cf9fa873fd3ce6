// Reads the finest tile at a place as each format's clients do, with decoders that share no code
// with terrapace. Each gives the tile's samples: a point of the system `srs` and a height.

import assert from 'node:assert/strict';
import { gunzipSync } from 'node:zlib';

import Lerc from 'lerc';
import { PNG } from 'pngjs';

import { get } from '../support/index.mjs';
import { gdal } from './gdal.mjs';

const HALF_WORLD = Math.PI * 6378137;

export async function fetched(url) {
  const reply = await get(url);
  assert.equal(reply.status, 200, `${url}: ${reply.text()}`);
  return reply;
}

/** For each kind: from a route's URL, a longitude and a latitude to `{ srs, samples, step }`. */
export const finestTile = {
  async 'quantized-mesh'(base, [longitude, latitude]) {
    const { maxzoom } = (await fetched(`${base}/layer.json`)).json();
    const size = 180 / 2 ** maxzoom;
    const [x, y] = [longitude + 180, latitude + 90].map((degrees) => Math.floor(degrees / size));
    const tile = (await fetched(`${base}/${maxzoom}/${x}/${y}.terrain`)).plain();
    const [lowest, highest, count] = [tile.readFloatLE(24), tile.readFloatLE(28), tile.readUInt32LE(88)];
    const [us, vs, heights] = [0, 1, 2].map((array) => {
      let value = 0;
      return Array.from({ length: count }, (_, index) => (value += zigzag(tile.readUInt16LE(92 + 2 * (array * count + index)))) / 32767);
    });
    const samples = us.map((u, index) => ({
      point: [(x + u) * size - 180, (y + vs[index]) * size - 90],
      height: lowest + heights[index] * (highest - lowest),
    }));
    return { srs: 'EPSG:4326', samples, step: (highest - lowest) / 32767 };
  },

  async esri(base, degrees) {
    const { level } = (await fetched(`${base}?f=json`)).json().tileInfo.lods.at(-1);
    const { x, y, samples } = mercatorTile(level, degrees);
    const { data } = (await fetched(`${base}/tilemap/${level}/${y}/${x}/1/1`)).json();
    assert.deepEqual(data, [1]);
    const tile = Lerc.decode(new Uint8Array((await fetched(`${base}/tile/${level}/${y}/${x}`)).plain()).buffer);
    assert.deepEqual([tile.width, tile.height], [257, 257]);
    return { srs: 'EPSG:3857', samples: samples(tile.pixels[0], 257, 0), step: 0.1 };
  },

  async 'terrain-rgb'(base, degrees) {
    const { maxzoom, tiles } = (await fetched(`${base}/tiles.json`)).json();
    const { x, y, samples } = mercatorTile(maxzoom, degrees);
    const url = tiles[0].replace('{z}', maxzoom).replace('{x}', x).replace('{y}', y);
    return { srs: 'EPSG:3857', samples: samples(await terrainRgb(url), 256, 0.5), step: 0.05 };
  },

  async tms(base, degrees) {
    let link = `${base}/`;
    for (const element of ['TileMapService', 'TileMap', 'TileSet']) {
      link = [...(await fetched(link)).text().matchAll(new RegExp(`<${element} [^>]*href="([^"]+)"`, 'g'))].at(-1)[1];
    }
    const level = Number(link.split('/').at(-1));
    const { x, y, samples } = mercatorTile(level, degrees);
    return { srs: 'EPSG:3857', samples: samples(await terrainRgb(`${link}/${x}/${2 ** level - 1 - y}.png`), 256, 0.5), step: 0.05 };
  },

  async tv4f(base, degrees) {
    const { zone, resolution, tiles } = (await fetched(`${base}/index.json`)).json();
    const utm = ['-output_xy', '-s_srs', 'EPSG:4326', '-t_srs', utmSystem(zone, 3)];
    const [easting, northing] = (await gdal('gdaltransform', utm, [degrees])).split(' ').map(Number);
    const [x, y] = [easting - 500_010, northing].map((metres) => Math.floor(metres / (256 * resolution)));
    const name = tiles.find((name) => new RegExp(`^${x + 500}([A-Z]|_\\d+[NS]_)${y}h\\.tvg$`).test(name));
    return decodeTv4f((await fetched(`${base}/${name}`)).plain());
  },
};

/** A whole TV4F tile. Its samples run from the south-west, with NaN for a void. */
export function decodeTv4f(tile) {
  const records = [];
  for (let at = 0; at < tile.length; at += tile.readUIntBE(at + 5, 3)) {
    const data = tile.subarray(at + 8, at + tile.readUIntBE(at + 5, 3));
    records.push({ type: tile[at + 4] & 0x7f, values: integers(tile[at + 4] & 0x80 ? gunzipSync(data) : data) });
  }
  const [resolution, zone, datum, order, , x, y, granularity] = records[0].values;
  const [corners, ...refinements] = records.filter(({ type }) => type === 2).map(({ values }) => values);
  let rows = [corners.slice(0, 2), corners.slice(2)];
  for (const values of refinements) {
    let next = 0;
    const between = (a, b) => Math.floor((a + b) / 2) + values[next++];
    rows = rows.map((row) => row.flatMap((units, column) => (column ? [between(row[column - 1], units), units] : [units])));
    rows = rows.flatMap((row, index) => (index ? [row.map((units, column) => between(rows[index - 1][column], units)), row] : [row]));
  }
  const [west, south] = [500_010 + (x - 500) * resolution * 2 ** order, y * resolution * 2 ** order];
  const samples = rows.flatMap((row, north) =>
    row.map((units, east) => ({
      point: [west + east * resolution, south + north * resolution],
      height: units === -1000 ? NaN : (units * granularity) / 1000,
    })),
  );
  return { srs: utmSystem(zone, datum), samples, step: granularity / 2000 };
}

function utmSystem(zone, datum) {
  const first = { 1: 26700, 3: zone < 0 ? 32700 : 32600, 4: 26900 }[datum];
  return `EPSG:${first + Math.abs(zone)}`;
}

/** The integers of a record. Its strings are passed over. */
function integers(data) {
  const values = [];
  for (let at = 0; at < data.length; ) {
    let number = 0;
    for (let shift = 0, more = true; more; shift += 7) {
      number += (data[at] & 0x7f) * 2 ** shift;
      more = data[at++] > 0x7f;
    }
    if (number % 2) at += (number - 1) / 2;
    else values.push(zigzag(number / 2));
  }
  return values;
}

function zigzag(number) {
  return number % 2 ? -(number + 1) / 2 : number / 2;
}

async function terrainRgb(url) {
  const { width, height, data } = PNG.sync.read((await fetched(url)).plain());
  assert.deepEqual([width, height], [256, 256]);
  return Array.from({ length: width * height }, (_, index) => data.readUIntBE(4 * index, 3) / 10 - 10_000);
}

function mercatorTile(level, [longitude, latitude]) {
  const size = (2 * HALF_WORLD) / 2 ** level;
  const x = Math.floor((longitude / 360 + 0.5) * 2 ** level);
  const y = Math.floor((0.5 - Math.asinh(Math.tan((latitude * Math.PI) / 180)) / (2 * Math.PI)) * 2 ** level);
  const samples = (heights, side, inset) =>
    Array.from(heights, (height, index) => ({
      point: [(x + ((index % side) + inset) / 256) * size - HALF_WORLD, HALF_WORLD - (y + (Math.floor(index / side) + inset) / 256) * size],
      height,
    }));
  return { x, y, samples };
}
