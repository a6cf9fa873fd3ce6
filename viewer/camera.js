// One orbiting camera, which every pane shares.

/** @import { Scene, View } from './types.js' */

import { metresPerUnit } from './pyramid.js';

const FOCAL_LENGTH = 3;
/** The eye keeps this distance in its own space. To come nearer, it enlarges the ground. */
const DISTANCE = 4.25;
const [NEAR, FAR] = [0.1, 24];
/** Heights are stretched until the relief is this share of the view's width, but seldom by more than three. */
const RELIEF = 0.13;
/** The thickness of the block under its lowest ground. */
const PLINTH = 0.05;
/** Of the first view, to the side of the scene's middle. */
const FIRST_FOCUS = [-0.09, -0.12];
/** Radians of turn for a drag across the whole height of a pane. */
const TURN = 3;
/** Milliseconds that a double click takes to come three times nearer. */
const FLIGHT = 500;

/** @type {Record<string, number[]>} Changes of yaw, of pitch and of zoom. */
const KEYS = {
  ArrowLeft: [0.1, 0, 0],
  ArrowRight: [-0.1, 0, 0],
  ArrowUp: [0, -0.07, 0],
  ArrowDown: [0, 0.07, 0],
  '+': [0, 0, -0.15],
  '=': [0, 0, -0.15],
  '-': [0, 0, 0.15],
};

export class Camera extends EventTarget {
  /** Radians east of due south, and above the horizon. */
  #yaw = 0.42;
  #pitch = 0.56;
  /** Metres in one unit of the camera's space. */
  #span = 1;
  /** The point that it looks at, in the tileset's plane. */
  #focus = [0, 0];
  /** The ground there, and the side of the tile that told its height. */
  #ground = { height: 0, side: Infinity };
  /** @type {Scene | undefined} */
  #scene;
  /** @type {(x: number, y: number) => { height: number, side: number } | undefined} */
  groundAt = () => undefined;

  /**
   * Goes back until all of a scene is in sight, unless it has been looking at that scene.
   * @param {Scene} scene
   */
  frame(scene) {
    if (scene === this.#scene) return;
    const { box, low } = (this.#scene = scene);
    this.#span = this.#widest;
    const middle = [0, 1].map((axis) => (box[axis] + box[axis + 2]) / 2);
    const metres = metresPerUnit(scene.tileset.plane, middle[1]);
    this.#focus = middle.map((value, axis) => value + (FIRST_FOCUS[axis] * this.#span) / metres[axis]);
    this.#ground = { height: low, side: Infinity };
    this.dispatchEvent(new Event('move'));
  }

  /** Follows the ground up or down, if a finer tile has come under the focus. */
  settle() {
    const ground = this.groundAt(this.#focus[0], this.#focus[1]);
    if (ground && ground.side < this.#ground.side && this.#span < this.#widest) this.#moved();
  }

  get exaggeration() {
    return this.#exaggerationAt(this.#span);
  }

  /** The height on which the block stands. */
  get floor() {
    return (this.#scene?.low ?? 0) - (PLINTH * this.#widest) / this.#exaggerationAt(this.#widest);
  }

  /**
   * @param {HTMLCanvasElement} canvas
   * @returns {View}
   */
  view(canvas) {
    const [width, height] = [canvas.clientWidth || 1, canvas.clientHeight || 1];
    const { right, up, back } = axes(this.#yaw, this.#pitch);
    const eye = back.map((value) => value * DISTANCE);
    // A narrow pane widens its view, so that the whole block stays in sight.
    const zoom = FOCAL_LENGTH * Math.min(width / height, 1.1);
    const depth = (FAR + NEAR) / (NEAR - FAR);
    const [x, y, z] = [[...right, 0], [...up, 0], [...back, -DISTANCE]];
    const matrix = x.flatMap((_, i) => [(x[i] * zoom * height) / width, y[i] * zoom, z[i] * depth, -z[i]]);
    matrix[14] += (2 * FAR * NEAR) / (NEAR - FAR);
    // From afar it looks at the foot of the block, and from near by at the ground.
    const afar = Math.min(this.#span / this.#widest, 1) ** 2;
    const focus = [...this.#focus, afar * this.floor + (1 - afar) * this.#ground.height];
    const scale = [...this.#metres, this.exaggeration].map((metres) => metres / this.#span);
    return { focus, scale, eye, matrix, pixels: (zoom * height) / 2 };
  }

  /** The span at which the whole scene fits. */
  get #widest() {
    const [width, length] = this.#scene?.size ?? [2, 2];
    return Math.max(width, length) / 2;
  }

  get #metres() {
    const { tileset, box } = this.#scene ?? {};
    if (!tileset || !box) return [1, 1];
    // A map of half the world has no one scale, so from afar that of its middle holds.
    const afar = Math.min(this.#span / this.#widest, 1);
    return metresPerUnit(tileset.plane, (afar * (box[1] + box[3])) / 2 + (1 - afar) * this.#focus[1]);
  }

  /** @param {number} span */
  #exaggerationAt(span) {
    return clamp((2 * RELIEF * span) / (this.#scene?.size[2] ?? 1), 1, Math.max(3, span / 100_000));
  }

  /**
   * Lets the pointer and the keys move the camera from this canvas.
   * @param {HTMLCanvasElement} canvas
   */
  follow(canvas) {
    /** @type {Map<number, PointerEvent>} */
    const pointers = new Map();
    canvas.addEventListener('pointerdown', (event) => {
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, event);
    });
    canvas.addEventListener('lostpointercapture', (event) => pointers.delete(event.pointerId));
    canvas.addEventListener('pointermove', (event) => {
      const before = pointers.get(event.pointerId);
      if (!before) return;
      const other = [...pointers.values()].find((pointer) => pointer !== before);
      pointers.set(event.pointerId, event);
      const [across, down] = [event.x - before.x, event.y - before.y].map((pixels) => pixels / canvas.clientHeight);
      if (other) this.#orbit([0, 0, Math.log(apart(before, other) / apart(event, other))]);
      else if (event.shiftKey || event.buttons !== 1) this.#pan(across, down);
      else this.#orbit([-TURN * across, TURN * down, 0]);
    });
    canvas.addEventListener('contextmenu', (event) => event.preventDefault());
    canvas.addEventListener(
      'wheel',
      (event) => {
        event.preventDefault();
        this.#orbit([0, 0, clamp(event.deltaY / 400, -0.4, 0.4)], this.#under(event, canvas));
      },
      { passive: false },
    );
    canvas.addEventListener('dblclick', async (event) => {
      const place = this.#under(event, canvas);
      const started = performance.now();
      for (let flown = 0; flown < 0.999; ) {
        await new Promise(requestAnimationFrame);
        const step = Math.min((performance.now() - started) / FLIGHT, 1) - flown;
        this.#focus = this.#focus.map((value, axis) => value + ((place[axis] - value) * step) / (1 - flown));
        flown += step;
        this.#orbit([0, 0, -step * Math.log(3)]);
      }
    });
    canvas.addEventListener('keydown', (event) => {
      if (!(event.key in KEYS) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      this.#orbit(KEYS[event.key]);
    });
  }

  /**
   * The place in the plane under the pointer, as if all ground were as high as the focus.
   * @param {MouseEvent} event
   * @param {HTMLCanvasElement} canvas
   */
  #under({ offsetX, offsetY }, canvas) {
    const { eye, scale, pixels } = this.view(canvas);
    const { right, up, back } = axes(this.#yaw, this.#pitch);
    const [across, above] = [offsetX - canvas.clientWidth / 2, canvas.clientHeight / 2 - offsetY];
    const ray = back.map((value, axis) => (across * right[axis] + above * up[axis]) / pixels - value);
    const reach = Math.min(eye[2] / Math.max(-ray[2], 1e-3), 2 * DISTANCE);
    return this.#focus.map((value, axis) => value + (eye[axis] + reach * ray[axis]) / scale[axis]);
  }

  /**
   * @param {number[]} change
   * @param {number[]} [about] The place that stays where it is on screen.
   */
  #orbit([yaw, pitch, zoom], about = this.#focus) {
    this.#yaw += yaw;
    this.#pitch = clamp(this.#pitch + pitch, 0.15, Math.PI / 2);
    const before = this.#span;
    this.#span = clamp(before * Math.exp(zoom), this.#scene?.fixed ? this.#widest / 8 : Math.min(20, this.#widest / 8), 2 * this.#widest);
    this.#focus = this.#focus.map((value, axis) => about[axis] + ((value - about[axis]) * this.#span) / before);
    this.#moved();
  }

  /**
   * @param {number} across
   * @param {number} down
   */
  #pan(across, down) {
    const { right, back } = axes(this.#yaw, 0);
    const reach = (2 * DISTANCE * this.#span) / FOCAL_LENGTH;
    const metres = this.#metres;
    this.#focus = this.#focus.map((value, i) => value - (reach * (across * right[i] + down * back[i])) / metres[i]);
    this.#moved();
  }

  #moved() {
    const box = this.#scene?.box ?? [0, 0, 0, 0];
    this.#focus = this.#focus.map((value, axis) => clamp(value, box[axis], box[axis + 2]));
    this.#ground = this.groundAt(this.#focus[0], this.#focus[1]) ?? this.#ground;
    this.dispatchEvent(new Event('move'));
  }
}

/**
 * The directions of something that looks at the origin from this yaw and pitch.
 * @param {number} yaw
 * @param {number} pitch
 */
export function axes(yaw, pitch) {
  const [east, south, level, rise] = [Math.sin(yaw), Math.cos(yaw), Math.cos(pitch), Math.sin(pitch)];
  return {
    right: [south, east, 0],
    up: [-east * rise, south * rise, level],
    back: [east * level, -south * level, rise],
  };
}

/** @type {(a: PointerEvent, b: PointerEvent) => number} */
const apart = (a, b) => Math.max(Math.hypot(a.x - b.x, a.y - b.y), 1);

/** @type {(value: number, least: number, most: number) => number} */
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
