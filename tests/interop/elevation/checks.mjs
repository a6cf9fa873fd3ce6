// What terrapace reads in an elevation file, against what GDAL reads in it.

import assert from 'node:assert/strict';
import { basename, join } from 'node:path';
import { describe as suite, test } from 'node:test';

import { bilinear, describe, seeded, valuesAt } from './gdal.mjs';
import { finestTile } from './tiles.mjs';
import { run, serve, tempDir } from '../support/index.mjs';

export const KINDS = Object.keys(finestTile);
export const gdalName = ({ file, table }) => (table ? `GPKG:${file}:${table}` : file);
export const route = (kind, upstream, more = '') => `[[routes]]\npath = "/${kind}"\nkind = "${kind}"\nupstream = ${JSON.stringify(upstream)}\n${more}\n`;

/** Compares the cells that the reader finds, which `convert --to gpkg` writes unchanged, with GDAL's. */
export async function checkCells(name, convertArgs, metres = (stored) => stored) {
  const copy = join(tempDir(), 'copy.gpkg');
  const [converted, raster] = await Promise.all([run(['convert', ...convertArgs, copy, '--to', 'gpkg']), describe(name)]);
  assert.equal(converted.status, 0, converted.stderr);
  const random = seeded(1);
  const points = Array.from({ length: 100 }, () => raster.world(raster.size.map((side) => Math.floor(random() * side) + 0.1 + 0.8 * random())));
  const [theirs, ours] = await Promise.all([valuesAt(raster, points), valuesAt({ name: copy, nodata: -32767 }, points)]);
  assert.ok(theirs.some(Number.isFinite));
  theirs.map(metres).forEach((height, index) => {
    assert.ok(Object.is(height, ours[index]) || Math.abs(height - ours[index]) < 0.001, `${ours[index]} for ${height} at ${points[index]}`);
  });
}

/** Compares the finest tile at the raster's centre with GDAL's bilinear heights. */
export async function checkTile(raster, kind, base, { slip = 0.01, metres = (stored) => stored } = {}) {
  const { srs, samples, step } = await finestTile[kind](base, raster.centre);
  const random = seeded(2);
  const onLand = samples.filter(({ height }) => height > 20);
  const chosen = Array.from({ length: 100 }, () => onLand[Math.floor(random() * onLand.length)]);
  const truths = await bilinear(raster, srs, chosen.map(({ point }) => point));
  assert.ok(truths.filter(({ height }) => Number.isFinite(height)).length >= 10, kind);
  truths.forEach(({ height, relief }, index) => {
    const miss = Math.abs(metres(height) - chosen[index].height);
    assert.ok(!(miss > step + slip * relief + 0.002), `${kind}: ${miss} m off at ${chosen[index].point}`);
  });
}

/** Tests that each `{ file, table, slip }` is read as GDAL reads it, and served in every kind. */
export function testFiles(entries) {
  suite('every file', { concurrency: 2 }, () => {
    for (const entry of entries) {
      const { file, table } = entry;
      test(`${basename(file)} ${table ?? ''} is read, and served in five formats`, async (t) => {
        await checkCells(gdalName(entry), [file, ...(table ? ['--table', table] : [])]);
        const server = await serve(KINDS.map((kind) => route(kind, file, table && `table = "${table}"`)).join(''));
        t.after(() => server.stop());
        const raster = await describe(gdalName(entry));
        for (const kind of KINDS) await checkTile(raster, kind, `${server.url}/${kind}`, entry);
      });
    }
  });
}
