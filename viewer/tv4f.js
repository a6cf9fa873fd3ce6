// TV4F tiles in terrapace's dialect, which docs/tv4f.md describes.

/** @import { Format, Plan, Surface } from './types.js' */

const [HEADER, ELEVATION, GZIPPED] = [0x01, 0x02, 0x80];
const FRAMING = 8;
const VOID = -1000;
/** Tiles along each side of the scene. Five by five make 3.3 million triangles. */
const MOST_ACROSS = 5;

/** @type {Format} */
export const tv4f = {
  label: 'TV4F',
  document: 'tv4f/index.json',
  plan,
  hold: () => new Tile(),
  refinement: (rung, etag) => ({ held: `${rung}`, rung: `${rung - 1}`, of: etag }),
};

/**
 * The tiles in the middle of a tileset.
 * @param {{ tiles: string[], order: number, resolution: number }} index
 * @returns {Plan}
 */
function plan({ tiles, order, resolution }) {
  const places = tiles.map((name) => {
    const [, x, y] = /^(-?\d+)(?:[A-Z]|_\d+[NS]_)(-?\d+)/.exec(name) ?? [];
    return { path: `tv4f/${name}`, x: Number(x), y: Number(y) };
  });
  const [west, columns] = middle(places.map(({ x }) => x));
  const [south, rows] = middle(places.map(({ y }) => y));
  const slots = places
    .map(({ path, x, y }) => ({ path, column: x - west, row: y - south }))
    .filter(({ column, row }) => column >= 0 && column < columns && row >= 0 && row < rows);
  const width = resolution * 2 ** order;
  const count = slots.length < tiles.length ? `the middle ${slots.length} of ${tiles.length}` : slots.length;
  return { slots, columns, rows, tileSize: [width, width], note: `${count} tiles at ${resolution} m` };
}

/**
 * The first of the middle coordinates, and how many they are.
 * @param {number[]} coordinates
 */
function middle(coordinates) {
  const first = coordinates.reduce((a, b) => Math.min(a, b), Infinity);
  const all = coordinates.reduce((a, b) => Math.max(a, b), -Infinity) - first + 1;
  const count = Math.min(all, MOST_ACROSS);
  return [first + Math.floor((all - count) / 2), count];
}

/** The heights read so far. Each elevation record doubles them, whichever reply brings it. */
export class Tile {
  /** Metres in one stored unit. */
  unit = 1;
  side = 0;
  /** Row by row from the south-west corner. */
  units = new Int32Array();

  /** @param {Uint8Array<ArrayBuffer>} bytes */
  async add(bytes) {
    for (const { flag, data } of records(bytes)) {
      const role = flag & ~GZIPPED;
      if (role !== HEADER && role !== ELEVATION) continue;
      const next = values(flag & GZIPPED ? await gunzip(data) : data);
      if (role === HEADER) this.unit = Array.from({ length: 11 }, next)[10] / 1000;
      else if (this.side === 0) [this.side, this.units] = [2, Int32Array.from({ length: 4 }, next)];
      else this.#double(next);
    }
    return this.#surface();
  }

  /** @param {() => number} next */
  #double(next) {
    const side = 2 * this.side - 1;
    const units = new Int32Array(side * side);
    this.units.forEach((height, i) => (units[2 * (Math.floor(i / this.side) * side + (i % this.side))] = height));
    /** @type {(at: number, apart: number) => void} */
    const fill = (at, apart) => {
      units[at] = next() + Math.floor((units[at - apart] + units[at + apart]) / 2);
    };
    for (let row = 0; row < side; row += 2) {
      for (let column = 1; column < side; column += 2) fill(row * side + column, 1);
    }
    for (let row = 1; row < side; row += 2) {
      for (let column = 0; column < side; column++) fill(row * side + column, side);
    }
    [this.side, this.units] = [side, units];
  }

  /** @returns {Surface} */
  #surface() {
    const { side, units } = this;
    const cells = side - 1;
    const points = new Float32Array(3 * units.length);
    units.forEach((height, i) => {
      points[3 * i] = (i % side) / cells;
      points[3 * i + 1] = Math.floor(i / side) / cells;
      points[3 * i + 2] = height * this.unit;
    });
    /** @type {(column: number, row: number) => boolean} */
    const isGround = (column, row) => {
      const at = row * side + column;
      const inside = column >= 0 && row >= 0 && column < cells && row < cells;
      return inside && units[at] !== VOID && units[at + 1] !== VOID && units[at + side] !== VOID && units[at + side + 1] !== VOID;
    };
    const triangles = [];
    const rim = [];
    for (let row = 0; row < cells; row++) {
      for (let column = 0; column < cells; column++) {
        if (!isGround(column, row)) continue;
        const sw = row * side + column;
        const [se, nw, ne] = [sw + 1, sw + side, sw + side + 1];
        // Alternating diagonals are the error tree's own triangles.
        if ((column + row) % 2 === 0) triangles.push(sw, se, ne, sw, ne, nw);
        else triangles.push(sw, se, nw, se, ne, nw);
        if (!isGround(column, row - 1)) rim.push(sw, se);
        if (!isGround(column + 1, row)) rim.push(se, ne);
        if (!isGround(column, row + 1)) rim.push(ne, nw);
        if (!isGround(column - 1, row)) rim.push(nw, sw);
      }
    }
    return { points, triangles: new Uint32Array(triangles), rim };
  }
}

/** @param {Uint8Array<ArrayBuffer>} bytes */
function* records(bytes) {
  for (let at = 0; at < bytes.length; ) {
    const length = (bytes[at + 5] << 16) | (bytes[at + 6] << 8) | bytes[at + 7];
    const marked = String.fromCharCode(...bytes.subarray(at, at + 4)) === 'TV4F';
    if (!marked || length < FRAMING || at + length > bytes.length) throw new Error(`no TV4F record at byte ${at}`);
    yield { flag: bytes[at + 4], data: bytes.subarray(at + FRAMING, at + length) };
    at += length;
  }
}

/**
 * A function that gives each value in turn. Text, which the viewer has no use for, reads as NaN.
 * @param {Uint8Array} data
 */
function values(data) {
  let at = 0;
  return () => {
    let number = 0;
    for (let scale = 1, more = true; more; scale *= 128) {
      if (at >= data.length) throw new Error('a TV4F record ends before its last value');
      more = data[at] >= 128;
      number += (data[at++] & 127) * scale;
    }
    if (number % 2 === 0) return number % 4 === 0 ? number / 4 : -(number + 2) / 4;
    at += (number - 1) / 2;
    return NaN;
  };
}

/** @param {Uint8Array<ArrayBuffer>} data */
async function gunzip(data) {
  const plain = new Response(data).body?.pipeThrough(new DecompressionStream('gzip'));
  return new Uint8Array(await new Response(plain).arrayBuffer());
}
