// Unmodified CesiumJS on other tilers' meshes, under Node.

import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { provider } from '../interop/cesium/node.mjs';
import { tiers, testRungs } from '../interop/cesium/rungs.mjs';
import { files, origin, sample, serve } from '../interop/support/index.mjs';

const SETS = {
  taibai: { folder: 'tanghaojie-taibai', box: [107.68, 33.91, 107.82, 34.0], levels: [2, 8, 11, 13] },
  taiwan: { folder: 'calmound-taiwan', box: [120.3, 22.6, 121.6, 24.6], levels: [0, 4, 7, 9] },
};

const upstream = await origin(files(sample('quantized-mesh')));
const routes = Object.entries(SETS).map(
  ([name, { folder }]) => `[[routes]]\npath = "/${name}"\nkind = "quantized-mesh"\nupstream = "${upstream.url}/${folder}"`,
);
// The Taibai sample lists levels 14 and 15 and lacks them, so the tiers must end at 13.
const proxy = await serve(tiers() + routes.join('\n'));
after(() => Promise.all([proxy.stop(), upstream.stop()]));

for (const [name, set] of Object.entries(SETS)) testRungs(proxy, name, `${upstream.url}/${set.folder}`, set);

test('CesiumJS reads tiles with big-endian lengths, and unlabelled gzip, that it cannot read directly', async (t) => {
  const old = files(sample('quantized-mesh', 'cesium-specs'));
  const layer = { format: 'quantized-mesh-1.0', tiles: ['{z}/{x}/{y}.terrain'], available: [[{ startX: 0, startY: 0, endX: 1, endY: 0 }]] };
  const source = await origin((request, response) => {
    const [, name, file] = request.url.split('/');
    if (file === 'layer.json') return response.end(JSON.stringify({ ...layer, extensions: [name] }));
    return old({ url: '/tile.vertexnormals.unknownext.terrain' }, response);
  });
  const route = (path, url) => `[[routes]]\npath = "${path}"\nkind = "quantized-mesh"\nupstream = "${url}"\n`;
  const edge = await serve(route('/old', source.url) + route('/gzip', `${upstream.url}/linnovate-gzip`));
  t.after(() => Promise.all([edge.stop(), source.stop()]));
  await assert.rejects((await provider(`${upstream.url}/linnovate-gzip`)).requestTileGeometry(1, 0, 0));
  for (const path of ['/old/vertexnormals', '/old/octvertexnormals', '/gzip']) {
    for (const rung of [0, 4]) {
      const terrain = await provider(`${edge.url}${path}?rung=${rung}`, { normals: true });
      const tile = await terrain.requestTileGeometry(1, 0, 0);
      assert.equal(tile._encodedNormals.length, 2 * tile._uValues.length, `${path} at rung ${rung}`);
    }
  }
});
