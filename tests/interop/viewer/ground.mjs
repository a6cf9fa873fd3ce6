// The viewer's search for the ground, run under Node.

import assert from 'node:assert/strict';

import { survey } from '../../../viewer/scene.js';
import { start } from '../support/index.mjs';

const { fetch } = globalThis;

/** The viewer must find about `relief` metres between the file's lowest and highest ground. */
export async function assertGround(t, file, relief) {
  const server = await start(['demo', '--dem', file]);
  t.after(() => server.stop());
  const fromPage = t.mock.method(globalThis, 'fetch', (path, init) => fetch(`${server.url}/${path}`, init));
  for (const format of ['tv4f', 'mesh']) {
    const { size } = await survey(format, t.signal);
    assert.ok(size[2] > 0.3 * relief && size[2] < 1.5 * relief, `${file} as ${format}: ${size}`);
  }
  fromPage.mock.restore();
}
