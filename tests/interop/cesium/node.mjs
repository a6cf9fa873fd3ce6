// CesiumJS under Node, where its providers load and parse tiles with no GPU.

import * as Cesium from 'cesium';

export { Cesium };

/**
 * Opens a terrain provider.
 * @param {string} url A tileset's folder, or an Esri service's root. Its query goes along to the tiles.
 * @param {{ esri?: boolean, normals?: boolean, waterMask?: boolean }} [options]
 */
export function provider(url, { esri = false, normals = false, waterMask = false } = {}) {
  return esri
    ? Cesium.ArcGISTiledElevationTerrainProvider.fromUrl(url)
    : Cesium.CesiumTerrainProvider.fromUrl(url, { requestVertexNormals: normals, requestWaterMask: waterMask });
}

/**
 * The heights at one level, or else at the most detailed. Rejects if a tile fails. For meshes
 * only: LERC is decoded in a web worker, so Esri heights need `drawGlobe`.
 * @param {Cesium.TerrainProvider} terrain
 * @param {[number, number][]} points Longitudes and latitudes.
 * @param {number} [level]
 * @returns {Promise<number[]>}
 */
export async function sampleHeights(terrain, points, level) {
  const places = points.map(([longitude, latitude]) => Cesium.Cartographic.fromDegrees(longitude, latitude));
  await (level === undefined
    ? Cesium.sampleTerrainMostDetailed(terrain, places, true)
    : Cesium.sampleTerrain(terrain, level, places, true));
  return places.map((place) => place.height);
}

/**
 * Points spread evenly over a box, and on no grid.
 * @param {[number, number, number, number]} box West, south, east and north.
 * @param {number} count
 * @returns {[number, number][]}
 */
export function scatter([west, south, east, north], count) {
  return Array.from({ length: count }, (_, i) => [
    west + (east - west) * ((0.5 + i * 0.7548776662) % 1),
    south + (north - south) * ((0.5 + i * 0.569840291) % 1),
  ]);
}
