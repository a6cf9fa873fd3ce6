// Which decoder reads which tile.

/** @import { Held, Slot, Surface, Tileset } from './types.js' */

import { fromColours, surfaceOf } from './grid.js';
import { decode as decodeLerc } from './lerc.js';
import { decode as decodeMesh } from './mesh.js';
import { Tile } from './tv4f.js';

/** The side of a picture in pixels. One that comes at half that size is enlarged. */
export const PICTURE_SIDE = 512;
/** Cells along a side of a raster tile: one that has children, and one that has none. */
const [CELLS, FINEST_CELLS] = [128, 512];

/**
 * @param {Tileset} tileset
 * @param {Slot} slot
 * @returns {Held<Surface | ImageBitmap>}
 */
export function hold({ decoder, levels }, { cell, depth }) {
  if (cell) return { add: (bytes) => createImageBitmap(new Blob([bytes]), { resizeWidth: PICTURE_SIDE, resizeHeight: PICTURE_SIDE }) };
  if (decoder === 'tv4f') return new Tile();
  if (decoder === 'mesh') return { add: async (bytes) => decodeMesh(bytes) };
  const cells = depth === levels.length - 1 ? FINEST_CELLS : CELLS;
  return { add: async (bytes) => surfaceOf(decoder === 'lerc' ? decodeLerc(bytes) : await fromColours(bytes, decoder), cells) };
}
