// pngjs as the judge of a Terrain-RGB tile's rungs.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';

import { PNG } from 'pngjs';

import { detail, get } from '../support/index.mjs';

const METRES = {
  mapbox: (r, g, b) => -10000 + (r * 65536 + g * 256 + b) / 10,
  terrarium: (r, g, b) => r * 256 + g + b / 256 - 32768,
};

function worstError(original, rung, metres) {
  const shape = ({ width, height, colorType }) => [width, height, colorType];
  assert.deepEqual(shape(rung), shape(original));
  let worst = 0;
  for (let at = 0; at < original.data.length; at += 4) {
    const height = ({ data }) => metres(data[at], data[at + 1], data[at + 2]);
    worst = Math.max(worst, rung.data[at + 3] === original.data[at + 3] ? Math.abs(height(original) - height(rung)) : Infinity);
  }
  return worst;
}

/** Checks the error of each rung of `file`, which the route at `url` has at `address`, and the gain of the last. */
export async function assertRungs(t, url, { file, encoding, address }) {
  const original = PNG.sync.read(readFileSync(file));
  const unit = 40075016.686 / 2 ** parseInt(address) / original.width / 4;
  const sizes = [];
  for (const rung of [0, 1, 2, 3, 4]) {
    const reply = await get(`${url}/${address}.png?rung=${rung}`);
    const tolerance = rung && Math.min(unit * 2 ** (rung - 4), 2 ** (rung + 1));
    const error = worstError(original, PNG.sync.read(reply.body), METRES[encoding]);
    assert.equal(detail(reply).rung, rung);
    assert.ok(error <= Math.min(tolerance, detail(reply)['max-error']) + 1e-9, `rung ${rung}: ${error} m`);
    sizes.push(reply.body.length);
  }
  t.diagnostic(`bytes: ${sizes.join(', ')}`);
  assert.ok(sizes[0] / sizes[4] >= 3.5);
}
