// Drives CesiumJS in Chromium.

import { join } from 'node:path';

import { PNG } from 'pngjs';

import { newPage, packageDir, repliesBeyond } from '../support/browser.mjs';
import { files, origin } from '../support/index.mjs';

const PAGE = `<!doctype html><link rel="icon" href="data:,">
<style>body { margin: 0 } #globe, #globe div, canvas { width: 100vw; height: 100vh; display: block }</style>
<div id="globe"></div><div id="credits" hidden></div><script src="Cesium.js"></script>`;

/**
 * Draws terrain in the light of a low sun, and waits until all of it is there. The background is
 * magenta, so that holes show.
 * @param {import('playwright-core').Browser} chromium
 * @param {object} view
 * @param {string} view.url A tileset's folder, or an Esri service's root. Its query goes along to the tiles.
 * @param {boolean} [view.esri] Esri tiles have no normals, so they are drawn with contour bands.
 * @param {[number, number, number]} view.target The longitude, latitude and height to look at.
 * @param {number} view.range The camera's distance from it, in metres.
 * @param {number} [view.heading] In degrees.
 * @param {number} [view.pitch]
 * @param {[number, number][]} [view.points] Where to sample heights.
 * @param {number} [view.level] The level to sample at; the most detailed by default.
 * @param {boolean} [view.wireframe]
 * @param {string} [view.background] A CSS colour.
 * @param {{ width: number, height: number }} [view.viewport]
 * @returns The heights at `points`; the errors of the globe and the page; each reply from beyond
 *   the page's own origin; and a PNG.
 */
export async function drawGlobe(chromium, { viewport = { width: 480, height: 360 }, ...view }) {
  const library = files(join(packageDir('cesium'), 'Build/Cesium'));
  const site = await origin((request, response) =>
    request.url === '/' ? response.writeHead(200, { 'content-type': 'text/html' }).end(PAGE) : library(request, response),
  );
  const { page, errors } = await newPage(chromium, { viewport });
  const replies = repliesBeyond(page, site.url);
  try {
    await page.goto(site.url);
    const drawn = await page.evaluate(draw, view);
    const screenshot = Buffer.from(drawn.picture.split(',')[1], 'base64');
    return { heights: drawn.heights, errors: [...drawn.errors, ...errors], replies, screenshot };
  } finally {
    await page.context().close();
    await site.stop();
  }
}

/**
 * Counts the pixels of a picture from `drawGlobe` that show the background, and the dark ones.
 * @param {Buffer} screenshot
 */
export function survey(screenshot) {
  const { data } = PNG.sync.read(screenshot);
  const found = { pixels: data.length / 4, background: 0, dark: 0 };
  for (let at = 0; at < data.length; at += 4) {
    const [red, green] = [data[at], data[at + 1]];
    if (red - green > 100) found.background++;
    else if (green < 80) found.dark++;
  }
  return found;
}

/** Runs in the page. */
async function draw({ url, esri, target, range, heading = 0, pitch = -35, points = [], level, ...look }) {
  const { Cesium } = globalThis;
  const terrain = await (esri
    ? Cesium.ArcGISTiledElevationTerrainProvider.fromUrl(url)
    : Cesium.CesiumTerrainProvider.fromUrl(url, { requestVertexNormals: true }));
  const widget = new Cesium.CesiumWidget('globe', {
    terrainProvider: terrain,
    baseLayer: false,
    skyBox: false,
    skyAtmosphere: false,
    msaaSamples: 1,
    useDefaultRenderLoop: false,
    creditContainer: 'credits',
  });
  const { scene, camera } = widget;
  const errors = [];
  terrain.errorEvent.addEventListener((error) => errors.push(error.message));
  scene.renderError.addEventListener((_, error) => errors.push(String(error)));

  const centre = Cesium.Cartesian3.fromDegrees(...target);
  const local = Cesium.Transforms.eastNorthUpToFixedFrame(centre);
  const sunward = Cesium.Matrix4.multiplyByPointAsVector(local, new Cesium.Cartesian3(0.6, 0.3, -0.74), new Cesium.Cartesian3());
  scene.light = new Cesium.DirectionalLight({ direction: sunward });
  scene.backgroundColor = Cesium.Color.fromCssColorString(look.background ?? 'magenta');
  scene.fog.enabled = false;
  Object.assign(scene.globe, {
    baseColor: Cesium.Color.fromCssColorString('#d8d2c0'),
    enableLighting: !esri,
    showGroundAtmosphere: false,
    vertexShadowDarkness: 0.15,
  });
  if (esri) scene.globe.material = Cesium.Material.fromType('ElevationContour', { spacing: 100, color: Cesium.Color.BLACK });
  scene.globe._surface._debug.wireframe = scene.globe._surface.tileProvider._debug.wireframe = look.wireframe ?? false;
  camera.lookAt(centre, new Cesium.HeadingPitchRange(Cesium.Math.toRadians(heading), Cesium.Math.toRadians(pitch), range));

  // Tiles load a few at a time with each frame, and drawing in software is slow: so only
  // the last frame is drawn.
  const context = scene.context;
  const drawCommand = context.draw;
  context.draw = () => {};
  const deadline = Date.now() + 120_000;
  for (let calm = 0; calm < 5 && errors.length === 0; calm = scene.globe.tilesLoaded ? calm + 1 : 0) {
    if (Date.now() > deadline) errors.push('the globe never came to rest');
    widget.render();
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  context.draw = drawCommand;
  widget.render();
  const picture = scene.canvas.toDataURL();

  const places = points.map((point) => Cesium.Cartographic.fromDegrees(...point));
  if (places.length > 0) {
    await (level === undefined
      ? Cesium.sampleTerrainMostDetailed(terrain, places, true)
      : Cesium.sampleTerrain(terrain, level, places, true));
  }
  return { errors, picture, heights: places.map((place) => place.height) };
}
