// Reads LERC rasters of one band, in both generations. 8-bit ones are pictures, and are not read.

/** @import { Grid } from './grid.js' */

/** Lerc2's types of sample, by their codes. */
const TYPES = /** @type {const} */ (['Int8', 'Uint8', 'Int16', 'Uint16', 'Int32', 'Uint32', 'Float32', 'Float64']);
const [RAW, PACKED, ZERO] = [0, 1, 2];
const MOST_SAMPLES = 4096 ** 2;

/** @typedef {(typeof TYPES)[number]} Type */

/**
 * @param {Uint8Array} bytes
 * @returns {Grid}
 */
export function decode(bytes) {
  const magic = String.fromCharCode(...bytes.subarray(0, 10));
  if (magic === 'CntZImage ') return lerc1(new Reader(bytes, 18));
  if (magic.startsWith('Lerc2 ')) return lerc2(new Reader(bytes, 6));
  throw new Error('it is not LERC, so it holds no heights');
}

/** @param {Reader} input */
function lerc1(input) {
  const [height, width, maxError] = [input.next('Uint32'), input.next('Uint32'), input.next('Float64')];
  const part = () => [input.next('Uint32'), input.next('Uint32'), input.next('Uint32'), input.next('Float32')];
  const [, , maskLength, anyKnown] = part();
  const grid = input.mask(width, height, maskLength, anyKnown !== 0);
  const [down, across, , highest] = part();
  // What the blocks leave over is one more block, which may be the largest.
  /** @type {(length: number, count: number) => number[]} */
  const edges = (length, count) => [...new Set([...Array(count + 1).keys()].map((i) => i * Math.floor(length / count)).concat(length))];
  fillBlocks(grid, edges(width, across), edges(height, down), (count) => {
    const flags = input.next('Uint8');
    if ((flags & 63) === RAW) return () => input.next('Float32');
    const base = (flags & 63) === ZERO ? 0 : input.next(/** @type {const} */ (['Float32', 'Int16', 'Int8'])[flags >> 6]);
    const steps = (flags & 63) === PACKED ? input.packed(1) : new Uint32Array(count);
    return (i) => Math.min(base + 2 * maxError * steps[i], highest);
  });
  return grid;
}

/** @param {Reader} input */
function lerc2(input) {
  const version = input.next('Int32');
  if (version >= 3) input.at += 4;
  const [height, width, depth] = [input.next('Uint32'), input.next('Uint32'), version >= 4 ? input.next('Uint32') : 1];
  const [known, side, , type] = [0, 0, 0, 0].map(() => input.next('Int32'));
  if (version >= 6) input.at += 8;
  const [maxError, lowest, highest] = [0, 0, 0].map(() => input.next('Float64'));
  if (version >= 6) input.at += 16;
  if (depth !== 1 || type < 2 || side < 1) throw new Error('it is a picture, not heights');
  const grid = input.mask(width, height, input.next('Uint32'), known > 0);
  /** @param {() => number} next */
  const fill = (next) => ({ ...grid, heights: grid.heights.map((mark) => (Number.isNaN(mark) ? NaN : next())) });
  if (known === 0 || lowest === highest) return fill(() => lowest);
  if (version >= 4) input.at += 2 * sizeOf(TYPES[type]);
  if (input.next('Uint8')) return fill(() => input.next(TYPES[type]));
  if (version >= 6 && type >= 6 && maxError === 0 && input.next('Uint8')) throw new Error('the viewer cannot read lossless LERC of version 6');

  /** @param {number} length */
  const edges = (length) => Array.from({ length: Math.ceil(length / side) + 1 }, (_, i) => Math.min(i * side, length));
  fillBlocks(grid, edges(width), edges(height), (count) => {
    const flags = input.next('Uint8');
    if ((flags & 3) === RAW) return () => input.next(TYPES[type]);
    // The base is stored in a smaller type where that holds it.
    const baseType = [[], [], [2, 1, 0], [3, 1], [4, 3, 2, 1], [5, 3, 1], [6, 2, 1], [7, 6, 4, 2]][type][flags >> 6];
    const base = (flags & 3) === ZERO ? 0 : input.next(TYPES[baseType]);
    const steps = (flags & 3) === PACKED ? input.packed(version) : new Uint32Array(count);
    return (i) => ((flags & 3) === ZERO ? 0 : Math.min(base + 2 * maxError * steps[i], highest));
  });
  return grid;
}

/**
 * Sets the heights that are not void, block by block.
 * @param {Grid} grid
 * @param {number[]} columns The edges of the blocks.
 * @param {number[]} rows
 * @param {(count: number) => (i: number) => number} readBlock
 */
function fillBlocks({ width, heights }, columns, rows, readBlock) {
  for (let y = 1; y < rows.length; y++) {
    for (let x = 1; x < columns.length; x++) {
      const next = readBlock((rows[y] - rows[y - 1]) * (columns[x] - columns[x - 1]));
      for (let row = rows[y - 1], i = 0; row < rows[y]; row++) {
        for (let at = row * width + columns[x - 1]; at < row * width + columns[x]; at++) {
          if (!Number.isNaN(heights[at])) heights[at] = next(i++);
        }
      }
    }
  }
}

/** @param {Type} type */
const sizeOf = (type) => Number(/\d+/.exec(type)) / 8;

class Reader {
  /**
   * @param {Uint8Array} bytes
   * @param {number} at
   */
  constructor(bytes, at) {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.at = at;
  }

  /** @param {Type} type */
  next(type) {
    const value = this.view[`get${type}`](this.at, true);
    this.at += sizeOf(type);
    return value;
  }

  /**
   * Reads runs of bits, and gives a grid that is 0 where they are set and NaN elsewhere.
   * @param {number} width
   * @param {number} height
   * @param {number} length In bytes.
   * @param {boolean} otherwise Whether all are set, if there are no runs.
   * @returns {Grid}
   */
  mask(width, height, length, otherwise) {
    if (width * height > MOST_SAMPLES) throw new Error(`${width} by ${height} heights are too many for a tile`);
    const bits = new Uint8Array(Math.ceil((width * height) / 8)).fill(otherwise ? 255 : 0);
    const end = this.at + length;
    for (let filled = 0; this.at < end - 2; ) {
      const run = this.next('Int16');
      if (run > 0) bits.set(this.bytes.subarray(this.at, (this.at += run)), filled);
      else bits.fill(this.next('Uint8'), filled, filled - run);
      filled += Math.abs(run);
    }
    this.at = end;
    return { width, height, heights: new Float32Array(width * height).map((_, i) => ((bits[i >> 3] << (i & 7)) & 128 ? 0 : NaN)) };
  }

  /**
   * A block's whole numbers, which Lerc2 may store as indices into a table.
   * @param {number} version Of Lerc2, or 1 for Lerc1.
   */
  packed(version) {
    const flags = this.next('Uint8');
    const count = this.next(/** @type {const} */ (['Uint32', 'Uint16', 'Uint8'])[flags >> 6]);
    if (version === 1 || !(flags & 32)) return this.#unpack(count, flags & 63, version);
    const entries = this.next('Uint8') - 1;
    const table = [0, ...this.#unpack(entries, flags & 31, version)];
    return this.#unpack(count, 32 - Math.clz32(entries), version).map((index) => table[index]);
  }

  /**
   * Before version 3, numbers fill 32-bit words from the top, and the last word lacks its unused bytes.
   * @param {number} count
   * @param {number} bits
   * @param {number} version
   */
  #unpack(count, bits, version) {
    if (count > MOST_SAMPLES) throw new Error(`a block claims ${count} heights`);
    const bytes = new Uint8Array(this.bytes.subarray(this.at, (this.at += Math.ceil((count * bits) / 8))));
    for (let at = 0; version < 3 && at < bytes.length; at += 4) bytes.subarray(at, at + 4).reverse();
    return new Uint32Array(count).map((_, i) => {
      let value = 0;
      for (let bit = 0, at = i * bits; bit < bits; bit++, at++) {
        if (version < 3) value = (value << 1) | ((bytes[at >> 3] >> (7 - (at & 7))) & 1);
        else value |= ((bytes[at >> 3] >> (at & 7)) & 1) << bit;
      }
      return value;
    });
  }
}
