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
export function drawTerrain(chromium, { source, center, zoom, pitch = 0, points = [center] }) {
  return onPage(chromium, async (page) => {
    const drawn = await page.evaluate(draw, { source, center, zoom, pitch, points });
    return { ...drawn, screenshot: await page.screenshot() };
  });
}

/**
 * Draws a `raster` source from each template in turn, with a pixel of a tile to a pixel of the map.
 * @param {import('playwright-core').Browser} chromium
 * @param {string[]} templates
 * @returns The errors and replies as above, and a PNG for each.
 */
export function drawPictures(chromium, templates) {
  return onPage(chromium, async (page) => {
    const [errors, frames] = [[], []];
    for (const template of templates) {
      errors.push(...(await page.evaluate(drawRaster, template)));
      frames.push(await page.screenshot());
    }
    return { errors, frames };
  });
}

async function onPage(chromium, use) {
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
    const drawn = await use(page);
    return { ...drawn, errors: [...drawn.errors, ...errors.filter((error) => !error.includes('status of 404'))], replies };
  } finally {
    await page.context().close();
    await site.stop();
  }
}

/** Runs in the page. */
async function drawRaster(template) {
  const { Map } = await import('/maplibre-gl.mjs');
  const map = (globalThis.shown ??= new Map({ container: 'map', zoom: 3, attributionControl: false }));
  map.setStyle({
    version: 8,
    sources: { pictures: { type: 'raster', tiles: [template], tileSize: 256 } },
    layers: [{ id: 'pictures', type: 'raster', source: 'pictures', paint: { 'raster-fade-duration': 0 } }],
  });
  return new Promise((resolve) => {
    map.once('error', (event) => resolve([String(event.error)]));
    map.once('idle', () => resolve([]));
    setTimeout(() => resolve(['the map never came to rest']), 120_000);
  });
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
