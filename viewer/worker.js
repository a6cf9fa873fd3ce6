// A pane's client. It has a thread of its own, so that slow drawing does not count as a slow link.

/** @import { Client, News, Order, Scene, View } from './types.js' */

import { choose } from './choose.js';
import { Loader } from './loader.js';
import { overlap } from './pyramid.js';
import { solid } from './solid.js';

let current = { run: 0, stop: new AbortController() };
/** @type {Loader | undefined} */
let loader;
/** @type {View} */
let view;

addEventListener('message', (/** @type {MessageEvent<Order>} */ { data: order }) => {
  view = order.view ?? view;
  if (order.run !== current.run) {
    current.stop.abort();
    current = { run: order.run, stop: new AbortController() };
    loader = order.load && start(order.run, order.load, current.stop.signal);
  }
  loader?.update();
});

/**
 * @param {number} run
 * @param {{ scene: Scene, client: Client }} load
 * @param {AbortSignal} signal
 */
function start(run, { scene, client }, signal) {
  /** @type {Map<string, unknown>} What each slot on screen was last made from. */
  let sent = new Map();
  function tell() {
    /** @type {News} */
    const news = { run, progress: started.progress(), solids: new Map(), pictures: new Map() };
    const before = sent;
    sent = new Map();
    for (const { slot, source } of started.choice.shown) {
      const { surface, picture } = started.tiles.get(source.url) ?? {};
      sent.set(slot.url, surface ?? picture);
      if (before.get(slot.url) === sent.get(slot.url)) continue;
      if (surface) news.solids.set(slot.url, solid(surface, source.box, overlap(slot.box, scene.box)));
      if (picture) news.pictures.set(slot.url, picture);
    }
    postMessage(news, { transfer: [...news.solids.values()].flatMap(({ vertices, indices }) => [vertices.buffer, indices.buffer]) });
  }
  const started = new Loader({ tileset: scene.tileset, client, choose: (tiles) => choose(scene, view, tiles), onChange: tell, signal });
  const clock = setInterval(() => started.progress().finished || tell(), 100);
  signal.addEventListener('abort', () => clearInterval(clock));
  return started;
}
