// The page: its controls, its panes, and the sentence that sums them up.

/** @import { Manifest, Scene, Shown } from './types.js' */

import { Camera } from './camera.js';
import { MOST_LISTED } from './choose.js';
import { KINDS } from './documents.js';
import { find, make, offer, write } from './dom.js';
import { get, resolve } from './http.js';
import { Pane } from './pane.js';
import { survey } from './scene.js';

const controls = find(document, '#controls', HTMLFormElement);
const verdict = find(document, '#verdict', HTMLElement);

/** @param {string} name */
const chosen = (name) => String(new FormData(controls).get(name));

class Viewer {
  /** @type {Map<string, Scene>} */
  #scenes = new Map();
  /** @type {Scene | undefined} */
  #scene;
  #survey = new AbortController();

  /** @param {Manifest} manifest */
  constructor(manifest) {
    this.manifest = manifest;
    const camera = (this.camera = new Camera());
    this.panes = manifest.links.length
      ? [
          new Pane('whole', 'Whole tiles', 'As any cache sends them: each in full, however long that takes.', camera),
          new Pane('ladder', 'Through the ladder', 'Each tile thinned to fit the link, then refined in place.', camera),
        ]
      : [new Pane('ladder', manifest.title || 'Preview', 'As this proxy serves it to you.', camera)];
    for (const pane of this.panes) {
      pane.addEventListener('progress', () => this.#report());
      pane.addEventListener('error', () => fail('the browser did not start a worker'));
    }
    controls.addEventListener('submit', (event) => {
      event.preventDefault();
      this.replay();
    });
    controls.addEventListener('change', ({ target }) => {
      if (target instanceof HTMLInputElement && target.name === 'overlay') this.#overlay();
      else this.replay();
    });
    this.#overlay();
  }

  /** Drops what is loading and starts each client afresh, as the controls now stand. */
  async replay() {
    this.#survey.abort();
    const { signal } = (this.#survey = new AbortController());
    this.panes.forEach((pane) => pane.stop());
    say('Preparing the terrain…');
    try {
      const format = chosen('format');
      const scene = (this.#scene = this.#scenes.get(format) ?? (await this.#open(format, signal)));
      this.#scenes.set(format, scene);
      this.camera.frame(scene);
      const link = this.manifest.links.find(({ label }) => label === chosen('link'));
      const roundTrip = Number(chosen('delay'));
      const clients = link ? [link.whole, link.ladder].map((key) => ({ key, roundTrip })) : [{ rung: chosen('rung') }];
      this.panes.forEach((pane, i) => pane.load(scene, clients[i]));
    } catch (error) {
      if (!signal.aborted) fail(error);
    }
  }

  /**
   * @param {string} format
   * @param {AbortSignal} signal
   */
  async #open(format, signal) {
    const { routes, links, pictures } = this.manifest;
    const route = routes.find(({ kind }) => KINDS[kind].name === format) ?? routes[0];
    const tileset = await KINDS[route.kind].describe(resolve(route.path, location.href), route, signal);
    return survey(tileset, { fixed: links.length > 0, pictures: pictures ? resolve(pictures, location.href) : undefined, signal });
  }

  #report() {
    sumUp(this.panes);
    const shown = this.panes.at(-1)?.progress?.shown.filter(({ cell }) => !cell);
    if (this.#scene && shown) describe(this.#scene, shown, this.camera.exaggeration, this.manifest);
  }

  #overlay() {
    for (const pane of this.panes) pane.renderer.overlay = chosen('overlay');
  }
}

/**
 * @param {Scene} scene
 * @param {Shown[]} shown
 * @param {number} exaggeration
 * @param {Manifest} manifest
 */
function describe({ size, fixed, tileset: { levels, listed, resolution } }, shown, exaggeration, { synthetic, title }) {
  const [width, length] = size.map((metres) => Number((metres / 1000).toPrecision(2)));
  const numbers = shown.map(({ depth }) => levels[depth]?.number);
  const [first, last] = [Math.min(...numbers), Math.max(...numbers)];
  const part = listed && shown.length < listed.length && (fixed || shown.length === MOST_LISTED);
  const count = part ? `the ${fixed ? 'middle' : 'nearest'} ${shown.length} of ${listed.length}` : shown.length;
  const detail = listed ? `at ${resolution} m` : first === last ? `of level ${first}` : `of levels ${first} to ${last}`;
  const stretch = exaggeration > 1.05 ? `, heights stretched ${Number(exaggeration.toPrecision(2))}×` : '';
  const name = synthetic ? 'Synthetic terrain and pictures, not a real place' : title || 'Terrain';
  write(find(document, '#source', HTMLElement), `${name}: ${width} by ${length} km, ${count} tiles ${detail}${stretch}`);
}

/** @param {Pane[]} panes */
function sumUp(panes) {
  const clients = panes.flatMap((pane) => pane.progress ?? []);
  const fault = clients.find((client) => client.fault)?.fault;
  if (fault) return fail(fault);
  if (panes.length === 1) return say('Scroll or double-click to fly in. Point a map client at an address below.');
  const [whole, ladder] = clients.map((client) => client.complete);
  if (!ladder) return say(`The same view, from the same proxy, over two links of ${chosen('link')}bit/s each.`);
  /** @param {{ seconds: number }} moment */
  const time = ({ seconds }) => `${seconds.toFixed(1)} s`;
  const opening = ['The ladder had a complete view in ', make('strong', time(ladder))];
  if (!whole) return say(...opening, `. Whole tiles have reached ${clients[0].arrived} of ${clients[0].wanted}.`);
  if (ladder.bytes >= whole.bytes) return say('This link is fast enough for whole tiles, so the ladder sent those.');
  const share = make('strong', `${Math.ceil((100 * ladder.bytes) / whole.bytes)}% of the bytes`);
  const isAlike = clients[1].finished && clients[1].shown.every(({ rung }) => rung === 0);
  const ending = isAlike ? `, and the same originals after ${time(clients[1])}` : '';
  return say(...opening, ', with ', share, `${ending}. Whole tiles took ${time(whole)}.`);
}

/** @param {...(Node | string)} content */
function say(...content) {
  verdict.classList.remove('fault');
  write(verdict, ...content);
}

/** @param {unknown} error */
function fail(error) {
  verdict.classList.add('fault');
  write(verdict, `The terrain cannot be shown in full: ${error instanceof Error ? error.message : error}`);
}

/** @param {Manifest} manifest */
function furnish({ routes, links, addresses }) {
  if (links.length) {
    offer('link', links.map(({ label }) => [label, label]), links[1].label);
    offer('delay', ['0', '60', '600'].map((time) => [time, time]), '600');
  } else {
    offer('rung', [['', 'Auto'], ...[...'01234'].map((rung) => [rung, rung])], '');
  }
  const formats = routes.map(({ kind }) => [KINDS[kind].name, KINDS[kind].label]);
  offer('format', formats, formats[0][0]);
  offer('overlay', [['ground', 'Ground'], ['rungs', 'Rungs'], ['triangles', 'Triangles']], 'ground');
  const rows = addresses.map(({ client, path }) => {
    return make('div', make('dt', client), make('dd', new URL(path, location.href).href));
  });
  find(document, '#clients dl', HTMLElement).append(...rows);
  find(document, '#clients', HTMLElement).hidden = rows.length === 0;
}

try {
  /** @type {Manifest} */
  const manifest = await (await get('viewer.json')).json();
  furnish(manifest);
  const viewer = new Viewer(manifest);
  controls.hidden = false;
  await viewer.replay();
} catch (error) {
  fail(error);
}
