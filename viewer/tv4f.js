// TV4F tiles in terrapace's dialect, which docs/tv4f.md describes.

import { lattice } from './grid.js';

const [HEADER, ELEVATION, GZIPPED] = [0x01, 0x02, 0x80];
const FRAMING = 8;
const VOID = -1000;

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
    return lattice(this.side, (column, row) => {
      const height = this.units[row * this.side + column];
      return height === VOID ? NaN : height * this.unit;
    });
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
