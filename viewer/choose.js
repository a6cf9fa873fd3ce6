// Which tiles a view needs: fine ones near the eye, coarse ones far off, and none out of sight.

/** @import { Choice, Tile } from './loader.js' */
/** @import { Scene, Slot, View } from './types.js' */

import { isLacking } from './loader.js';
import { overlap, slotsIn } from './pyramid.js';

/** A tile that is wider on screen than this many pixels gives way to its children. */
const WIDEST = 220;
/** Pixels between the points of a TV4F tile that are close enough. */
const SPACING = 2;
const COARSEST_RUNG = 4;
/** Of the tiles of a tileset without levels, the nearest so many are shown. */
export const MOST_LISTED = 600;

/**
 * All of these, whatever the camera does.
 * @param {Slot[]} slots
 * @returns {Choice}
 */
export const every = (slots) => ({ wanted: slots, shown: slots.map((slot) => ({ slot, source: slot })) });

/**
 * @param {Scene} scene
 * @param {View} view
 * @param {Map<string, Tile>} tiles Those that are known, by URL.
 * @returns {Choice}
 */
export function choose({ tileset, roots, pictures, fixed, box, low, size }, view, tiles) {
  if (fixed) return every([...roots, ...pictures]);
  /** @param {Slot} slot */
  const detail = (slot) => pixelsPerUnit(view, slot.box, tiles.get(slot.url)?.heights ?? [low, low + size[2]]);

  if (tileset.listed) {
    const seen = roots.map((slot) => ({ slot, pixels: detail(slot) })).filter(({ pixels }) => pixels > 0);
    const nearest = seen.sort((a, b) => b.pixels - a.pixels).slice(0, MOST_LISTED);
    /** @param {number} pixels */
    const enough = (pixels) => Math.round(Math.log2(SPACING / (pixels * (tileset.resolution ?? 1))));
    return every(nearest.map(({ slot, pixels }) => ({ ...slot, enough: Math.min(Math.max(enough(pixels), 0), COARSEST_RUNG) })));
  }

  /** @type {Choice} */
  const { wanted, shown } = { wanted: [...roots], shown: [] };
  // Level by level, so that coarse tiles are asked for first.
  const open = [...roots];
  for (const slot of open) {
    const splits = tiles.get(slot.url)?.surface && detail(slot) * (slot.box[3] - slot.box[1]) > WIDEST;
    const children = splits ? slotsIn(tileset, slot.depth + 1, overlap(slot.box, box)) : [];
    const present = children.filter((child) => !child.absent);
    wanted.push(...present);
    const filled = present.filter((child) => tiles.get(child.url)?.surface);
    if (filled.length === 0 || present.some((child) => isLacking(tiles.get(child.url)))) {
      shown.push({ slot, source: slot });
    } else {
      open.push(...filled);
      shown.push(...children.filter((child) => !filled.includes(child)).map((child) => ({ slot: child, source: slot })));
    }
  }
  return { wanted, shown };
}

/**
 * How many pixels a unit of the plane covers at the nearest point of a block of ground. Out of sight, it is 0.
 * @param {View} view
 * @param {number[]} box
 * @param {number[]} heights
 */
function pixelsPerUnit({ focus, scale, eye, matrix, pixels }, [west, south, east, north], [low, high]) {
  const sides = [[west, east], [south, north], [low, high]].map((ends, axis) => ends.map((end) => (end - focus[axis]) * scale[axis]));
  // Each side of the frustum is the fourth row of the matrix, plus or minus another.
  const isOutside = [0, 1, 2].some((row) =>
    [-1, 1].some((sign) => {
      const plane = [0, 4, 8, 12].map((column) => matrix[column + 3] + sign * matrix[column + row]);
      return sides.reduce((sum, ends, axis) => sum + Math.max(plane[axis] * ends[0], plane[axis] * ends[1]), plane[3]) < 0;
    }),
  );
  const distance = Math.hypot(...sides.map(([from, to], axis) => Math.max(from - eye[axis], eye[axis] - to, 0)));
  return isOutside ? 0 : (pixels * scale[1]) / Math.max(distance, 1);
}
