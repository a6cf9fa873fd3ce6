// CesiumJS as the benchmark's client. It does all its work but the drawing, which in software would set the pace.

import { HEIGHT } from './cameras.mjs';

await new Promise((onload, onerror) => document.head.append(Object.assign(document.createElement('script'), { src: '/cesium/Cesium.js', onload, onerror })));
const { Cesium } = /** @type {any} */ (globalThis);

/**
 * @param {import('../types.mjs').Plan} plan
 * @returns {Promise<import('../types.mjs').Client>}
 */
export async function open(plan) {
  const widget = new Cesium.CesiumWidget('map', {
    baseLayer: false,
    skyBox: false,
    msaaSamples: 1,
    useDefaultRenderLoop: false,
    creditContainer: 'credits',
  });
  const { scene, camera } = widget;
  const { globe, context } = scene;
  globe.maximumScreenSpaceError = plan.screenSpaceError ?? globe.maximumScreenSpaceError;
  scene.rethrowRenderErrors = true;
  context.draw = context.clear = () => {};
  /** @returns {any[]} */
  const onScreen = () => globe._surface._tilesToRender;

  return {
    async connect(url) {
      if (plan.module) (await import(`${url}/_terrapace/cesium.js`)).refine(scene, { Cesium });
      scene.terrainProvider = await Cesium.CesiumTerrainProvider.fromUrl(`${url}/terrain`);
      if (plan.imagery) scene.imageryLayers.addImageryProvider(new Cesium.UrlTemplateImageryProvider({ url: `${url}/imagery/{z}/{x}/{y}.jpg` }));
    },
    look: ([lon, lat, height, heading, pitch]) => camera.setView({ destination: Cesium.Cartesian3.fromDegrees(lon, lat, height), orientation: { heading, pitch } }),
    frame: () => widget.render(),
    loaded: () => globe.tilesLoaded && onScreen().length > 0,
    drawn() {
      /** @type {(tile: any) => string} */
      const address = ({ level, x, y }) => `${level}/${x}/${y}`;
      const meshes = onScreen().flatMap((tile) => meshSource(tile) ?? []);
      const pictures = onScreen().flatMap((tile) => tile.data.imagery.flatMap((/** @type {any} */ each) => each.readyImagery ?? []));
      return [
        ...new Set(meshes.map(({ level, x, y }) => `/terrain/${address({ level, x, y: 2 ** level - 1 - y })}.terrain`)),
        ...new Set(pictures.map((picture) => `/imagery/${address(picture)}.jpg`)),
      ];
    },
    pick(x, y) {
      const position = globe.pick(camera.getPickRay(new Cesium.Cartesian2(x, y)), scene);
      if (!position) return undefined;
      const { longitude, latitude } = Cesium.Cartographic.fromCartesian(position);
      const pixel = (2 * Cesium.Cartesian3.distance(position, camera.positionWC) * Math.tan(camera.frustum.fovy / 2)) / HEIGHT;
      return { lon: Cesium.Math.toDegrees(longitude), lat: Cesium.Math.toDegrees(latitude), pixel };
    },
    ground(lon, lat) {
      const place = Cesium.Cartographic.fromDegrees(lon, lat);
      /** @type {(area: any) => boolean} */
      const covers = (area) => area && Cesium.Rectangle.contains(area.rectangle, place);
      const tile = onScreen().find(covers);
      const pictures = (tile?.data.imagery ?? []).map((/** @type {any} */ each) => each.readyImagery).filter(covers);
      const levels = [meshSource(tile)?.level ?? -1, Math.max(-1, ...pictures.map((/** @type {any} */ each) => each.level))];
      return { height: tile && globe.getHeight(place), levels };
    },
    picture() {
      delete context.draw;
      delete context.clear;
      widget.render();
      return scene.canvas.toDataURL();
    },
    close: () => widget.destroy(),
  };
}

/**
 * The tile whose download a drawn tile shows: itself, or the ancestor that it was upsampled from. A fill has none.
 * @param {any} tile
 */
function meshSource(tile) {
  if (!tile?.data.mesh) return undefined;
  while (tile?.data?.terrainData?.wasCreatedByUpsampling()) tile = tile.parent;
  return tile;
}
