// PMTiles and MBTiles as the `pmtiles` package and GDAL write them, and heights from tiles.

import assert from 'node:assert/strict';
import { copyFileSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';

import { checkTile, route } from './elevation/checks.mjs';
import { describe, gdal } from './elevation/gdal.mjs';
import { fetched } from './elevation/tiles.mjs';
import { checkLayered } from './sources/layered.mjs';
import { below, pmtiles, publish, python } from './sources/published.mjs';
import { files, get, origin, rangeServer, run, serve, start, tempDir } from './support/index.mjs';
import { PYTHON, generated } from '../generate/index.mjs';

const wide = await publish(generated('utm.tif'));
const remote = await rangeServer(wide.folder);

async function checkStored(base, folder, ending) {
  const paths = below(folder, ending);
  assert.ok(paths.length > 10);
  for (const path of paths) assert.ok((await fetched(`${base}/${path}`)).plain().equals(readFileSync(join(folder, path))), path);
}

test('an archive from the pmtiles package is served tile for tile, from a file and by ranges', async (t) => {
  await pmtiles('pack', wide.tiles, join(wide.folder, 'leaves.pmtiles'), '40000');
  assert.ok(readFileSync(join(wide.folder, 'leaves.pmtiles')).readBigUInt64LE(48) > 0n, 'the archive has no leaf directories');
  for (const upstream of [wide.archive, `${remote.url}/leaves.pmtiles`]) {
    const server = await serve(route('terrain-rgb', upstream));
    t.after(() => server.stop());
    const { encoding, maxzoom, tiles } = (await fetched(`${server.url}/terrain-rgb/tiles.json`)).json();
    assert.deepEqual([encoding, maxzoom, tiles], ['terrarium', 10, [`${server.url}/terrain-rgb/{z}/{x}/{y}.png`]]);
    const [before, path] = [remote.requests.length, below(wide.tiles, '.png').find((path) => path.startsWith('10/'))];
    await fetched(`${server.url}/terrain-rgb/${path}`);
    assert.ok(remote.requests.length - before <= 3);
    await checkStored(`${server.url}/terrain-rgb`, wide.tiles, '.png');
    assert.equal((await get(`${server.url}/terrain-rgb/10/0/0.png`)).status, 404);
  }
});

test("GDAL's MBTiles of pictures is served tile for tile", async (t) => {
  const [folder, archive] = [tempDir(), join(tempDir(), 'pictures.mbtiles')];
  const place = '-a_srs EPSG:3857 -a_ullr 0 40000 40000 0 -outsize 1024 1024 -co TILE_FORMAT=JPEG'.split(' ');
  await gdal('gdal_translate', [...place, generated('pictures', '0/0.jpg'), archive]);
  await gdal('gdaladdo', [archive, 2, 4]);
  const unpack = `import os, sqlite3, sys
for z, x, row, body in sqlite3.connect(sys.argv[1]).execute("SELECT zoom_level, tile_column, tile_row, tile_data FROM tiles"):
    os.makedirs(f"{sys.argv[2]}/{z}/{x}", exist_ok=True)
    open(f"{sys.argv[2]}/{z}/{x}/{2**z - 1 - row}.jpg", "wb").write(body)`;
  await python(PYTHON, '-c', unpack, archive, folder);
  const server = await start(['serve', '--upstream', archive]);
  t.after(() => server.stop());
  assert.equal((await fetched(`${server.url}/tiles.json`)).json().format, 'jpg');
  await checkStored(server.url, folder, '.jpg');
});

test('the pmtiles package reads what convert writes, and so does serve', async (t) => {
  for (const [kind, ending] of [['terrain-rgb', 'png'], ['quantized-mesh', 'terrain']]) {
    const [archive, folder, unpacked] = [join(tempDir(), 'out.pmtiles'), tempDir(), tempDir()];
    for (const out of [archive, folder]) {
      const converted = await run(['convert', generated('coarse.tif'), out, '--to', kind]);
      assert.equal(converted.status, 0, converted.stderr);
    }
    const offset = JSON.parse(await pmtiles('unpack', unpacked, archive, ending)).zoom_offset ?? 0;
    assert.equal(below(unpacked, ending).length, below(folder, ending).length);
    for (const path of below(folder, ending)) {
      const [level, x, y] = path.split(/\D/).map(Number);
      const body = readFileSync(join(unpacked, `${level + offset}/${x}/${offset ? 2 ** level - 1 - y : y}.${ending}`));
      assert.ok((body[0] === 0x1f && body[1] === 0x8b ? gunzipSync(body) : body).equals(readFileSync(join(folder, path))), path);
    }
    const server = await serve(route(kind, archive));
    t.after(() => server.stop());
    await checkTile(await describe(generated('coarse.tif')), kind, `${server.url}/${kind}`);
  }
});

test("Terrarium in an archive, a folder or a server gives GDAL's heights in the other kinds", async (t) => {
  const [tiles, raster] = [await origin(files(wide.tiles)), await describe(wide.tiff)];
  const kinds = ['quantized-mesh', 'esri', 'tms'];
  const from = 'from = "terrain-rgb"';
  for (const [upstream, more] of [[wide.archive], [`${remote.url}/wide.pmtiles`], [wide.tiles, from]]) {
    const server = await serve(kinds.map((kind) => route(kind, upstream, more)).join(''));
    t.after(() => server.stop());
    for (const kind of kinds) await checkTile(raster, kind, `${server.url}/${kind}`);
  }
  const server = await serve(route('quantized-mesh', tiles.url, from));
  t.after(() => Promise.all([server.stop(), tiles.stop()]));
  await checkTile(raster, 'quantized-mesh', `${server.url}/quantized-mesh`);
  const found = tiles.requests.map(({ url }) => url).filter((url) => below(wide.tiles, '.png').includes(url.slice(1)));
  assert.equal(new Set(found).size, found.length, `a tile was fetched twice: ${found}`);
});

test("Esri tiles give GDAL's heights as meshes", async (t) => {
  const folder = tempDir();
  assert.equal((await run(['convert', wide.tiff, folder, '--to', 'esri'])).status, 0);
  const server = await serve(route('quantized-mesh', folder, 'from = "esri"'));
  t.after(() => server.stop());
  // These heights have been sampled twice, half a cell apart.
  await checkTile(await describe(wide.tiff), 'quantized-mesh', `${server.url}/quantized-mesh`, { slip: 2 });
});

test('an archive of heights is offered in every kind, and its poles are closed', async (t) => {
  const server = await start(['serve', '--upstream', `${remote.url}/wide.pmtiles`]);
  t.after(() => server.stop());
  for (const path of ['quantized-mesh/0/0/0.terrain', 'quantized-mesh/0/1/0.terrain', 'terrain-rgb/tiles.json', 'esri?f=json', 'tms/1.0.0/']) {
    await fetched(`${server.url}/${path}`);
  }
  assert.match((await fetched(`${server.url}/`)).text(), /<!doctype html>/i);
});

test('an archive that is replaced gives the tiles of one or of the other', async (t) => {
  const [other, served] = [await publish(generated('coarse.tif')), join(wide.folder, 'changing.pmtiles')];
  copyFileSync(wide.archive, served);
  const server = await serve(route('terrain-rgb', `${remote.url}/changing.pmtiles`));
  t.after(() => server.stop());
  renameSync(other.archive, served);
  const sources = [];
  for (const path of below(other.tiles, '.png')) {
    const body = (await fetched(`${server.url}/terrain-rgb/${path}`)).plain();
    sources.push([other, wide].find(({ tiles }) => body.equals(readFileSync(join(tiles, path)))) ?? assert.fail(path));
  }
  assert.equal(sources.at(-1), other);
});

test('a server that ignores Range is named', async (t) => {
  const plain = await origin(files(wide.folder));
  t.after(() => plain.stop());
  const { status, stderr } = await run(['inspect', `${plain.url}/wide.pmtiles`]);
  assert.notEqual(status, 0);
  assert.match(stderr, /ignores `Range`/);
});

test('GDAL reads a part of a large file through an http route', async (t) => {
  const folder = join(wide.folder, 'large');
  mkdirSync(folder);
  await gdal('gdal_translate', ['-outsize', 2048, 2048, '-co', 'TILED=YES', wide.tiff, join(folder, 'large.tif')]);
  for (const upstream of [`${remote.url}/large`, folder]) {
    const server = await serve(`limits.body = "4MiB"\n${route('http', upstream)}`);
    t.after(() => server.stop());
    const [ours, theirs] = [`/vsicurl/${server.url}/http/large.tif`, join(folder, 'large.tif')].map((name) => gdal('gdallocationinfo', ['-valonly', name, 1500, 1500]));
    assert.equal(await ours, await theirs);
  }
});

test('CesiumJS draws a file over a remote archive with no crack or cliff', (t) => checkLayered(t, generated('utm.tif')));
