// Where the repository, the binary and the samples are, and scratch folders.

import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../../..', import.meta.url));

/** The binary under test. */
export function binary() {
  const path = resolve(root, process.env.TERRAPACE_BIN ?? 'target/release/terrapace');
  return present(path, 'run `cargo build --release`, or set TERRAPACE_BIN');
}

/**
 * The path of a sample. An absent one fails the test.
 * @param {...string} parts
 */
export function sample(...parts) {
  const path = resolve(root, process.env.TERRAPACE_SAMPLES ?? '../shared/data', ...parts);
  return present(path, 'set TERRAPACE_SAMPLES to the folder that tests/samples/README.md describes');
}

/** @type {string | undefined} */
let scratch;

/** A new, empty folder that is removed when this process ends. */
export function tempDir() {
  if (!scratch) {
    const folder = (scratch = mkdtempSync(join(tmpdir(), 'terrapace-')));
    process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  }
  return mkdtempSync(join(scratch, 't'));
}

/**
 * @param {string} path
 * @param {string} remedy
 */
function present(path, remedy) {
  if (!existsSync(path)) throw new Error(`${path} does not exist: ${remedy}`);
  return path;
}
