// One orbiting camera, which every pane shares.

const FOCAL_LENGTH = 3;
const TARGET_HEIGHT = 0.02;
const [NEAR, FAR] = [0.02, 30];
/** Radians of turn for a drag across the whole height of a pane. */
const TURN = 3;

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
  #distance = 4.25;
  #target = [-0.09, -0.12];

  /**
   * The matrix from the scene to clip space, by columns, and the eye's position.
   * @param {number} aspect Width over height.
   */
  view(aspect) {
    const { right, up, back } = axes(this.#yaw, this.#pitch);
    const eye = [...this.#target, TARGET_HEIGHT].map((value, axis) => value + back[axis] * this.#distance);
    // A narrow pane widens its view, so that the whole block stays in sight.
    const zoom = FOCAL_LENGTH * Math.min(aspect, 1.45);
    const depth = (FAR + NEAR) / (NEAR - FAR);
    const [x, y, z] = [right, up, back].map((axis) => [...axis, -axis.reduce((sum, value, i) => sum + value * eye[i], 0)]);
    const matrix = x.flatMap((_, i) => [(x[i] * zoom) / aspect, y[i] * zoom, z[i] * depth, -z[i]]);
    matrix[14] += (2 * FAR * NEAR) / (NEAR - FAR);
    return { matrix, eye };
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
        this.#orbit([0, 0, clamp(event.deltaY / 600, -0.3, 0.3)]);
      },
      { passive: false },
    );
    canvas.addEventListener('keydown', (event) => {
      if (!(event.key in KEYS) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      this.#orbit(KEYS[event.key]);
    });
  }

  /** @param {number[]} change */
  #orbit([yaw, pitch, zoom]) {
    this.#yaw += yaw;
    this.#pitch = clamp(this.#pitch + pitch, 0.15, Math.PI / 2);
    this.#distance = clamp(this.#distance * Math.exp(zoom), 0.7, 8);
    this.dispatchEvent(new Event('move'));
  }

  /**
   * @param {number} across
   * @param {number} down
   */
  #pan(across, down) {
    const { right, back } = axes(this.#yaw, 0);
    const reach = (2 * this.#distance) / FOCAL_LENGTH;
    this.#target = this.#target.map((value, i) => clamp(value - reach * (across * right[i] + down * back[i]), -1, 1));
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
