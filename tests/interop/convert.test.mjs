// `convert`, as a user runs it.

import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { generated } from '../generate/index.mjs';
import { describe, gdal } from './elevation/gdal.mjs';
import { decodeTv4f, fetched, finestTile } from './elevation/tiles.mjs';
import { binary, launch, run, start, tempDir, until } from './support/index.mjs';

const large = () => generated('utm.tif');
const small = () => generated('coarse.tif');

async function converted(dem, name, ...args) {
  const out = join(tempDir(), name);
  const { status, stderr } = await run(['convert', dem, out, ...args]);
  assert.equal(status, 0, stderr);
  return out;
}

test('TV4F agrees with the bilinear resampling of GDAL at every point, and neighbours share edges', async (t) => {
  const server = await start(['serve', '--upstream', await converted(large(), 'out'), '--rate', '100Mbit']);
  t.after(() => server.stop());
  const tile = async (name) => decodeTv4f((await fetched(`${server.url}/${name}?rung=0`)).plain()).samples;
  // The second lies across a corner of the file.
  for (const name of ['472L633h.tvg', '471L631h.tvg']) {
    const samples = await tile(name);
    const [west, south] = samples[0].point.map((metres) => metres - 15);
    const warped = join(tempDir(), 'warped');
    const window = ['-te', west, south, west + 7710, south + 7710, '-tr', 30, 30];
    await gdal('gdalwarp', ['-of', 'ENVI', '-r', 'bilinear', '-wo', 'XSCALE=1', '-wo', 'YSCALE=1', '-dstnodata', 'nan', ...window, large(), warped]);
    const theirs = readFileSync(warped);
    samples.forEach(({ height, point }, index) => {
      const expected = theirs.readFloatLE(4 * ((256 - Math.floor(index / 257)) * 257 + (index % 257)));
      assert.ok(Object.is(height, expected) || Math.abs(height - expected) <= 0.051, `${height} for ${expected} at ${point}`);
    });
  }
  const [middle, east, north] = await Promise.all(['472L633h.tvg', '473L633h.tvg', '472L634h.tvg'].map(tile));
  assert.deepEqual(middle.filter((_, index) => index % 257 === 256), east.filter((_, index) => index % 257 === 0));
  assert.deepEqual(middle.slice(-257), north.slice(0, 257));
});

for (const kind of Object.keys(finestTile)) {
  test(`a ${kind} folder is served without --kind, and gives what the file gives`, async (t) => {
    const folder = await converted(small(), 'höhe', '--to', kind);
    const servers = await Promise.all([start(['serve', '--upstream', folder]), start(['serve', '--upstream', small(), '--kind', kind])]);
    t.after(() => Promise.all(servers.map((server) => server.stop())));
    const [stored, live] = await Promise.all(servers.map((server) => finestTile[kind](server.url, [-113.6, 43.9])));
    assert.ok(stored.samples.some(({ height }) => height > 2000));
    assert.deepEqual(stored, live);
  });
}

test('GDAL finds the same heights and place in a GeoPackage, and overviews', async () => {
  for (const dem of [large(), generated('albers.tif')]) {
    const copy = await converted(dem, 'copy.gpkg');
    const [before, after] = await Promise.all([dem, copy].map(async (name) => JSON.parse(await gdal('gdalinfo', ['-json', '-checksum', name]))));
    assert.deepEqual([after.size, after.bands[0].checksum], [before.size, before.bands[0].checksum]);
    assert.ok(after.bands[0].overviews.length >= 2);
    const [[x, y], [copyX, copyY]] = await Promise.all([dem, copy].map(async (name) => (await describe(name)).centre));
    assert.ok(Math.hypot(x - copyX, y - copyY) < 1e-6);
  }
});

test('nothing is overwritten unless that is asked for', async () => {
  for (const [name, ...args] of [['out'], ['out.gpkg', '--to', 'gpkg']]) {
    const out = await converted(small(), name, ...args);
    const again = await run(['convert', small(), out, ...args]);
    assert.notEqual(again.status, 0);
    assert.match(again.stderr, /--overwrite/);
    assert.equal((await run(['convert', small(), out, ...args, '--overwrite'])).status, 0);
  }
});

test('a file that fails halfway leaves no output, and the old output as it was', async () => {
  const folder = tempDir();
  const cut = join(folder, 'cut.tif');
  await gdal('gdal_translate', [large(), cut]);
  writeFileSync(cut, readFileSync(cut).subarray(0, 2_000_000));
  const old = await converted(small(), 'out');
  const before = readdirSync(old);
  for (const out of [join(folder, 'new/out'), join(folder, 'out.gpkg'), old]) {
    const { status, stderr } = await run(['convert', cut, out, '--overwrite']);
    assert.notEqual(status, 0);
    assert.match(stderr, /cut\.tif.*block at column 0, row \d+: the file is cut short/s);
  }
  assert.deepEqual([readdirSync(folder), readdirSync(old)], [['cut.tif'], before]);
});

test('an interrupted run leaves nothing', async () => {
  const folder = tempDir();
  const child = launch(binary(), ['convert', generated('N42E001.hgt.zip'), join(folder, 'out'), '--to', 'quantized-mesh']);
  await until(() => existsSync(join(folder, readdirSync(folder)[0], 'new/3')), 'the first tiles');
  assert.notEqual(await child.stop('SIGINT'), 0);
  assert.deepEqual(readdirSync(folder), []);
});
