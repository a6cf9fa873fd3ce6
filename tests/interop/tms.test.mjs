// TMS routes: real documents, and GDAL as the client.

import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { PNG } from 'pngjs';

import { exec, get, origin, sample, serve, tempDir } from './support/index.mjs';

const tiers = (maxLevel) => `
  default_tier = "all"
  [tiers.all]
  [tiers.capped]
  max_level = ${maxLevel}
  rungs = [4, 4]
  [[clients]]
  tier = "capped"
  keys = ["capped"]
`;
const route = (path, upstream, more = '') => `[[routes]]\npath = "${path}"\nkind = "tms"\nupstream = "${upstream}"\n${more}\n`;

const LINK = /\b(href|tilemapservice|services)="([^"]*)"/g;
const declaring = (text, name) => text.replace(/encoding="utf-8"/i, `encoding="${name}"`);
const SAVED_AS = {
  plain: (text) => Buffer.from(text),
  mark: (text) => Buffer.from(`\ufeff${text}`),
  utf16le: (text) => Buffer.from(`\ufeff${declaring(text, 'UTF-16')}`, 'utf16le'),
  utf16be: (text) => SAVED_AS.utf16le(text).swap16(),
  latin1: (text) => Buffer.from(declaring(text, 'ISO-8859-1'), 'latin1'),
};

test('each sample document comes through with only its links and levels changed', async (t) => {
  const names = readdirSync(sample('tms'), { recursive: true }).filter((name) => name.endsWith('.xml'));
  assert.ok(names.length >= 6);
  // The samples are ASCII, which would prove nothing about encodings.
  const written = (name) => `${readFileSync(sample('tms', name), 'utf8')}<!-- Höhe -->`;
  const upstream = await origin((request, response) => {
    const [, form, ...name] = request.url.split('/');
    response.end(SAVED_AS[form](written(name.join('/'))));
  });
  const proxy = await serve(tiers(12) + route('/maps', upstream.url));
  t.after(() => Promise.all([proxy.stop(), upstream.stop()]));

  const unlinked = (text) => declaring(text, 'utf-8').replace(LINK, '$1=""');
  const capped = (text) => text.replace(/\s*<TileSet [^>]*order="(\d+)"[^>]*>/g, (set, order) => (order > 12 ? '' : set));
  for (const name of names) {
    for (const form of Object.keys(SAVED_AS)) {
      for (const [prefix, levels] of [['', String], ['/k/capped', capped]]) {
        const text = (await get(`${proxy.url}${prefix}/maps/${form}/${name}`)).text();
        assert.equal(unlinked(text), unlinked(levels(written(name))), `${name} as ${form}`);
        for (const [, , link] of text.matchAll(LINK)) assert.ok(link.startsWith(`${proxy.url}${prefix}/maps/`), link);
      }
    }
  }
});

/** A world of three levels whose tiles are all `tile`. */
function tileMap(base, href) {
  const edge = 20037508.342789244;
  const set = (level) => `<TileSet href="${href(level)}" units-per-pixel="${edge / 128 / 2 ** level}" order="${level}"/>`;
  return `<TileMap version="1.0.0" tilemapservice="${base}/">
    <SRS>EPSG:3857</SRS>
    <BoundingBox minx="${-edge}" miny="${-edge}" maxx="${edge}" maxy="${edge}"/>
    <Origin x="${-edge}" y="${-edge}"/>
    <TileFormat width="256" height="256" mime-type="image/png" extension="png"/>
    <TileSets>${[0, 1, 2].map(set).join('')}</TileSets>
  </TileMap>`;
}

const HREFS = {
  'absolute links': (base, level) => `${base}/relief/${level}`,
  'links that end in a slash': (base, level) => `${base}/relief/${level}/`,
  'relative links': (_, level) => `${level}`,
  'named levels': (base, level) => `${base}/relief/${['coarse', 'middle', 'fine'][level]}`,
};

for (const [form, href] of Object.entries(HREFS)) {
  test(`gdal_translate reads a TileMap with ${form}, and only through the proxy`, async (t) => {
    const tile = readFileSync(sample('terrain-rgb/pymartini/terrarium.png'));
    const upstream = await origin((request, response) => {
      const sets = [0, 1, 2].map((level) => new URL(href(upstream.url, level), `${upstream.url}/relief/`).pathname.replace(/\/$/, ''));
      // GDAL cannot use names. It asks for numbered levels below `tilemapservice` instead.
      if (form === 'named levels') sets.push('/0', '/1', '/2');
      if (request.url === '/relief/map.xml') response.end(tileMap(upstream.url, (level) => href(upstream.url, level)));
      else if (sets.includes(request.url.replace(/\/\d+\/\d+\.png$/, ''))) response.end(tile);
      else response.writeHead(404).end();
    });
    const keys = 'encoding = "terrarium"\nupstream_headers = { X-From = "proxy" }';
    const proxy = await serve(tiers(1) + route('/maps', upstream.url, keys));
    t.after(() => Promise.all([proxy.stop(), upstream.stop()]));

    const folder = tempDir();
    const { status, stderr } = await exec(
      'gdal_translate',
      ['-q', '-of', 'PNG', `${proxy.url}/k/capped/maps/relief/map.xml`, 'out.png'],
      { cwd: folder },
    );
    assert.deepEqual([status, stderr], [0, '']);
    assert.deepEqual(upstream.requests.filter(({ headers }) => headers['x-from'] !== 'proxy'), []);

    const [mosaic, original] = [readFileSync(join(folder, 'out.png')), tile].map((bytes) => PNG.sync.read(bytes));
    assert.deepEqual([mosaic.width, mosaic.height], [512, 512]);
    const height = ({ data, width }, x, y) => data.readUIntBE(4 * (y * width + x), 3) / 256;
    let worst = 0;
    for (let y = 0; y < 512; y++) {
      for (let x = 0; x < 512; x++) worst = Math.max(worst, Math.abs(height(mosaic, x, y) - height(original, x % 256, y % 256)));
    }
    assert.ok(worst > 16 && worst <= 32, `${worst} m`);
  });
}
