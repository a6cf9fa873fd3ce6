// One pane: a client, its picture, and its figures.

/** @import { Camera } from './camera.js' */
/** @import { Client, News, Progress, Scene, Shown } from './types.js' */

import { find, make, write } from './dom.js';
import { overlap, union } from './pyramid.js';
import { Renderer } from './renderer.js';

export class Pane extends EventTarget {
  /** @type {Progress | undefined} */
  progress;
  #worker = new Worker('worker.js', { type: 'module' });
  /** Tells news of the present loading from that of one which was ended. */
  #run = 0;
  /** @type {Scene | undefined} */
  #scene;

  /**
   * @param {string} id
   * @param {string} title
   * @param {string} explanation
   * @param {Camera} camera
   */
  constructor(id, title, explanation, camera) {
    super();
    const template = find(document, '#pane', HTMLTemplateElement);
    this.element = find(document.importNode(template.content, true), '.pane', HTMLElement);
    this.element.id = id;
    write(find(this.element, 'h2', HTMLElement), title);
    write(find(this.element, '.caption p', HTMLElement), explanation);
    this.map = find(this.element, '.map', HTMLElement);
    const canvas = find(this.element, 'canvas', HTMLCanvasElement);
    this.renderer = new Renderer(canvas, camera);
    camera.follow(canvas);
    camera.groundAt = (x, y) => this.renderer.groundAt(x, y);
    const look = () => this.#scene?.fixed || this.#worker.postMessage({ run: this.#run, view: camera.view(canvas) });
    camera.addEventListener('move', look);
    new ResizeObserver(look).observe(canvas);
    this.#worker.addEventListener('message', ({ data }) => this.#hear(data));
    this.#worker.addEventListener('error', () => this.dispatchEvent(new Event('error')));
    find(document, '#panes', HTMLElement).append(this.element);
  }

  /** Ends the loading, and leaves the picture as it is. */
  stop() {
    this.#worker.postMessage({ run: ++this.#run });
    this.progress = undefined;
    this.element.dataset.state = 'loading';
  }

  /**
   * Empties the pane and loads the scene into it.
   * @param {Scene} scene
   * @param {Client} client
   */
  load(scene, client) {
    const { camera, canvas } = this.renderer;
    this.#scene = scene;
    this.renderer.reset(scene);
    this.#worker.postMessage({ run: ++this.#run, load: { scene, client }, view: camera.view(canvas) });
  }

  /** @param {News} news */
  #hear({ run, progress, solids, pictures }) {
    if (run !== this.#run || !this.#scene) return;
    this.progress = progress;
    const [terrain, draped] = [false, true].map((isPicture) => progress.shown.filter(({ cell }) => Boolean(cell) === isPicture));
    this.renderer.show(terrain, solids, colourOf);
    for (const { url, cell } of draped) {
      const picture = pictures.get(url);
      if (cell && picture) this.renderer.drape(cell, picture);
    }
    if (solids.size > 0) this.renderer.camera.settle();
    for (const [name, text] of Object.entries(figures(progress))) {
      write(find(this.element, `[data-figure=${name}]`, HTMLElement), text);
    }
    this.element.dataset.state = progress.finished ? 'finished' : 'loading';
    this.element.toggleAttribute('data-complete', Boolean(progress.complete));
    const { box } = this.#scene;
    this.map.replaceChildren(...[terrain, draped].filter((slots) => slots.length > 0).map((slots) => mapOf(slots, box)));
    this.dispatchEvent(new Event('progress'));
  }
}

/**
 * A small map of slots, each in the colour of its rung.
 * @param {Shown[]} slots
 * @param {number[]} limits
 */
function mapOf(slots, limits) {
  const [west, south, east, north] = overlap(slots.map(({ box }) => box).reduce(union), limits);
  const cells = slots.map(({ box, rung, loading }) => {
    const cell = make('i');
    const [left, bottom, right, top] = overlap(box, limits);
    const insets = [(north - top) / (north - south), (east - right) / (east - west), (bottom - south) / (north - south), (left - west) / (east - west)];
    cell.style.inset = insets.map((share) => `${100 * share}%`).join(' ');
    cell.dataset.rung = `${rung ?? ''}`;
    cell.className = loading ? 'loading' : '';
    return cell;
  });
  return make('div', ...cells);
}

/** @param {Progress} progress */
function figures({ shown, wanted, arrived, complete, finished, seconds, bytes, fault }) {
  const drawn = shown.filter((slot) => slot.rung !== undefined);
  const rungs = drawn.map((slot) => slot.rung ?? 0);
  const [finest, coarsest] = [Math.min(...rungs), Math.max(...rungs)];
  const error = Math.max(...drawn.filter((slot) => !slot.cell).map((slot) => slot.error ?? NaN));
  const psnr = Math.min(...drawn.map((slot) => slot.psnr ?? Infinity));
  const phase = coarsest === 0 ? 'full detail' : finished ? 'thinned' : complete ? 'refining' : 'to fit the link';
  const over = complete ? '' : '> ';
  return {
    time: fault ? '–' : `${over}${(complete?.seconds ?? seconds).toFixed(1)} s`,
    tiles: `${arrived} of ${wanted} tiles`,
    bytes: over + size(complete?.bytes ?? bytes),
    received: `${size(bytes)} ${finished ? 'in all' : 'so far'}`,
    rung: drawn.length === 0 ? '–' : finest === coarsest ? `${finest}` : `${finest} to ${coarsest}`,
    phase: drawn.length === 0 ? 'waiting' : phase,
    error: Number.isFinite(error) ? `${error < 10 ? Math.ceil(10 * error) / 10 : Math.ceil(error)} m` : '–',
    basis: psnr < Infinity ? `pictures ${psnr.toFixed(0)} dB` : drawn.length === 0 ? '' : 'at the worst point',
  };
}

/** @param {number} bytes */
function size(bytes) {
  return bytes < 999_500 ? `${Math.round(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(2)} MB`;
}

/**
 * The colour of a tile's rung in the legend, as red, green and blue from 0 to 1.
 * @param {Shown} slot
 */
function colourOf({ rung }) {
  const { backgroundColor } = getComputedStyle(find(document, `.legend [data-rung="${rung}"]`, HTMLElement));
  return [...backgroundColor.matchAll(/\d+/g)].map((channel) => Number(channel) / 255);
}
