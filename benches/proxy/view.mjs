// The scene: the tiles that CesiumJS fetched for one view of mountains.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { root } from '../../tests/interop/support/index.mjs';

export const SCENE = readFileSync(join(root, 'tools/scene.txt'), 'utf8').trim().split('\n');
/** What CesiumJS sends, but for brotli, so that all servers send the same bytes. */
export const HEADERS = {
  accept: 'application/vnd.quantized-mesh,application/octet-stream;q=0.9,*/*;q=0.01',
  'accept-encoding': 'gzip',
};
