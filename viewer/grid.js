// Rasters of heights as surfaces, and heights that come as colours.

/** @import { Surface } from './types.js' */

/** @typedef {{ width: number, height: number, heights: Float32Array }} Grid Row by row from the north-west. NaN is a void. */

/** No ground on Earth lies outside these heights. */
const [LOWEST, HIGHEST] = [-12_000, 9_500];

/**
 * @param {Grid} grid
 * @param {number} most Cells along a side of the surface. A finer raster is sampled.
 * @returns {Surface}
 */
export function surfaceOf({ width, height, heights }, most) {
  const cells = Math.max(Math.min(Math.max(width, height) - 1, most), 1);
  /** @type {(line: number, lines: number) => number} */
  const nearest = (line, lines) => Math.round((line * (lines - 1)) / cells);
  return lattice(cells + 1, (column, row) => heights[nearest(cells - row, height) * width + nearest(column, width)]);
}

/**
 * A square of points, with the cells that touch a void left out.
 * @param {number} side
 * @param {(column: number, row: number) => number} heightAt With rows from the south.
 * @returns {Surface}
 */
export function lattice(side, heightAt) {
  const cells = side - 1;
  const points = new Float32Array(3 * side * side);
  for (let i = 0; i < side * side; i++) {
    const [column, row] = [i % side, Math.floor(i / side)];
    points[3 * i] = column / cells;
    points[3 * i + 1] = row / cells;
    points[3 * i + 2] = heightAt(column, row);
  }
  /** @type {(column: number, row: number) => boolean} */
  const isGround = (column, row) => {
    const at = 3 * (row * side + column) + 2;
    const inside = column >= 0 && row >= 0 && column < cells && row < cells;
    return inside && Number.isFinite(points[at] + points[at + 3] + points[at + 3 * side] + points[at + 3 * side + 3]);
  };
  const triangles = [];
  const rim = [];
  for (let row = 0; row < cells; row++) {
    for (let column = 0; column < cells; column++) {
      if (!isGround(column, row)) continue;
      const sw = row * side + column;
      const [se, nw, ne] = [sw + 1, sw + side, sw + side + 1];
      // Alternating diagonals are the triangles of TV4F's error tree.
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

/**
 * Reads a Terrain-RGB or Terrarium tile.
 * @param {Uint8Array<ArrayBuffer>} bytes
 * @param {string} encoding `mapbox`, `terrarium`, or anything else for whichever gives plausible heights.
 * @returns {Promise<Grid>}
 */
export async function fromColours(bytes, encoding) {
  const image = await createImageBitmap(new Blob([bytes]), { colorSpaceConversion: 'none', premultiplyAlpha: 'none' });
  const { width, height } = image;
  const context = new OffscreenCanvas(width, height).getContext('2d', { willReadFrequently: true });
  if (!context) throw new Error('the browser gives no canvas to read a tile with');
  context.drawImage(image, 0, 0);
  const pixels = new DataView(context.getImageData(0, 0, width, height).data.buffer);
  /** @type {Record<string, (colour: number) => number>} */
  const formulas = { mapbox: (colour) => colour / 10 - 10_000, terrarium: (colour) => colour / 256 - 32_768 };
  for (const formula of encoding in formulas ? [formulas[encoding]] : Object.values(formulas)) {
    const heights = new Float32Array(width * height).map((_, i) => {
      // Transparent and pure black both stand for "no data".
      const pixel = pixels.getUint32(4 * i);
      return pixel & 255 && pixel >>> 8 ? formula(pixel >>> 8) : NaN;
    });
    if (encoding in formulas || !heights.some((metres) => metres < LOWEST || metres > HIGHEST)) return { width, height, heights };
  }
  throw new Error('its colours are not heights');
}
