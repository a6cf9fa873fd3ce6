// What the origin serves: generated mountains, or the Taibai sample if TERRAPACE_SAMPLES is set.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

import { generated } from '../../tests/generate/index.mjs';
import { sample } from '../../tests/interop/support/index.mjs';
import { SCENE } from './view.mjs';

const read = process.env.TERRAPACE_SAMPLES ? readSample : readGenerated;

export const LAYER = read('layer.json');
/** The scene's tiles, gzipped as a tile server keeps them. Node's own zlib would write a sixth more. */
export const TILES = new Map(SCENE.map((path) => [path, execFileSync('gzip', ['-nc'], { input: read(path) })]));

/** @param {string} path */
function readSample(path) {
  return readFileSync(sample('quantized-mesh/tanghaojie-taibai', path));
}

/**
 * Leaves the normals out. The client asks for none, so terrapace would drop them and the other servers would not.
 * @param {string} path
 */
function readGenerated(path) {
  const bytes = readFileSync(generated('meshes', path));
  if (path === 'layer.json') return JSON.stringify({ ...JSON.parse(bytes.toString()), extensions: [] });
  const length = 2 * bytes.readUInt32LE(88);
  const start = bytes.length - length - 5;
  assert.deepEqual([bytes[start], bytes.readUInt32LE(start + 1)], [1, length], `${path} does not end with its normals`);
  return bytes.subarray(0, start);
}
