// Terrain as others publish it: Terrarium tiles, and archives of them.

import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';

import { PYTHON } from '../../generate/index.mjs';
import { exec, root, tempDir } from '../support/index.mjs';

/** The Python that has the packages of `requirements.txt`. */
export const VENV_PYTHON = join(root, 'target/python/bin/python');

/** Runs a Python program, which must succeed, and gives its output. */
export async function python(interpreter, ...args) {
  const { status, stdout, stderr } = await exec(interpreter, ['-B', ...args], { env: { GDAL_PAM_ENABLED: 'NO' } });
  assert.equal(status, 0, stderr);
  return stdout;
}

/** Runs `archive.py`. */
export const pmtiles = (...args) => python(VENV_PYTHON, join(root, 'tests/interop/sources/archive.py'), ...args);

/** Terrarium of a wider area than `dem`: in the folder `tiles`, and in `folder` as `wide.pmtiles` and `wide.tif`. */
export async function publish(dem) {
  const folder = tempDir();
  const [tiles, tiff, archive] = ['tiles', 'wide.tif', 'wide.pmtiles'].map((name) => join(folder, name));
  await python(PYTHON, join(root, 'tests/generate/terrarium.py'), dem, tiles, tiff);
  await pmtiles('pack', tiles, archive);
  return { folder, tiles, tiff, archive };
}

/** The paths of the files below a folder that have this ending. */
export const below = (folder, ending) => readdirSync(folder, { recursive: true }).filter((path) => path.endsWith(ending));
