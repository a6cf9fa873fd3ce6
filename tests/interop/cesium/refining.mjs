// A CesiumJS page that draws on request only, and notes what each frame shows while it is refined.

import { join } from 'node:path';

import { newPage, packageDir } from '../support/browser.mjs';
import { files, origin } from '../support/index.mjs';

const PAGE = `<!doctype html><link rel="icon" href="data:,">
<style>body { margin: 0 } #globe, #globe div, canvas { width: 100vw; height: 100vh; display: block }</style>
<div id="globe"></div><div id="credits" hidden></div><script src="Cesium.js"></script>`;

/**
 * Opens the page on the CesiumJS of an installed package. Its `globe` is what `setUp` leaves.
 * @param {import('node:test').TestContext} t
 * @param {import('playwright-core').Browser} chromium
 * @param {string} library
 */
export async function openGlobe(t, chromium, library) {
  const build = files(join(packageDir(library), 'Build/Cesium'));
  const site = await origin((request, response) =>
    request.url === '/' ? response.writeHead(200, { 'content-type': 'text/html' }).end(PAGE) : build(request, response),
  );
  const { page, errors } = await newPage(chromium, { viewport: { width: 240, height: 160 } });
  t.after(() => page.context().close().then(site.stop));
  const warnings = [];
  page.on('console', (message) => message.text().startsWith('terrapace') && warnings.push(message.text()));
  await page.goto(site.url);
  await page.evaluate(setUp);
  /** Calls a method of the page's `globe`. */
  const call = (method, argument) => page.evaluate(([method, argument]) => globalThis.globe[method](argument), [method, argument]);
  return { page, errors, warnings, call };
}

/** Runs in the page. Ground without a picture is magenta, as is the background. */
function setUp() {
  const { Cesium } = globalThis;
  const widget = new Cesium.CesiumWidget('globe', {
    baseLayer: false,
    skyBox: false,
    skyAtmosphere: false,
    msaaSamples: 1,
    useDefaultRenderLoop: false,
    requestRenderMode: true,
    maximumRenderTimeChange: Infinity,
    creditContainer: 'credits',
    contextOptions: { webgl: { preserveDrawingBuffer: true } },
  });
  const { scene, camera } = widget;
  const { context, globe } = scene;
  scene.rethrowRenderErrors = true;
  scene.backgroundColor = globe.baseColor = Cesium.Color.MAGENTA;
  scene.fog.enabled = globe.showGroundAtmosphere = false;
  // Without their normal map, waves stand still.
  globe._oceanNormalMapResourceDirty = false;

  // Drawing in software is slow, so only the frames that are looked at are drawn.
  const draw = context.draw.bind(context);
  let drawing = false;
  context.draw = (command, ...rest) => (drawing || !command.owner?.rectangle) && draw(command, ...rest);
  const copy = new OffscreenCanvas(scene.canvas.width, scene.canvas.height).getContext('2d', { willReadFrequently: true });
  function pixels() {
    copy.drawImage(scene.canvas, 0, 0);
    return copy.getImageData(0, 0, copy.canvas.width, copy.canvas.height).data;
  }
  let bare = [];
  scene.postRender.addEventListener(() => {
    if (!drawing) return;
    const data = pixels();
    bare.push(data.filter((red, at) => at % 4 === 0 && Math.min(red, data[at + 2]) > 2 * data[at + 1] + 20).length);
  });

  async function runUntil(isDone) {
    const deadline = Date.now() + 100_000;
    for (let calm = 0; calm < 5; calm = isDone() ? calm + 1 : 0) {
      if (Date.now() > deadline) throw new Error(`the globe never came to rest: ${JSON.stringify(refinement?.progress)}`);
      widget.render();
      await new Promise((resolve) => setTimeout(resolve, drawing ? 100 : 10));
    }
  }

  let refinement, clamped, places;
  const reports = [];
  const look = ({ target, range, pitch = -60 }) =>
    camera.lookAt(Cesium.Cartesian3.fromDegrees(...target), new Cesium.HeadingPitchRange(0, Cesium.Math.toRadians(pitch), range));

  globalThis.globe = {
    look,
    /** Sets new providers, and a point that is clamped to the ground at the target. */
    async show({ terrain, esri, pictures, exaggeration = 1, ...view }) {
      drawing = false;
      scene.verticalExaggeration = exaggeration;
      scene.terrainProvider = await (esri
        ? Cesium.ArcGISTiledElevationTerrainProvider.fromUrl(terrain)
        : Cesium.CesiumTerrainProvider.fromUrl(terrain, { requestVertexNormals: true, requestWaterMask: true }));
      scene.imageryLayers.removeAll();
      scene.imageryLayers.addImageryProvider(new Cesium.UrlTemplateImageryProvider({ url: pictures }));
      const [longitude, latitude] = view.target;
      const local = Cesium.Transforms.eastNorthUpToFixedFrame(Cesium.Cartesian3.fromDegrees(longitude, latitude));
      const direction = Cesium.Matrix4.multiplyByPointAsVector(local, new Cesium.Cartesian3(0.6, 0.3, -0.74), new Cesium.Cartesian3());
      scene.light = new Cesium.DirectionalLight({ direction });
      globe.enableLighting = !esri;
      places = [-1, 0, 1].map((step) => Cesium.Cartographic.fromDegrees(longitude + step * view.range * 1e-6, latitude));
      widget.entities.removeAll();
      clamped = widget.entities.add({
        position: Cesium.Cartesian3.fromDegrees(longitude, latitude),
        point: { pixelSize: 6, heightReference: Cesium.HeightReference.CLAMP_TO_GROUND, disableDepthTestDistance: Infinity },
      });
      look(view);
    },
    async refine(url) {
      const { refine } = await import(url);
      refinement = refine(scene, { Cesium: globalThis.Cesium, onProgress: (progress) => reports.push(progress) });
    },
    stop: () => refinement.stop(),
    /** Runs until the view has loaded, and then draws it once if asked to. */
    async load({ drawn = false } = {}) {
      scene.requestRender();
      await runUntil(() => globe.tilesLoaded);
      if (!drawn) return;
      drawing = true;
      scene.requestRender();
      widget.render();
    },
    /** Runs until the module has nothing left to do. It has to ask for each frame itself. */
    finish: () => runUntil(() => !refinement.progress.loading && refinement.progress.tiles === 0),
    /** What the last frame shows, and since the last call each frame's count of magenta pixels and the module's reports. */
    observe() {
      const sphere = new Cesium.BoundingSphere();
      widget.dataSourceDisplay.getBoundingSphere(clamped, false, sphere);
      const tiles = globe._surface._tilesToRender;
      const seen = {
        picture: scene.canvas.toDataURL(),
        heights: places.map((place) => globe.getHeight(place)),
        clamped: Cesium.Cartographic.fromCartesian(sphere.center)?.height,
        watery: tiles.some((tile) => tile.data.waterMaskTexture),
        upsampled: tiles.some((tile) => tile.level > 9 && tile.data.terrainData?.wasCreatedByUpsampling()),
        reprojected: tiles.some((tile) => tile.data.imagery.some((picture) => !picture.useWebMercatorT)),
        limits: { ...Cesium.RequestScheduler.requestsByServer, descendants: globe.loadingDescendantLimit },
        bare,
        reports: reports.splice(0),
      };
      bare = [];
      return seen;
    },
  };
}
