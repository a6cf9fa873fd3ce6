// A mock Esri elevation service, and npm `lerc` 2 as the judge of its rungs.

import assert from 'node:assert/strict';

import Lerc from 'lerc';

import { detail, get } from '../support/index.mjs';

/** An upstream with this root, whose tiles are `tileAt(row, column)`. */
export function service(root, tileAt, exists = () => true) {
  return (request, response) => {
    const [, resource, ...rest] = request.url.split('?')[0].split('/');
    const [level, top, left, width, height] = rest.map(Number);
    if (resource === 'tile') {
      if (level < 0 || !exists(level, top, left)) return response.writeHead(404).end();
      return response.end(tileAt(top, left));
    }
    if (resource !== 'tilemap') return response.end(JSON.stringify(root));
    const cell = (_, index) => Number(exists(level, top + Math.floor(index / width), left + (index % width)));
    const data = Array.from({ length: width * height }, cell);
    response.end(JSON.stringify({ valid: true, location: { top, left, width, height }, data }));
  };
}

const decode = (bytes) => Lerc.decode(new Uint8Array(bytes).buffer);
const generation = (bytes) => (bytes.toString('latin1', 0, 5) === 'Lerc2' ? bytes.readInt32LE(6) : 1);

function worstError(original, rung) {
  assert.deepEqual([rung.width, rung.height, rung.pixelType], [original.width, original.height, original.pixelType]);
  assert.deepEqual(rung.mask, original.mask);
  const error = (height, index) => (original.mask?.[index] === 0 ? 0 : Math.abs(height - rung.pixels[0][index]));
  return original.pixels[0].reduce((worst, height, index) => Math.max(worst, error(height, index)), 0);
}

/** Decodes every rung of the tile `bytes`, which is at `url(level)` on a route to a service with this root. */
export async function assertRungs(url, root, bytes) {
  for (const level of [9, 12, 16]) {
    const unit = root.tileInfo.lods[level].resolution / 4;
    for (const rung of [0, 1, 2, 3, 4]) {
      const reply = await get(`${url(level)}?rung=${rung}`);
      const tolerance = rung && Math.min(unit * 2 ** (rung - 4), 2 ** (rung + 1));
      const error = worstError(decode(bytes), decode(reply.body));
      assert.ok(error <= tolerance && error <= detail(reply)['max-error'], `level ${level}, rung ${rung}: ${error} m`);
      assert.equal(generation(reply.body) === 1, generation(bytes) === 1);
      assert.ok(generation(reply.body) <= generation(bytes));
      if (level === 9) assert.equal(detail(reply).rung, rung);
    }
  }
}
