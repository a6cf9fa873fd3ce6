// TMS routes: their documents, and GDAL as the client.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { PNG } from 'pngjs';

import { generated } from '../generate/index.mjs';
import { exec, origin, root, serve, tempDir } from './support/index.mjs';
import { assertDocuments, route, tiers } from './tms/documents.mjs';

test('each kind of document comes through with only its links and levels changed', async (t) => {
  await assertDocuments(t, join(root, 'proto-fixtures/tms'), ['services.xml', 'service.xml', 'tilemap.xml']);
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
    const tile = readFileSync(generated('terrarium.png'));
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
