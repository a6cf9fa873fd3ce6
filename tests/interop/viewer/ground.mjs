// The viewer's search for the ground, run under Node.

import assert from 'node:assert/strict';

import { KINDS } from '../../../viewer/documents.js';
import { survey } from '../../../viewer/scene.js';
import { start } from '../support/index.mjs';

/** The viewer must find about `relief` metres between the file's lowest and highest ground. */
export async function assertGround(t, file, relief) {
  const server = await start(['demo', '--dem', file]);
  t.after(() => server.stop());
  for (const kind of ['tv4f', 'quantized-mesh']) {
    const tileset = await KINDS[kind].describe(`${server.url}/${kind}/`, { kind }, t.signal);
    const { size } = await survey(tileset, { fixed: true, signal: t.signal });
    assert.ok(size[2] > 0.3 * relief && size[2] < 1.5 * relief, `${file} as ${kind}: ${size}`);
  }
}
