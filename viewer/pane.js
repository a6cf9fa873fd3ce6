// One pane: a client, its picture, and its figures.

/** @import { Camera } from './camera.js' */
/** @import { News, Order, Progress, Scene, TileState } from './types.js' */

import { find, make, write } from './dom.js';
import { Renderer } from './renderer.js';

export class Pane extends EventTarget {
  /** @type {Progress | undefined} */
  progress;
  #worker = new Worker('worker.js', { type: 'module' });
  /** Tells news of the present loading from that of one which was ended. */
  #run = 0;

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
    this.#worker.addEventListener('message', ({ data }) => this.#hear(data));
    this.#worker.addEventListener('error', () => this.dispatchEvent(new Event('error')));
    find(document, '#panes', HTMLElement).append(this.element);
  }

  /** Ends the loading, and leaves the picture as it is. */
  stop() {
    this.#worker.postMessage({ run: ++this.#run });
    this.progress = undefined;
  }

  /**
   * Empties the pane and loads the scene into it.
   * @param {Scene} scene
   * @param {Pick<Order, 'prefix' | 'rung'>} client
   */
  load(scene, client) {
    const { columns, rows, slots } = scene.plan;
    const cells = slots.map(({ column, row }) => {
      const cell = make('i');
      cell.style.gridArea = `${rows - row} / ${column + 1}`;
      return cell;
    });
    this.map.style.setProperty('--across', `${Math.max(columns, rows, 4)}`);
    this.map.replaceChildren(...cells);
    this.renderer.reset(scene);
    this.#worker.postMessage({ run: ++this.#run, scene, ...client });
  }

  /** @param {News} news */
  #hear({ run, progress, tile }) {
    if (run !== this.#run) return;
    this.progress = progress;
    if (tile) this.renderer.show(tile.index, { solid: tile.solid, tint: colourOf(progress.tiles[tile.index]) });
    for (const [name, text] of Object.entries(figures(progress))) {
      write(find(this.element, `[data-figure=${name}]`, HTMLElement), text);
    }
    this.element.dataset.state = progress.finished ? 'finished' : 'loading';
    this.element.toggleAttribute('data-complete', Boolean(progress.complete));
    progress.tiles.forEach(({ rung, loading, fault }, i) => {
      const cell = this.map.children[i];
      cell.setAttribute('data-rung', `${rung ?? ''}`);
      cell.className = loading ? 'loading' : fault ? 'failed' : '';
    });
    this.dispatchEvent(new Event('progress'));
  }
}

/** @param {Progress} progress */
function figures({ tiles, complete, finished, seconds, bytes }) {
  const arrived = tiles.filter((tile) => tile.rung !== undefined);
  const rungs = arrived.map((tile) => tile.rung ?? 0);
  const [finest, coarsest] = [Math.min(...rungs), Math.max(...rungs)];
  const error = Math.max(...arrived.map((tile) => tile.error ?? NaN));
  const phase = coarsest === 0 ? 'full detail' : finished ? 'thinned' : complete ? 'refining' : 'to fit the link';
  const over = complete ? '' : '> ';
  return {
    time: finished && !complete ? '–' : `${over}${(complete?.seconds ?? seconds).toFixed(1)} s`,
    tiles: `${arrived.length} of ${tiles.length} tiles`,
    bytes: over + size(complete?.bytes ?? bytes),
    received: `${size(bytes)} ${finished ? 'in all' : 'so far'}`,
    rung: arrived.length === 0 ? '–' : finest === coarsest ? `${finest}` : `${finest} to ${coarsest}`,
    phase: arrived.length === 0 ? 'waiting' : phase,
    error: Number.isFinite(error) ? `${error < 10 ? Math.ceil(10 * error) / 10 : Math.ceil(error)} m` : '–',
    basis: arrived.length === 0 ? '' : 'at the worst point',
  };
}

/** @param {number} bytes */
function size(bytes) {
  return bytes < 999_500 ? `${Math.round(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(2)} MB`;
}

/**
 * The colour of a tile's rung in the legend, as red, green and blue from 0 to 1.
 * @param {TileState} tile
 */
function colourOf({ rung }) {
  const { backgroundColor } = getComputedStyle(find(document, `.legend [data-rung="${rung}"]`, HTMLElement));
  return [...backgroundColor.matchAll(/\d+/g)].map((channel) => Number(channel) / 255);
}
