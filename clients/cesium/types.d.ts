/** How far the view is from the finest tiles that the tier allows. It is there when `loading` is false and `tiles` is 0. */
export interface Progress {
  /** CesiumJS still lacks tiles for this view. Refinement waits for them. */
  loading: boolean;
  /** The terrain tiles and pictures on screen that are yet to be swapped. */
  tiles: number;
  /** The size of their originals. */
  bytes: number;
  /** A bound on how far the drawn ground is from the original's, in CSS pixels. */
  error: number;
  /** The lowest PSNR of a picture on screen, in decibels. It is `Infinity` when all are originals. */
  psnr: number;
}

export interface Options {
  /** The whole CesiumJS namespace: the global, or `import * as Cesium from 'cesium'`. */
  Cesium: object;
  /** Called after each frame that changed the progress. */
  onProgress?: (progress: Progress) => void;
}

export interface Refinement {
  /** As of the last frame. */
  readonly progress: Progress;
  /** Aborts what is on its way and restores CesiumJS's request limits. What has been swapped stays. */
  stop(): void;
}

/**
 * Keeps swapping the thinned terrain and pictures that a `Cesium.Scene` draws for the finest that
 * the tier allows. Call it once for a scene, at any time.
 */
export function refine(scene: object, options: Options): Refinement;
