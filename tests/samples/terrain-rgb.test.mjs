// Tiles of Mapbox and of AWS Terrain Tiles at every rung.

import { readFileSync } from 'node:fs';
import { after, test } from 'node:test';

import { origin, sample, serve } from '../interop/support/index.mjs';
import { assertRungs } from '../interop/terrain-rgb/rungs.mjs';

const SAMPLES = {
  fuji: { file: 'martini/fuji.png', encoding: 'mapbox', address: '10/906/404' },
  helens: { file: 'pymartini/mapbox_st_helens.png', encoding: 'mapbox', address: '14/2630/5812' },
  canyon: { file: 'pymartini/terrarium.png', encoding: 'terrarium', address: '11/385/803' },
};
const path = (name) => sample('terrain-rgb', SAMPLES[name].file);

// Each set repeats its sample at every address.
const upstream = await origin((request, response) => {
  const [, name, first] = request.url.split('/');
  if (!first?.endsWith('.json')) return response.end(readFileSync(path(name)));
  const tiles = [`${upstream.url}/${name}/{z}/{x}/{y}.png`];
  response.end(JSON.stringify({ tilejson: '3.0.0', tiles, maxzoom: 15, encoding: SAMPLES[name].encoding }));
});
const route = (name) => `[[routes]]\npath = "/${name}"\nkind = "terrain-rgb"\nupstream = "${upstream.url}/${name}"\n`;
const proxy = await serve(Object.keys(SAMPLES).map(route).join(''));
after(() => Promise.all([proxy.stop(), upstream.stop()]));

for (const [name, { file, encoding, address }] of Object.entries(SAMPLES)) {
  test(`every rung of ${file} holds its bounds`, async (t) => {
    await assertRungs(t, `${proxy.url}/${name}`, { file: path(name), encoding, address });
  });
}
