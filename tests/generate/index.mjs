// Made-up terrain and pictures, for the interop suite and the benchmarks. All of it comes from fixed seeds.

import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

// @ts-expect-error The package has no types.
import { PNG } from 'pngjs';

import { binary, root, tempDir } from '../interop/support/files.mjs';

// Debian's python3-gdal serves the system's Python, which need not be the first on PATH.
export const PYTHON = process.env.TERRAPACE_PYTHON ?? (existsSync('/usr/bin/python3') ? '/usr/bin/python3' : 'python3');
const ALBERS = '+proj=aea +lat_0=23 +lon_0=-96 +lat_1=29.5 +lat_2=45.5 +datum=NAD83';

/** @type {Record<string, (out: string) => void>} How each file or folder is written. */
const RECIPES = {
  // Around 113.6 W, 43.9 N. TV4F tile 472L633h lies inside it, and 471L631h across a corner.
  'utm.tif': (out) => terrain(out, '--seed 1 --crs EPSG:32612 --corner 279635 4878315 --cell 30 --size 738 919 --heights 1730 3650'),
  'coarse.tif': (out) =>
    terrain(out, '--seed 2 --crs EPSG:32612 --corner 279635 4878315 --cell 300 --size 74 92 --heights 1730 3600 --voids 0.002'),
  'albers.tif': (out) => {
    const floats = join(tempDir(), 'floats.tif');
    script('terrain.py', floats, '--crs', ALBERS, ...'--seed 7 --corner -2030000 1860000 --cell 30 --size 600 600 --heights 830 3370'.split(' '));
    command('gdal_translate', ...'-ot Int16 -co TILED=YES -co COMPRESS=LZW'.split(' '), floats, out);
  },
  'N42E001.hgt.zip': (out) => {
    const cell = 1 / 1200;
    const [tiff, hgt] = ['cell.tif', 'N42E001.hgt'].map((name) => join(tempDir(), name));
    terrain(tiff, `--seed 3 --crs EPSG:4326 --corner ${1 - cell / 2} ${43 + cell / 2} --cell ${cell} --size 1201 1201 --heights 350 3100 --voids 0.005`);
    command('gdalwarp', ...'-of SRTMHGT -ot Int16 -dstnodata -32768'.split(' '), tiff, hgt);
    command(PYTHON, '-m', 'zipfile', '-c', out, hgt);
  },
  // The same ground twice: as floats in TIFF tiles, and as integers in PNG tiles.
  'tables.gpkg': (out) => {
    command('gdal_translate', ...'-outsize 400% 400% -co RASTER_TABLE=floats'.split(' '), generated('coarse.tif'), out);
    command('gdal_translate', ...'-ot Int16 -co RASTER_TABLE=integers -co APPEND_SUBDATASET=YES'.split(' '), generated('coarse.tif'), out);
  },
  'coarse.gpkg': (out) => command('gdal_translate', '-ot', 'Int16', generated('coarse.tif'), out),
  // quantized-mesh with normals, levels 0 to 13, from 107.33 to 107.87 E and 33.84 to 34.14 N. It has every tile of tools/scene.txt.
  meshes: (out) => {
    const dem = join(tempDir(), 'mountains.tif');
    terrain(dem, '--seed 4 --crs EPSG:4326 --corner 107.33 34.14 --cell 0.00045 --size 1200 667 --heights 500 3700');
    command(binary(), 'convert', dem, out, '--to', 'quantized-mesh');
  },
  // An Esri service whose deepest level is 9, with heights all over `tile/9/214/379`.
  esri: (out) => {
    const dem = join(tempDir(), 'mountains.tif');
    terrain(dem, '--seed 5 --crs EPSG:3857 --corner 9620000 3295000 --cell 320 --size 300 300 --heights 2200 8600');
    command(binary(), 'convert', dem, out, '--to', 'esri');
  },
  'mapbox.png': (out) => heightPicture(out, (metres) => (metres + 10_000) * 10),
  'terrarium.png': (out) => heightPicture(out, (metres) => (metres + 32_768) * 256),
  // A hundred JPEG tiles like aerial photographs, `0/0.jpg` to `9/9.jpg` by column and row.
  pictures: (out) => script('pictures.py', out),
};

/** @type {Map<string, string>} */
const made = new Map();

/**
 * A path in one of the files or folders above. Each is made when first asked for, and removed when this process ends.
 * @param {string} name
 * @param {...string} parts
 */
export function generated(name, ...parts) {
  let path = made.get(name);
  if (!path) {
    if (!RECIPES[name]) throw new Error(`${name} has no recipe; these do: ${Object.keys(RECIPES).join(', ')}`);
    path = join(tempDir(), name);
    RECIPES[name](path);
    made.set(name, path);
  }
  return join(path, ...parts);
}

/**
 * Writes 256 by 256 heights from 720 to 2,480 m as a PNG.
 * @param {string} out
 * @param {(metres: number) => number} code The 24 bits of a pixel.
 */
function heightPicture(out, code) {
  const [dem, raw] = ['tile.tif', 'tile.raw'].map((name) => join(tempDir(), name));
  terrain(dem, '--seed 6 --crs EPSG:3857 --corner 0 0 --cell 76 --size 256 256 --heights 720 2480');
  command('gdal_translate', '-of', 'ENVI', dem, raw);
  const [heights, image] = [readFileSync(raw), new PNG({ width: 256, height: 256 })];
  for (let at = 0; at < heights.length; at += 4) image.data.writeUInt32BE(Math.round(code(heights.readFloatLE(at))) * 256 + 255, at);
  writeFileSync(out, PNG.sync.write(image, { colorType: 2 }));
}

/**
 * @param {string} out
 * @param {string} options Those of terrain.py.
 */
function terrain(out, options) {
  script('terrain.py', out, ...options.split(' '));
}

/**
 * @param {string} name
 * @param {...string} args
 */
function script(name, ...args) {
  command(PYTHON, '-B', join(root, 'tests/generate', name), ...args);
}

/**
 * @param {string} program
 * @param {...string} args
 */
function command(program, ...args) {
  execFileSync(program, args, { stdio: 'pipe', env: { ...process.env, GDAL_PAM_ENABLED: 'NO' } });
}
