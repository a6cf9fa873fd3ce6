// Drives MapLibre GL JS in Chromium.

import { join } from 'node:path';

import { newPage, packageDir, repliesBeyond } from '../support/browser.mjs';
import { files, origin } from '../support/index.mjs';

const PAGE = `<!doctype html><link rel="icon" href="data:,"><link rel="stylesheet" href="maplibre-gl.css">
<body style="margin: 0"><div id="map" style="height: 100vh"></div>`;

/**
 * Draws a `raster-dem` source as 3D terrain with a hillshade, and waits until all of it is there.
 * @param {import('playwright-core').Browser} chromium
 * @param {object} view
 * @param {object} view.source Its `url` or `tiles`, and whatever else a style may say of it.
 * @param {[number, number]} view.center Longitude and latitude.
 * @param {number} view.zoom
 * @param {number} [view.pitch]
 * @param {[number, number][]} [view.points] Where to read the drawn height; the centre by default.
 * @returns The heights at `points`; the errors of the map and the page, without the 404s that
 *   MapLibre itself passes over; each reply from beyond the page's own origin; and a PNG.
 */
export async function drawTerrain(chromium, { source, center, zoom, pitch = 0, points = [center] }) {
  const library = files(join(packageDir('maplibre-gl'), 'dist'));
  const site = await origin((request, response) =>
    request.url === '/' ? response.writeHead(200, { 'content-type': 'text/html' }).end(PAGE) : library(request, response),
  );
  const { page, errors } = await newPage(chromium, { viewport: { width: 480, height: 360 } });
  // WebGL in software is slow on a busy machine.
  page.setDefaultTimeout(180_000);
  const replies = repliesBeyond(page, site.url);
  try {
    await page.goto(site.url);
    const drawn = await page.evaluate(draw, { source, center, zoom, pitch, points });
    return {
      heights: drawn.heights,
      errors: [...drawn.errors, ...errors.filter((error) => !error.includes('status of 404'))],
      replies,
      screenshot: await page.screenshot(),
    };
  } finally {
    await page.context().close();
    await site.stop();
  }
}

/** Runs in the page. */
async function draw({ source, points, ...camera }) {
  const { Map } = await import('/maplibre-gl.mjs');
  const dem = { type: 'raster-dem', ...source };
  const map = new Map({
    container: 'map',
    ...camera,
    attributionControl: false,
    style: {
      version: 8,
      sources: { surface: dem, shade: dem },
      terrain: { source: 'surface' },
      layers: [
        { id: 'ground', type: 'background', paint: { 'background-color': '#d8d2c0' } },
        { id: 'shade', type: 'hillshade', source: 'shade' },
      ],
    },
  });
  const errors = [];
  await new Promise((resolve) => {
    const giveUp = (why) => resolve(errors.push(why));
    map.on('error', (event) => giveUp(String(event.error)));
    map.once('idle', resolve);
    setTimeout(() => giveUp('the map never came to rest'), 120_000);
  });
  return { errors, heights: points.map((point) => map.queryTerrainElevation(point)) };
}
