// Draws a scene's tiles with WebGL 2, and only when something has changed.

/** @import { Camera } from './camera.js' */
/** @import { Shape } from './gl.js' */
/** @import { Scene, Shown, Solid, View } from './types.js' */

import { axes } from './camera.js';
import { PICTURE_SIDE } from './formats.js';
import { colourTexture, depthTarget, link, paint, release, upload } from './gl.js';
import { overlap } from './pyramid.js';
import { PICTURES_ACROSS } from './scene.js';
import { FLAT, GROUND } from './shaders.js';
import { plate, STRIDE } from './solid.js';

const SHADOW_SIDE = 2048;
/** Walls end this far below the focus, in the camera's space. */
const DEEPEST_WALL = 10;
const SUN = axes(-1.15, 0.45);
/** The sun's parallel view of the scene, by columns. */
const SUN_MATRIX = [
  ...[0, 1, 2].flatMap((i) => [SUN.right[i] / 2.2, SUN.up[i] / 1.5, -SUN.back[i] / 4, 0]),
  ...[0, 0, 0, 1],
];

/**
 * Its shapes are made when first drawn, since a finer rung may replace it before then.
 * @typedef {object} Tile
 * @property {number[]} box Its slot's.
 * @property {Solid} solid
 * @property {number[]} [tint] Its rung's red, green and blue, from 0 to 1. A plate has none.
 * @property {Shape} [faces]
 * @property {Shape & { spacing: number }} [edges]
 */

export class Renderer {
  #overlay = 'ground';
  /** @type {Scene | undefined} */
  #scene;
  /** @type {Map<string, Tile>} By the URLs of their slots. */
  #tiles = new Map();
  /** @type {WebGLTexture | null} All of the scene's pictures, side by side. */
  #pictures = null;
  #mipmapsStale = false;
  /** The focus and the scale for which the shadows were cast, if no tile has changed since. */
  #shadowsOf = '';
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
    gl.useProgram(this.ground);
    gl.uniform1i(gl.getUniformLocation(this.ground, 'pictures'), 1);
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
   * Starts again, with nothing on screen.
   * @param {Scene} scene
   */
  reset(scene) {
    this.#scene = scene;
    this.gl.deleteTexture(this.#pictures);
    this.#pictures = colourTexture(this.gl, scene.pictures.length ? PICTURES_ACROSS * PICTURE_SIDE : 1);
    this.show([], new Map(), () => []);
  }

  /**
   * Shows these slots and no others. One that has had no solid yet gets a plate.
   * @param {Shown[]} slots
   * @param {Map<string, Solid>} solids The new ones.
   * @param {(slot: Shown) => number[]} tintOf
   */
  show(slots, solids, tintOf) {
    const before = this.#tiles;
    this.#tiles = new Map();
    for (const slot of slots) {
      const { url, box } = slot;
      const solid = solids.get(url);
      this.#tiles.set(url, solid ? { box, solid, tint: tintOf(slot) } : (before.get(url) ?? { box, solid: plate(overlap(box, this.#scene?.box ?? box)) }));
    }
    const gone = [...before].filter(([url, tile]) => this.#tiles.get(url) !== tile);
    gone.forEach(([, tile]) => this.#release(tile));
    if (gone.length === 0 && before.size === this.#tiles.size) return;
    this.#shadowsOf = '';
    this.#redraw();
  }

  /**
   * @param {number[]} cell The picture's column and row.
   * @param {ImageBitmap} picture
   */
  drape([column, row], picture) {
    const { gl } = this;
    gl.texSubImage2D(gl.TEXTURE_2D, 0, column * PICTURE_SIDE, row * PICTURE_SIDE, gl.RGBA, gl.UNSIGNED_BYTE, picture);
    picture.close();
    this.#mipmapsStale = true;
    this.#redraw();
  }

  /**
   * The height of the vertex nearest to a place, and the side of its slot.
   * @param {number} x
   * @param {number} y
   */
  groundAt(x, y) {
    const tile = [...this.#tiles.values()].find(({ box, tint }) => tint && x >= box[0] && x <= box[2] && y >= box[1] && y <= box[3]);
    if (!tile) return undefined;
    const { box, vertices } = tile.solid;
    const [u, v] = [x, y].map((value, axis) => (value - box[axis]) / (box[axis + 2] - box[axis]));
    let [height, nearest] = [NaN, Infinity];
    for (let at = 0; at < vertices.length; at += STRIDE) {
      const distance = (vertices[at] - u) ** 2 + (vertices[at + 1] - v) ** 2;
      if (distance < nearest && Number.isFinite(vertices[at + 2])) [height, nearest] = [vertices[at + 2], distance];
    }
    return nearest < Infinity ? { height, side: tile.box[2] - tile.box[0] } : undefined;
  }

  /** @param {Tile} tile */
  #release(tile) {
    release(this.gl, tile.faces);
    release(this.gl, tile.edges);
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
    if (!this.#scene) return;
    const view = this.camera.view(canvas);
    if (this.#shadowsOf !== `${[view.focus, view.scale]}`) this.#castShadows(view);
    if (this.#mipmapsStale) gl.generateMipmap(gl.TEXTURE_2D);
    this.#mipmapsStale = false;
    const density = Math.min(devicePixelRatio, 2);
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((css) => Math.ceil(css * density) || 1);
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    gl.viewport(0, 0, width, height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);

    const { matrix, eye } = view;
    const { pictures, tileset } = this.#scene;
    const shading = { matrix, eye, sun: SUN.back, sunMatrix: SUN_MATRIX, belts: beltsOf(this.#scene), draped: [pictures.length] };
    const tinted = this.#overlay === 'rungs' ? 0.8 : 0;
    for (const tile of this.#tiles.values()) {
      if (!tile.tint) continue;
      const drape = drapeOf(tile.solid.box, tileset.bounds);
      paint(gl, this.ground, this.#faces(tile), { ...shading, ...this.#place(tile, view), drape, tint: [...tile.tint, tinted] });
    }
    gl.enable(gl.BLEND);
    for (const tile of this.#tiles.values()) {
      const placed = { matrix, ...this.#place(tile, view) };
      if (!tile.tint) paint(gl, this.flat, this.#faces(tile), { ...placed, colour: [0.7, 0.82, 1, 0.11] });
      else if (this.#overlay === 'triangles') this.#drawEdges(tile, placed);
    }
    gl.disable(gl.BLEND);
  }

  /**
   * Where a tile lies in the camera's space. The GPU's floats are too short to work that out on a planet.
   * @param {Tile} tile
   * @param {View} view
   */
  #place({ solid: { box } }, { focus, scale }) {
    return {
      corner: [box[0], box[1], 0].map((value, axis) => (value - focus[axis]) * scale[axis]),
      size: [box[2] - box[0], box[3] - box[1], 1].map((value, axis) => value * scale[axis]),
      floorHeight: [Math.max(this.camera.floor, focus[2] - DEEPEST_WALL / scale[2])],
    };
  }

  /**
   * @param {Tile} tile
   * @param {Record<string, number[]>} placed
   */
  #drawEdges(tile, placed) {
    const { gl, canvas } = this;
    if (!tile.edges) {
      const { pairs, spacing } = edgesOf(tile.solid);
      tile.edges = { ...upload(gl, tile.solid.vertices, pairs), spacing };
    }
    // The denser the triangles, the fainter their edges, or they would hide the ground.
    const opacity = Math.min(0.05 * canvas.height * tile.edges.spacing * placed.size[1], 0.6);
    paint(gl, this.flat, tile.edges, { ...placed, colour: [0.02, 0.04, 0.08, opacity] }, gl.LINES);
  }

  /** @param {View} view */
  #castShadows(view) {
    const { gl } = this;
    gl.bindFramebuffer(gl.FRAMEBUFFER, this.shadows);
    gl.viewport(0, 0, SHADOW_SIDE, SHADOW_SIDE);
    gl.clear(gl.DEPTH_BUFFER_BIT);
    for (const tile of this.#tiles.values()) paint(gl, this.flat, this.#faces(tile), { matrix: SUN_MATRIX, ...this.#place(tile, view) });
    gl.bindFramebuffer(gl.FRAMEBUFFER, null);
    this.#shadowsOf = `${[view.focus, view.scale]}`;
  }

  /** @param {Tile} tile */
  #faces(tile) {
    return (tile.faces ??= upload(this.gl, tile.solid.vertices, tile.solid.indices));
  }
}

/**
 * The heights of the lowest land, of the tree line and of the snow line, and the relief. Ground at
 * sea level or below is drawn as sea, unless the scene has hardly any other.
 * @param {Scene} scene
 */
function beltsOf({ low, lowland, size: [, , relief] }) {
  const shore = low + relief > 100 ? Math.max(low - 100, 0.5) : low - 100;
  const foot = Math.max(lowland, shore);
  const above = Math.max(low + relief - foot, 100);
  return [shore, Math.max(foot + 0.35 * above, 1300), Math.max(foot + 0.6 * above, 2300), above];
}

/**
 * Where a tile's south-west corner lies on the pictures, and how far the tile reaches from there.
 * @param {number[]} box
 * @param {number[]} bounds Those of the pictures.
 */
function drapeOf([west, south, east, north], bounds) {
  const [width, length] = [bounds[2] - bounds[0], bounds[3] - bounds[1]];
  return [(west - bounds[0]) / width, (bounds[3] - south) / length, (east - west) / width, (south - north) / length];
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
