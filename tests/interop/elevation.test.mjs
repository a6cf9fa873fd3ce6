// Elevation files, as generated and as GDAL rewrites them, against what GDAL reads in them.

import assert from 'node:assert/strict';
import { copyFileSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe as suite, test } from 'node:test';

import { generated } from '../generate/index.mjs';
import { checkCells, checkTile, gdalName, KINDS, route, testFiles } from './elevation/checks.mjs';
import { describe, gdal } from './elevation/gdal.mjs';
import { fetched, finestTile } from './elevation/tiles.mjs';
import { get, run, serve, sleep, start, tempDir } from './support/index.mjs';

const FILES = [
  { file: generated('utm.tif') },
  { file: generated('coarse.tif') },
  { file: generated('albers.tif') },
  { file: generated('N42E001.hgt.zip') },
  { file: generated('tables.gpkg'), table: 'floats' },
  { file: generated('tables.gpkg'), table: 'integers' },
];

// Options of gdal_translate, the name of what it writes, and metres from the number stored there.
const REWRITES = [
  ['-co COMPRESS=NONE -ot Float64 -co ENDIANNESS=BIG'],
  ['-co COMPRESS=LZW -co PREDICTOR=2 -ot Int16 -co ENDIANNESS=BIG'],
  ['-co COMPRESS=LZW -co PREDICTOR=3 -ot Float32 -co TILED=YES -co BLOCKXSIZE=48 -co BLOCKYSIZE=112'],
  ['-co COMPRESS=DEFLATE -co PREDICTOR=3 -ot Float64 -co BIGTIFF=YES'],
  ['-co COMPRESS=DEFLATE -co PREDICTOR=2 -ot Float32 -co BLOCKYSIZE=100000'],
  ['-co COMPRESS=ZSTD -co PREDICTOR=2 -ot Int32 -co BIGTIFF=YES -co ENDIANNESS=BIG -co TILED=YES'],
  ['-co COMPRESS=LZMA -ot UInt32 -co TILED=YES -co LZMA_PRESET=0'],
  ['-co COMPRESS=PACKBITS -ot UInt16 -co BLOCKYSIZE=7'],
  ['-co COMPRESS=LERC -ot Float32 -co TILED=YES'],
  ['-co COMPRESS=LERC_ZSTD -ot Int16'],
  ['-co COMPRESS=LERC_DEFLATE -ot Float64 -co MAX_Z_ERROR=0.1'],
  ['-ot Float32 -co NBITS=16 -a_nodata 0 -scale 0 1 0 0.5'],
  ['-ot UInt16 -co NBITS=13 -co COMPRESS=DEFLATE'],
  ['-ot Byte -scale 0 5000 1 251 -a_scale 20 -a_offset -20', 'tif', (stored) => stored * 20 - 20],
  ['-ot Int16 -b 1 -b 1 -co COMPRESS=DEFLATE -co PREDICTOR=2'],
  ['-ot Int16 -b 1 -b 1 -co INTERLEAVE=BAND -co TILED=YES'],
  ['-mo AREA_OR_POINT=Point -co SPARSE_OK=YES -co TILED=YES -srcwin -300 -300 700 700'],
  ['-of COG -co BLOCKSIZE=128'],
  ['-of GPKG -ot Float32 -co BLOCKSIZE=100', 'gpkg'],
  ['-of GPKG -ot Float32 -co TILE_FORMAT=PNG -co PRECISION=0.01', 'gpkg'],
  ['-of GPKG -ot Int16 -co BLOCKXSIZE=512 -co BLOCKYSIZE=64', 'gpkg'],
  ['-of GPKG -ot Float32 -scale 0 0.3048 0 1 -co UOM=[ft_i]', 'gpkg', (stored) => stored * 0.3048],
];

// Systems that a file must spell out, for want of a code.
const SYSTEMS = [
  '+proj=tmerc +lon_0=-114 +lat_0=40 +k=0.9999 +x_0=200000 +datum=NAD83 +units=us-ft',
  '+proj=lcc +lat_1=43 +lat_2=45 +lat_0=42 +lon_0=-114 +x_0=1000 +y_0=2000 +ellps=intl +towgs84=-87,-98,-121',
  '+proj=lcc +lat_1=44 +lat_0=44 +lon_0=-113 +k_0=0.999 +datum=WGS84 +units=ft',
  '+proj=laea +lat_0=45 +lon_0=-100 +datum=WGS84',
  '+proj=stere +lat_0=90 +lat_ts=71 +lon_0=-40 +datum=WGS84',
  '+proj=sterea +lat_0=44 +lon_0=-113 +k=0.9999 +datum=WGS84',
  '+proj=merc +lat_ts=30 +lon_0=-100 +datum=WGS84',
  '+proj=omerc +lat_0=44 +lonc=-114 +alpha=30 +gamma=30 +k=1 +no_uoff +datum=WGS84',
  '+proj=sinu +lon_0=-110 +datum=WGS84',
  '+proj=longlat +ellps=bessel +towgs84=598.1,73.7,418.2,0.202,0.045,-2.455,6.7',
];

async function translate(options, source, extension = 'tif', program = 'gdal_translate') {
  const path = join(tempDir(), `höhe.${extension}`);
  await gdal(program, ['-q', ...[options].flat().flatMap((part) => (part.startsWith('+') ? part : part.split(' '))), source, path]);
  return path;
}

testFiles(FILES);

suite('rewritten by GDAL', { concurrency: 2 }, () => {
  REWRITES.forEach(([options, extension, metres], index) => {
    const entry = FILES[index % FILES.length];
    test(`${basename(entry.file)} with ${options}`, async () => {
      const path = await translate(options, gdalName(entry), extension);
      await checkCells(path, [path], metres);
    });
  });

  test('feet are known by a vertical system, and can be stated', async () => {
    const inFeet = '-srcwin 0 0 90 90 -scale 0 1200 0 3937';
    const metres = (stored) => (stored * 1200) / 3937;
    for (const extension of ['tif', 'gpkg']) {
      const path = await translate(`${inFeet} -a_srs EPSG:32612+6360`, generated('utm.tif'), extension);
      await checkCells(path, [path], metres);
    }
    const silent = await translate(inFeet, generated('utm.tif'));
    await checkCells(silent, [silent, '--crs', 'EPSG:32612+6360'], metres);
  });

  test('an alpha band and a mask mark voids', async () => {
    const original = await translate('-srcwin -30 -30 90 90 -a_nodata 0', generated('utm.tif'));
    for (const options of ['-b 1 -b mask -co ALPHA=YES', '-b 1 -mask mask,1 --config GDAL_TIFF_INTERNAL_MASK YES']) {
      await checkCells(original, [await translate(`${options} -a_nodata none`, original)]);
    }
  });

  SYSTEMS.forEach((system, index) => {
    const extension = index % 2 ? 'gpkg' : 'tif';
    test(`a ${extension} in ${system}`, async (t) => {
      const path = await translate(['-ts 100 0 -dstnodata -9999 -t_srs', system], generated('utm.tif'), extension, 'gdalwarp');
      const server = await serve(route('esri', path));
      t.after(() => server.stop());
      await checkTile(await describe(path), 'esri', `${server.url}/esri`);
    });
  });
});

test('without --kind, one file is offered in every kind, with a URL for each and a viewer', async (t) => {
  const server = await start(['serve', '--upstream', generated('utm.tif')]);
  t.after(() => server.stop());
  for (const kind of KINDS) {
    assert.ok((await finestTile[kind](`${server.url}/${kind}`, [-113.6, 43.9])).samples.length > 4);
    assert.ok(server.stdout().includes(`${server.url}/${kind}`), server.stdout());
  }
  assert.match((await fetched(`${server.url}/`)).headers['content-type'], /^text\/html/);
});

test('route keys give the coordinate system, the nodata value and an offset', async (t) => {
  const placed = await translate('-srcwin -20 0 120 90 -a_nodata -500', generated('utm.tif'));
  const bare = await translate('-a_nodata none -a_srs LOCAL_CS["site"]', placed);
  const refused = await run(['serve', '--upstream', bare, '--listen', '127.0.0.1:0']);
  assert.notEqual(refused.status, 0);
  assert.match(refused.stderr, /no usable coordinate system.*--crs/s);

  const server = await serve(route('esri', bare, 'crs = "EPSG:32612"\nnodata = -500\nheight_offset = 12.5'));
  t.after(() => server.stop());
  const raster = await describe(placed);
  await checkTile(raster, 'esri', `${server.url}/esri`, { metres: (stored) => stored + 12.5 });
  const { samples } = await finestTile.esri(`${server.url}/esri`, raster.centre);
  assert.ok(samples.every(({ height }) => height > 12));
});

test('a damaged block fails its own tiles only, until the file is replaced', async (t) => {
  const sound = await translate('-co TILED=YES -co COMPRESS=DEFLATE', generated('utm.tif'));
  const path = join(tempDir(), 'dem.tif');
  const bytes = readFileSync(sound);
  // The last block is the south-east corner.
  writeFileSync(path, bytes.fill(0xff, bytes.length - 3000));
  const server = await serve(route('tv4f', path) + route('esri', path));
  t.after(() => server.stop());
  const broken = await get(`${server.url}/tv4f/474L631h.tvg`);
  assert.equal(broken.status, 502);
  assert.match(broken.text(), /block at column 512, row 768/);
  await fetched(`${server.url}/tv4f/472L633h.tvg`);
  await fetched(`${server.url}/esri/tile/0/0/0`);

  await sleep(20);
  copyFileSync(sound, `${path}.new`);
  renameSync(`${path}.new`, path);
  await fetched(`${server.url}/tv4f/474L631h.tvg`);
});
