// A pane's client. It has a thread of its own, so that slow drawing does not count as a slow link.

/** @import { News, Order } from './types.js' */

import { FORMATS } from './formats.js';
import { Loader } from './loader.js';
import { solid } from './scene.js';

let current = new AbortController();

addEventListener('message', async (/** @type {MessageEvent<Order>} */ { data: { run, scene, prefix = '', rung } }) => {
  current.abort();
  const { signal } = (current = new AbortController());
  if (!scene) return;
  /** @type {(tile?: News['tile']) => void} */
  const tell = (tile) => {
    const transfer = tile ? [tile.solid.vertices.buffer, tile.solid.indices.buffer] : [];
    postMessage({ run, progress: loader.progress(), tile }, { transfer });
  };
  const loader = new Loader({
    format: FORMATS[scene.format],
    plan: scene.plan,
    prefix,
    rung,
    signal,
    onTile: (index, surface) => tell({ index, solid: solid(scene, scene.plan.slots[index], surface) }),
  });
  const clock = setInterval(tell, 100);
  tell();
  await loader.run();
  clearInterval(clock);
  tell();
});
