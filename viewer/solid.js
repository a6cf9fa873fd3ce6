// A tile's ground as the GPU takes it: cut to a box, with normals and walls.

/** @import { Box, Solid, Surface } from './types.js' */

/** Floats in a vertex: its position, its normal, and whether it is the foot of a wall. */
export const STRIDE = 7;

/**
 * The ground within `window`, with walls that hang from its rim. They also close the cracks
 * between neighbours at different rungs and levels.
 * @param {Surface} surface
 * @param {Box} box The surface's.
 * @param {Box} window
 * @returns {Solid}
 */
export function solid(surface, box, window) {
  const { points, triangles, rim } = window.reduce((ground, edge, i) => {
    const [axis, sign] = [i % 2, i < 2 ? 1 : -1];
    const share = (edge - box[axis]) / (box[axis + 2] - box[axis]);
    return share > 1e-6 && share < 1 - 1e-6 ? cut(ground, axis, share, sign) : ground;
  }, surface);
  const count = points.length / 3;
  const vertices = new Float32Array(STRIDE * (count + rim.length));
  for (let at = 0; at < points.length; at++) vertices[STRIDE * Math.floor(at / 3) + (at % 3)] = points[at];
  addNormals(vertices, triangles);

  const indices = new Uint32Array(triangles.length + 3 * rim.length);
  indices.set(triangles);
  rim.forEach((point, i) => {
    const foot = STRIDE * (count + i);
    vertices.copyWithin(foot, STRIDE * point, STRIDE * (point + 1));
    vertices[foot + 6] = 1;
    const wall = i % 2 === 0 ? [point, count + i, rim[i + 1]] : [point, count + i - 1, count + i];
    indices.set(wall, triangles.length + 3 * i);
  });
  return { box, vertices, indices, ground: triangles.length };
}

/**
 * The flat plate on the floor that stands in for a tile until it arrives.
 * @param {Box} box
 * @returns {Solid}
 */
export function plate(box) {
  const corners = [0, 1, 2, 3].flatMap((corner) => [corner & 1 ? 0.985 : 0.015, corner & 2 ? 0.985 : 0.015, 0, 0, 0, 1, 1]);
  return { box, vertices: new Float32Array(corners), indices: Uint32Array.of(0, 1, 3, 0, 3, 2), ground: 0 };
}

/**
 * The part of a surface on one side of a line.
 * @param {Surface} surface
 * @param {number} axis
 * @param {number} limit
 * @param {number} sign 1 keeps what is beyond the limit, and -1 what is before it.
 * @returns {Surface}
 */
function cut(surface, axis, limit, sign) {
  const points = [...surface.points];
  /** @type {Map<number, number>} The new point on each edge that crosses the line. */
  const crossings = new Map();
  /** @param {number} point */
  const isKept = (point) => sign * (points[3 * point + axis] - limit) >= 0;
  /** @type {(kept: number, lost: number) => number} */
  const crossing = (kept, lost) => {
    const edge = kept * surface.points.length + lost;
    const known = crossings.get(edge);
    if (known !== undefined) return known;
    const share = (limit - points[3 * kept + axis]) / (points[3 * lost + axis] - points[3 * kept + axis]);
    crossings.set(edge, points.length / 3);
    return points.push(...[0, 1, 2].map((i) => points[3 * kept + i] + share * (points[3 * lost + i] - points[3 * kept + i]))) / 3 - 1;
  };

  const [triangles, rim] = /** @type {number[][]} */ ([[], []]);
  for (let at = 0; at < surface.triangles.length; at += 3) {
    const outline = [];
    for (let corner = 0; corner < 3; corner++) {
      const [from, to] = [surface.triangles[at + corner], surface.triangles[at + ((corner + 1) % 3)]];
      if (isKept(from)) outline.push(from);
      if (isKept(from) === isKept(to)) continue;
      const point = isKept(from) ? crossing(from, to) : crossing(to, from);
      outline.push(point);
      rim.push(point);
    }
    for (let i = 2; i < outline.length; i++) triangles.push(outline[0], outline[i - 1], outline[i]);
  }
  for (let at = 0; at < surface.rim.length; at += 2) {
    const [from, to] = surface.rim.slice(at, at + 2).sort((a, b) => Number(isKept(b)) - Number(isKept(a)));
    if (isKept(from)) rim.push(from, isKept(to) ? to : crossing(from, to));
  }
  return { points: new Float32Array(points), triangles: new Uint32Array(triangles), rim };
}

/**
 * Adds to each vertex the normals of its triangles, weighted by their areas.
 * @param {Float32Array} vertices
 * @param {Uint32Array} triangles
 */
function addNormals(vertices, triangles) {
  for (let i = 0; i < triangles.length; i += 3) {
    const a = STRIDE * triangles[i];
    const b = STRIDE * triangles[i + 1];
    const c = STRIDE * triangles[i + 2];
    for (let axis = 0; axis < 3; axis++) {
      const u = (axis + 1) % 3;
      const v = (axis + 2) % 3;
      const cross =
        (vertices[b + u] - vertices[a + u]) * (vertices[c + v] - vertices[a + v]) -
        (vertices[b + v] - vertices[a + v]) * (vertices[c + u] - vertices[a + u]);
      vertices[a + 3 + axis] += cross;
      vertices[b + 3 + axis] += cross;
      vertices[c + 3 + axis] += cross;
    }
  }
}
