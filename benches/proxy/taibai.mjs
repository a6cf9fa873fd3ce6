// The scene: the tiles that CesiumJS fetched for one view of Taibai Shan.

import { readFileSync } from 'node:fs';

import { sample } from '../../tests/interop/support/index.mjs';

export const SCENE = readFileSync(sample('../scenes/taibai.txt'), 'utf8').trim().split('\n');
/** What CesiumJS sends, but for brotli, so that all servers send the same bytes. */
export const HEADERS = {
  accept: 'application/vnd.quantized-mesh,application/octet-stream;q=0.9,*/*;q=0.01',
  'accept-encoding': 'gzip',
};
