// MapLibre GL JS as the benchmark's client. It does all its work but the drawing, which in software would set the pace.

import { HEIGHT } from './cameras.mjs';

const LIBRARY = '/maplibre/maplibre-gl.mjs';
const { Map, MercatorCoordinate } = await import(LIBRARY);

for (const name of ['clear', 'drawArrays', 'drawElements']) Object.assign(WebGL2RenderingContext.prototype, { [name]() {} });

/**
 * @param {import('../types.mjs').Plan} plan
 * @returns {Promise<import('../types.mjs').Client>}
 */
export async function open(plan) {
  const map = new Map({ container: 'map', attributionControl: false, interactive: false, style: { version: 8, sources: {}, layers: [] } });
  await map.once('load');
  // The benchmark runs the frames, but still only those that MapLibre asks for.
  let wanted = true;
  map.triggerRepaint = () => (wanted = true);

  /** @type {(source: string) => any[]} */
  const inView = (source) => map.style.tileManagers[source]?._inViewTiles.getAllTiles() ?? [];
  /** @returns {any[]} The tiles whose heights shape the ground. The source also holds ancestors that are never shown. */
  const heights = () => {
    const manager = map.terrain.tileManager;
    const sources = manager.getRenderableTiles().map((/** @type {any} */ tile) => manager.getSourceTile(tile.tileID, true));
    return sources.filter((/** @type {any} */ tile) => tile?.dem);
  };
  const pictures = () => inView('imagery').filter((tile) => tile.hasData());

  return {
    async connect(url) {
      const { bounds, maxzoom, encoding, tileSize } = /** @type {any} */ (plan.heights);
      map.addSource('heights', { type: 'raster-dem', tiles: [`${url}/heights/{z}/{x}/{y}.png`], bounds, maxzoom, encoding, tileSize });
      map.setTerrain({ source: 'heights' });
      if (!plan.imagery) return;
      map.addSource('imagery', { type: 'raster', tiles: [`${url}/imagery/{z}/{x}/{y}.jpg`], tileSize: 256 });
      map.addLayer({ id: 'imagery', type: 'raster', source: 'imagery' });
    },
    look: ([lon, lat, zoom, bearing, pitch]) => map.jumpTo({ center: [lon, lat], zoom, bearing, pitch }),
    frame() {
      if (!wanted) return;
      wanted = false;
      map.redraw();
    },
    // Unlike `areTilesLoaded`, this counts a tile that is on screen while it is asked for again.
    loaded: () => heights().length > 0 && [...inView('heights'), ...inView('imagery')].every((tile) => tile.hasData() || tile.state === 'errored'),
    drawn() {
      /** @type {(tile: any) => string} */
      const address = ({ tileID: { canonical } }) => `${canonical.z}/${canonical.x}/${canonical.y}`;
      return [...new Set([...heights().map((tile) => `/heights/${address(tile)}.png`), ...pictures().map((tile) => `/imagery/${address(tile)}.jpg`)])];
    },
    pick(x, y) {
      const place = map.unproject([x, y]);
      const point = MercatorCoordinate.fromLngLat(place, map.queryTerrainElevation(place));
      const focalLength = HEIGHT / 2 / Math.tan(radians(map.getVerticalFieldOfView()) / 2);
      const eye = eyeOf(map, focalLength);
      const metres = Math.hypot(point.x - eye.x, point.y - eye.y, point.z - eye.z) / point.meterInMercatorCoordinateUnits();
      return { lon: place.lng, lat: place.lat, pixel: metres / focalLength };
    },
    ground(lon, lat) {
      const { x, y } = MercatorCoordinate.fromLngLat([lon, lat]);
      /** @type {(address: any) => boolean} */
      const covers = (address) => Math.floor(x * 2 ** address.z) === address.x && Math.floor(y * 2 ** address.z) === address.y;
      const levels = [heights(), pictures()].map((tiles) => Math.max(-1, ...tiles.map((tile) => tile.tileID.canonical).filter(covers).map(({ z }) => z)));
      return { height: levels[0] < 0 ? undefined : map.queryTerrainElevation([lon, lat]), levels };
    },
    close: () => map.remove(),
  };
}

/** @param {number} degrees */
function radians(degrees) {
  return (degrees * Math.PI) / 180;
}

/**
 * The camera's position, in Mercator coordinates.
 * @param {any} map
 * @param {number} focalLength In pixels, which is also its distance from the centre.
 */
function eyeOf(map, focalLength) {
  const centre = MercatorCoordinate.fromLngLat(map.getCenter(), map.getCenterElevation());
  const [distance, pitch, bearing] = [focalLength / (512 * 2 ** map.getZoom()), radians(map.getPitch()), radians(map.getBearing())];
  const back = distance * Math.sin(pitch);
  return { x: centre.x - back * Math.sin(bearing), y: centre.y + back * Math.cos(bearing), z: centre.z + distance * Math.cos(pitch) };
}
