// Elevation files lie where GDAL puts them, however they state their place, or terrapace says that they may not.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe as suite, test } from 'node:test';

import { gdal } from './elevation/gdal.mjs';
import { metresBetween, place, sweep } from './elevation/places.mjs';
import { exec, run, tempDir } from './support/index.mjs';

const NEAR = 20;

// The forms are those of `elevation/sweep.py`. Each but the first takes as long again.
for (const form of (process.env.TERRAPACE_SWEEP ?? 'code').split(',')) {
  test(`nine in ten systems in the form "${form}" lie within ${NEAR} m of GDAL, and none is further off in silence`, async (t) => {
    const files = await sweep(form);
    const near = files.filter(({ metres }) => metres <= NEAR);
    const silent = files.filter(({ metres, stderr }) => metres > NEAR && !/WARN.*datum/.test(stderr));
    const refused = files.filter(({ status }) => status !== 0);
    t.diagnostic(`${near.length} of ${files.length} are near, and ${refused.length} are refused`);
    assert.ok(files.length > 500);
    assert.deepEqual(refused.filter(({ status }) => status !== 1), []);
    assert.deepEqual(silent.map(({ code, metres }) => `EPSG:${code} is ${Math.round(metres)} m off`), []);
    assert.ok(near.length >= 0.9 * files.length);
  });
}

const HEIGHT = 2567;
const IDAHO = [-113.26, 46.06];
const LIMBURG = [5.9, 50.8];
const BOHEMIA = [15.7, 50.7];
const UTM = { srs: 'EPSG:32612', at: IDAHO };
const AS_ESRI = ['-co', 'GEOTIFF_KEYS_FLAVOR=ESRI_PE'];

/** Runs a program of GDAL that reads and writes the files beside a raster. */
async function withSidecars(program, args) {
  const { status, stdout, stderr } = await exec(program, args.map(String), { env: { GDAL_PAM_ENABLED: 'YES' } });
  assert.equal(status, 0, stderr);
  return stdout;
}

/** Writes a plain of 32 by 32 cells around a longitude and latitude. Its western quarter may hold `west`. */
async function plain({ srs, at, cell = 30, stored = HEIGHT, west = stored, name = 'dem.tif', options = [], beside = {} }) {
  const folder = tempDir();
  const [grid, path] = [join(folder, 'grid.asc'), join(folder, name)];
  const [x, y] = (await gdal('gdaltransform', ['-s_srs', 'EPSG:4326', '-t_srs', srs], [at])).split(' ').map(Number);
  const row = `${`${west} `.repeat(8)}${`${stored} `.repeat(24)}\n`;
  writeFileSync(grid, `ncols 32\nnrows 32\nxllcorner ${x - 16 * cell}\nyllcorner ${y - 16 * cell}\ncellsize ${cell}\n${row.repeat(32)}`);
  await withSidecars('gdal_translate', ['-ot', 'Float32', '-a_srs', srs, ...options, grid, path]);
  for (const [extension, text] of Object.entries(beside)) writeFileSync(`${path}.${extension}`, text);
  return path;
}

async function centreByGdal(path) {
  const [first, , opposite] = JSON.parse(await withSidecars('gdalinfo', ['-json', path])).wgs84Extent.coordinates[0];
  return [0, 1].map((axis) => (first[axis] + opposite[axis]) / 2);
}

async function esriText(srs) {
  return (await gdal('gdalsrsinfo', ['-o', 'wkt_esri', '--single-line', srs])).trim();
}

function auxiliary(xml) {
  return { 'aux.xml': `<PAMDataset>${xml}</PAMDataset>` };
}

/** Serves a file, and checks its place and that its tiles hold `height` at the centre and near the western edge. */
async function assertServed(path, { flags = [], height = HEIGHT, centre, within = 3 } = {}) {
  const served = await place(path, flags);
  const metres = metresBetween(served.centre, centre ?? (await centreByGdal(path)));
  assert.ok(metres < within, `${metres} m off`);
  for (const found of served.heights) assert.ok(Math.abs(found - height) < 0.1, `${found} m for ${height}`);
  assert.doesNotMatch(served.stderr, /WARN/);
}

const FILES = {
  'a shift that PROJ strings omit': { srs: 'EPSG:5174', at: [127, 37.5] },
  'a shift with rotations': { srs: 'EPSG:3844', at: [25, 45.5] },
  'axes that point south and west': { srs: 'EPSG:5513', at: BOHEMIA },
  'grads from Paris': { srs: 'EPSG:4807', at: [2.9, 45.5], cell: 0.0003 },
  'a recent code': { srs: 'EPSG:9794', at: [6.8, 45.9] },
  "a shift in the file's keys": { srs: '+proj=longlat +ellps=bessel +towgs84=598.1,73.7,418.2,0.202,0.045,-2.455,6.7', at: [9, 52], cell: 0.0003 },
  "Web Mercator in Esri's keys": { srs: 'EPSG:3857', at: IDAHO, options: AS_ESRI },
  "Krovak in Esri's keys": { srs: 'EPSG:5514', at: BOHEMIA, options: AS_ESRI },
  "the Dutch grid in Esri's keys": { srs: 'EPSG:28992', at: LIMBURG, options: AS_ESRI },
  'depths': { srs: 'EPSG:32631+5715', at: [3, 55], height: -HEIGHT },
  'nodata in .aux.xml': { ...UTM, west: -9999, beside: auxiliary('<PAMRasterBand band="1"><NoDataValue>-9.999E+03</NoDataValue></PAMRasterBand>') },
  'a scale in .aux.xml': { ...UTM, stored: 5670, beside: auxiliary('<PAMRasterBand band="1"><Offset>2000</Offset><Scale>0.1</Scale></PAMRasterBand>') },
  'another system in .aux.xml': { ...UTM, beside: auxiliary('<SRS>EPSG:32611</SRS>') },
  'another place in .aux.xml': { ...UTM, beside: auxiliary('<GeoTransform>324000, 30, 0, 5104000, 0, -30</GeoTransform>') },
  'a world file': { ...UTM, options: ['-co', 'PROFILE=BASELINE', '-co', 'TFW=YES'] },
  'a mask in .msk': { ...UTM, west: 0, options: ['-mask', '1', '--config', 'GDAL_TIFF_INTERNAL_MASK', 'NO'] },
};

suite('a file is served where GDAL puts it', { concurrency: 2 }, () => {
  for (const [what, file] of Object.entries(FILES)) {
    test(`with ${what}`, async () => assertServed(await plain(file), { height: file.height }));
  }

  for (const [srs, at] of [['EPSG:28992', LIMBURG], ['EPSG:5514', BOHEMIA], ['EPSG:3857', IDAHO]]) {
    test(`with Esri's text of ${srs} as --crs`, async () => assertServed(await plain({ srs, at }), { flags: ['--crs', await esriText(srs)] }));
  }

  test('with a site grid that only names its datum', async () => {
    const srs = (await esriText('EPSG:28992')).replace('RD_New', 'Site_Grid').replace('155000', '1000');
    await assertServed(await plain({ srs, at: LIMBURG, name: 'site.gpkg' }));
  });
});

test('a datum whose shift is unknown is named in a warning', async () => {
  const srs = 'GEOGCS["Island",DATUM["Island_1931",SPHEROID["Bessel 1841",6377397.155,299.1528128]],PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]]';
  const { stderr } = await place(await plain(UTM), ['--crs', `PROJCS["Island grid",${srs},PROJECTION["Transverse_Mercator"],PARAMETER["central_meridian",9],UNIT["metre",1]]`]);
  assert.match(stderr, /WARN.*Island.1931/);
});

/** Runs the command of GDAL that the refusal of a file quotes, and gives the file that it wrote. */
async function followAdvice(path) {
  const { status, stderr } = await run(['inspect', path]);
  assert.equal(status, 1);
  const command = /`(gdal[^`]* FILE[^`]*)`/.exec(stderr)?.[1];
  assert.ok(command, stderr);
  const cwd = tempDir();
  const followed = await exec('sh', ['-c', command.replaceAll('FILE', path)], { cwd });
  assert.equal(followed.status, 0, followed.stderr);
  return join(cwd, 'out.tif');
}

test('the advice for a projection that terrapace lacks works', async () => {
  const path = await plain({ srs: 'EPSG:27200', at: [170.1, -43.6] });
  // Warping rounds the extent to whole cells.
  await assertServed(await followAdvice(path), { centre: await centreByGdal(path), within: NEAR });
});

test('the advice for a Terrain-RGB GeoTIFF works', async () => {
  const path = join(tempDir(), 'colours.tif');
  const colour = [1, 135, 113].flatMap((channel) => ['-burn', channel]);
  await gdal('gdal_create', ['-outsize', 32, 32, '-bands', 3, ...colour, '-a_srs', 'EPSG:32612', '-a_ullr', 324000, 5104000, 324960, 5103040, path]);
  await assertServed(await followAdvice(path), { height: 20.9 });
});
