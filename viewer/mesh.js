// quantized-mesh tiles.

/** @import { Surface } from './types.js' */

const MAX = 32767;

/**
 * @param {Uint8Array} bytes
 * @returns {Surface}
 */
export function decode(bytes) {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let at = 88;
  /** @param {number} width */
  const next = (width) => {
    at += width;
    return width === 2 ? view.getUint16(at - 2, true) : view.getUint32(at - 4, true);
  };

  const [lowest, highest] = [view.getFloat32(24, true), view.getFloat32(28, true)];
  const count = next(4);
  const points = new Float32Array(3 * count);
  for (let axis = 0; axis < 3; axis++) {
    for (let i = 0, value = 0; i < count; i++) {
      const zigzag = next(2);
      value += (zigzag >> 1) ^ -(zigzag & 1);
      points[3 * i + axis] = axis < 2 ? value / MAX : lowest + ((highest - lowest) * value) / MAX;
    }
  }

  const width = count > 65536 ? 4 : 2;
  at += at % width;
  let unused = 0;
  const triangles = Uint32Array.from({ length: 3 * next(4) }, () => {
    const back = next(width);
    return back === 0 ? unused++ : unused - back;
  });

  // The west, south, east and north edges run along these axes.
  const rim = [1, 0, 1, 0].flatMap((axis) => {
    const edge = Array.from({ length: next(4) }, () => next(width));
    edge.sort((a, b) => points[3 * a + axis] - points[3 * b + axis]);
    return edge.slice(1).flatMap((point, i) => [edge[i], point]);
  });
  return { points, triangles, rim };
}
