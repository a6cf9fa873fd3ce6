// Draws a scene's tiles with WebGL 2, and only when something has changed.

/** @import { Camera } from './camera.js' */
/** @import { Shape } from './gl.js' */
/** @import { Scene, Solid } from './types.js' */

import { axes } from './camera.js';
import { depthTarget, link, paint, release, upload } from './gl.js';
import { plate, STRIDE } from './scene.js';
import { FLAT, GROUND } from './shaders.js';

const SHADOW_SIDE = 1536;
const SUN = axes(-1.15, 0.45);
/** The sun's parallel view of the scene, by columns. */
const SUN_MATRIX = [
  ...[0, 1, 2].flatMap((i) => [SUN.right[i] / 1.5, SUN.up[i] / 1.5, -SUN.back[i] / 2, 0]),
  ...[0, 0, 0, 1],
];

/**
 * Its shapes are made when first drawn, since a finer rung may replace it before then.
 * @typedef {object} Tile
 * @property {Solid} solid
 * @property {number[]} [tint] Its rung's red, green and blue, from 0 to 1. A plate has none.
 * @property {Shape} [faces]
 * @property {Shape & { spacing: number }} [edges]
 */

export class Renderer {
  #overlay = 'ground';
  /** @type {number[]} */
  #belts = [];
  /** @type {Tile[]} */
  #tiles = [];
  #shadowsStale = true;
  #stale = false;
  #drawing = false;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {Camera} camera
   */
  constructor(canvas, camera) {
    const gl = canvas.getContext('webgl2');
    if (!gl) throw new Error('this browser has no WebGL 2, which the viewer needs');
    this.gl = gl;
    this.canvas = canvas;
    this.camera = camera;
    this.flat = link(gl, FLAT);
    this.ground = link(gl, GROUND);
    this.shadows = depthTarget(gl, SHADOW_SIDE);
    gl.enable(gl.DEPTH_TEST);
    gl.blendFunc(gl.ONE, gl.ONE_MINUS_SRC_ALPHA);
    // Pushes the ground behind its own edges, and behind itself as the sun sees it.
    gl.enable(gl.POLYGON_OFFSET_FILL);
    gl.polygonOffset(1, 1);
    camera.addEventListener('move', () => this.#redraw());
    new ResizeObserver(() => this.#redraw()).observe(canvas);
  }

  /** @param {string} overlay `ground`, `rungs` or `triangles`. */
  set overlay(overlay) {
    this.#overlay = overlay;
    this.#redraw();
  }

  /**
   * Starts again, with a plate for each tile.
   * @param {Scene} scene
   */
  reset(scene) {
    this.#tiles.splice(0).forEach((tile) => this.#release(tile));
    this.#belts = scene.belts;
    scene.plan.slots.forEach((slot, index) => this.show(index, { solid: plate(scene, slot) }));
  }

  /**
   * @param {number} index
   * @param {Tile} tile
   */
  show(index, tile) {
    this.#release(this.#tiles[index]);
    this.#tiles[index] = tile;
    this.#shadowsStale = true;
    this.#redraw();
  }

  /** @param {Tile | undefined} tile */
  #release(tile) {
    release(this.gl, tile?.faces);
    release(this.gl, tile?.edges);
  }

  /** Keeps to one frame at a time, so that a slow GPU skips frames instead of falling behind. */
  async #redraw() {
    const { gl, canvas } = this;
    this.#stale = true;
    if (this.#drawing) return;
    this.#drawing = true;
    canvas.ariaBusy = 'true';
    await new Promise(requestAnimationFrame);
    while (this.#stale) {
      this.#stale = false;
      this.#draw();
      const fence = gl.fenceSync(gl.SYNC_GPU_COMMANDS_COMPLETE, 0);
      gl.flush();
      do await new Promise(requestAnimationFrame);
      while (fence && gl.getSyncParameter(fence, gl.SYNC_STATUS) === gl.UNSIGNALED);
      gl.deleteSync(fence);
    }
    this.#drawing = false;
    canvas.ariaBusy = 'false';
  }

  #draw() {
    const { gl, canvas } = this;
    if (this.#shadowsStale) this.#castShadows();
    const density = Math.min(devicePixelRatio, 2);
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((css) => Math.ceil(css * density) || 1);
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    gl.viewport(0, 0, width, height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);

    const { matrix, eye } = this.camera.view(width / height);
    const shading = { matrix, eye, sun: SUN.back, sunMatrix: SUN_MATRIX, belts: this.#belts };
    const tinted = this.#overlay === 'rungs' ? 0.8 : 0;
    for (const tile of this.#tiles) {
      if (tile.tint) paint(gl, this.ground, this.#faces(tile), { ...shading, tint: [...tile.tint, tinted] });
    }
    gl.enable(gl.BLEND);
    for (const tile of this.#tiles) {
      if (!tile.tint) paint(gl, this.flat, this.#faces(tile), { matrix, colour: [0.7, 0.82, 1, 0.11] });
      else if (this.#overlay === 'triangles') this.#drawEdges(tile, matrix);
    }
    gl.disable(gl.BLEND);
  }

  /**
   * @param {Tile} tile
   * @param {number[]} matrix
   */
  #drawEdges(tile, matrix) {
    const { gl, canvas } = this;
    if (!tile.edges) {
      const { pairs, spacing } = edgesOf(tile.solid);
      tile.edges = { ...upload(gl, tile.solid.vertices, pairs), spacing };
    }
    // The denser the triangles, the fainter their edges, or they would hide the ground.
    const opacity = Math.min(0.05 * canvas.height * tile.edges.spacing, 0.6);
    paint(gl, this.flat, tile.edges, { matrix, colour: [0.02, 0.04, 0.08, opacity] }, gl.LINES);
  }

  #castShadows() {
    const { gl } = this;
    gl.bindFramebuffer(gl.FRAMEBUFFER, this.shadows);
    gl.viewport(0, 0, SHADOW_SIDE, SHADOW_SIDE);
    gl.clear(gl.DEPTH_BUFFER_BIT);
    for (const tile of this.#tiles) paint(gl, this.flat, this.#faces(tile), { matrix: SUN_MATRIX });
    gl.bindFramebuffer(gl.FRAMEBUFFER, null);
    this.#shadowsStale = false;
  }

  /** @param {Tile} tile */
  #faces(tile) {
    return (tile.faces ??= upload(this.gl, tile.solid.vertices, tile.solid.indices));
  }
}

/**
 * The edges of the ground, and their mean length. An inner edge runs one way in each of its two
 * triangles, so taking one way draws it once.
 * @param {Solid} solid
 */
function edgesOf({ vertices, indices, ground }) {
  const pairs = [];
  let length = 0;
  for (let i = 0; i < ground; i++) {
    const [from, to] = [indices[i], indices[i % 3 === 2 ? i - 2 : i + 1]];
    if (from > to) continue;
    pairs.push(from, to);
    const [a, b] = [STRIDE * from, STRIDE * to];
    length += Math.hypot(vertices[a] - vertices[b], vertices[a + 1] - vertices[b + 1]);
  }
  return { pairs: new Uint32Array(pairs), spacing: (2 * length) / (pairs.length || 1) };
}
