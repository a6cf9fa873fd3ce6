// Real clients show an elevation file through the proxy, and find GDAL's heights in it.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';

import { generated } from '../generate/index.mjs';
import { drawGlobe, survey } from './cesium/chromium.mjs';
import { bilinear, describe, gdal, seeded } from './elevation/gdal.mjs';
import { drawTerrain } from './maplibre/index.mjs';
import { browser } from './support/browser.mjs';
import { start } from './support/index.mjs';

const CENTRE = [-113.6, 43.9];
const VIEW = { target: [...CENTRE, 2300], range: 6000, pitch: -50 };

const random = seeded(3);
const points = Array.from({ length: 20 }, () => CENTRE.map((degrees) => degrees + (random() - 0.5) * 0.02));
let server, chromium, truths;

before(async () => {
  const dem = generated('utm.tif');
  [server, chromium] = await Promise.all([start(['serve', '--upstream', dem]), browser()]);
  truths = await bilinear(await describe(dem), 'EPSG:4326', points);
});
after(() => Promise.all([server?.stop(), chromium?.close()]));

/** A client interpolates between samples that are themselves interpolated, so slopes add to `metres`. */
function assertShown({ heights, errors, replies }, metres) {
  assert.deepEqual(errors, []);
  assert.deepEqual(replies.filter(({ status }) => status !== 200), []);
  truths.forEach(({ height, relief }, index) => {
    assert.ok(Math.abs(heights[index] - height) < metres + relief / 4, `${heights[index]} for ${height} at ${points[index]}`);
  });
}

function assertNoHole({ screenshot }) {
  const { pixels, background, dark } = survey(screenshot);
  assert.equal(background, 0);
  assert.ok(dark < pixels / 2);
}

test('CesiumJS shows it as quantized-mesh, whole and thinned', async () => {
  // A unit is 4.7 m at the deepest level. Rung 0 is within a quarter of one, and rung 4 within four more.
  for (const [rung, metres] of [[0, 2], [4, 21]]) {
    const drawn = await drawGlobe(chromium, { ...VIEW, url: `${server.url}/quantized-mesh/?rung=${rung}`, points });
    assertShown(drawn, metres);
    assertNoHole(drawn);
    assert.ok(drawn.replies.some(({ headers }) => headers['terrain-detail']?.startsWith(`rung=${rung}`)));
  }
});

test('CesiumJS shows it as an Esri service', async () => {
  const drawn = await drawGlobe(chromium, { ...VIEW, url: `${server.url}/esri`, esri: true, points, level: 12 });
  assertShown(drawn, 2);
  assertNoHole(drawn);
});

test('MapLibre shows it as Terrain-RGB', async () => {
  const source = { url: `${server.url}/terrain-rgb/tiles.json` };
  // From further away MapLibre draws a coarser level than the deepest.
  assertShown(await drawTerrain(chromium, { source, center: CENTRE, zoom: 14, points }), 2);
});

test('GDAL reads it as a Tile Map Service', async () => {
  const colours = await gdal('gdallocationinfo', ['-valonly', '-wgs84', `${server.url}/tms/1.0.0/terrain/`], points);
  const channels = colours.trim().split('\n').map(Number);
  truths.forEach(({ height, relief }, index) => {
    const [red, green, blue] = channels.slice(3 * index);
    // This is the nearest pixel, up to half of one away.
    assert.ok(Math.abs((red * 65_536 + green * 256 + blue) / 10 - 10_000 - height) < 2 + relief);
  });
});
