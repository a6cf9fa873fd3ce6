// Where each client looks in each scene.

export const [WIDTH, HEIGHT] = [1280, 720];
export const FLIGHT_SECONDS = 60;
const FLIGHT_SURVEYS = 30;

/** @type {Record<string, Record<string, number[]>>} */
const CAMERAS = {
  // The camera's longitude, latitude and height, then heading and pitch in radians.
  cesium: { first: [107.62, 33.84, 5000, 0, -0.45], second: [107.42, 33.86, 5000, -0.2, -0.45], landing: [107.62, 33.92, 5000, 0, -0.45] },
  // The centre's longitude and latitude, then zoom, bearing and pitch in degrees.
  maplibre: { first: [-113.61, 43.87, 12.5, 0, 60], second: [-113.68, 43.99, 12.5, -20, 60], landing: [-113.61, 43.95, 12.5, 0, 60] },
};

/**
 * @param {string} client
 * @param {number} share Of the flight, from 0 to 1.
 */
export function inFlight(client, share) {
  const { first, landing } = CAMERAS[client];
  return first.map((value, n) => value + share * (landing[n] - value));
}

/**
 * The cameras at which a scene is compared with the reference.
 * @param {string} client
 * @param {string} scene
 */
export function cameras(client, scene) {
  if (scene === 'flight') return Array.from({ length: FLIGHT_SURVEYS + 1 }, (_, n) => inFlight(client, n / FLIGHT_SURVEYS));
  const { first, second } = CAMERAS[client];
  return scene.startsWith('second') ? [first, second] : [first];
}
