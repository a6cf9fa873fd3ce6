// The page: its controls, its panes, and the sentence that sums them up.

/** @import { Manifest, Scene } from './types.js' */

import { Camera } from './camera.js';
import { find, make, offer, write } from './dom.js';
import { FORMATS } from './formats.js';
import { get } from './loader.js';
import { Pane } from './pane.js';
import { survey } from './scene.js';

const controls = find(document, '#controls', HTMLFormElement);
const verdict = find(document, '#verdict', HTMLElement);

/** @param {string} name */
const chosen = (name) => String(new FormData(controls).get(name));

class Viewer {
  /** @type {Map<string, Scene>} */
  #scenes = new Map();
  #survey = new AbortController();

  /** @param {Manifest} manifest */
  constructor(manifest) {
    this.manifest = manifest;
    const camera = new Camera();
    this.panes = manifest.links.length
      ? [
          new Pane('whole', 'Whole tiles', 'As any cache sends them: each in full, however long that takes.', camera),
          new Pane('ladder', 'Through the ladder', 'Each tile thinned to fit the link, then refined in place.', camera),
        ]
      : [new Pane('ladder', manifest.title, 'As this proxy serves it to you.', camera)];
    for (const pane of this.panes) {
      pane.addEventListener('progress', () => sumUp(this.panes));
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
      const scene = this.#scenes.get(format) ?? (await survey(format, signal));
      this.#scenes.set(format, scene);
      describe(scene, this.manifest);
      const link = this.manifest.links.find(({ label }) => label === chosen('link'));
      const clients = link ? [{ prefix: link.whole }, { prefix: link.ladder }] : [{ rung: chosen('rung') }];
      this.panes.forEach((pane, i) => pane.load(scene, clients[i]));
    } catch (error) {
      if (!signal.aborted) fail(error);
    }
  }

  #overlay() {
    for (const pane of this.panes) pane.renderer.overlay = chosen('overlay');
  }
}

/**
 * @param {Scene} scene
 * @param {Manifest} manifest
 */
function describe({ size, plan, exaggeration }, { synthetic, title }) {
  const [width, length] = size.map((metres) => Number((metres / 1000).toPrecision(2)));
  const stretch = exaggeration > 1 ? `, heights stretched ${exaggeration}×` : '';
  const name = synthetic ? 'Synthetic terrain, not a real place' : title;
  write(find(document, '#source', HTMLElement), `${name}: ${width} by ${length} km, ${plan.note}${stretch}`);
}

/** @param {Pane[]} panes */
function sumUp(panes) {
  const clients = panes.flatMap((pane) => pane.progress ?? []);
  const fault = clients.flatMap((client) => client.tiles).find((tile) => tile.fault)?.fault;
  if (fault) return fail(fault);
  if (panes.length === 1) return say('Point a map client at one of the addresses below.');
  const [whole, ladder] = clients.map((client) => client.complete);
  if (!ladder) return say(`The same terrain, from the same proxy, over two links of ${chosen('link')}bit/s each.`);
  const opening = ['The ladder had a complete view in ', make('strong', `${ladder.seconds.toFixed(1)} s`)];
  if (!whole) {
    const { tiles } = clients[0];
    const arrived = tiles.filter((tile) => tile.rung !== undefined).length;
    return say(...opening, `. Whole tiles have reached ${arrived} of ${tiles.length}.`);
  }
  if (ladder.bytes >= whole.bytes) return say('This link is fast enough for whole tiles, so the ladder sent those.');
  const share = make('strong', `${Math.ceil((100 * ladder.bytes) / whole.bytes)}% of the bytes`);
  return say(...opening, ', with ', share, `. Whole tiles took ${whole.seconds.toFixed(1)} s.`);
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
function furnish({ links, addresses }) {
  if (links.length) {
    offer('link', links.map(({ label }) => [label, label]), links[1].label);
  } else {
    offer('rung', [['', 'Auto'], ...[...'01234'].map((rung) => [rung, rung])], '');
  }
  offer('format', Object.entries(FORMATS).map(([name, { label }]) => [name, label]), 'tv4f');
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
