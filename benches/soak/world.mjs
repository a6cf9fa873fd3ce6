// What the soak asks for: a route for each kind from each source, and the web server behind some of them.

import assert from 'node:assert/strict';
import { copyFileSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

import { generated } from '../../tests/generate/index.mjs';
import { origin, rangeServer, run, tempDir } from '../../tests/interop/support/index.mjs';

const KINDS = ['quantized-mesh', 'esri', 'terrain-rgb', 'tms', 'tv4f'];

/**
 * @typedef {object} Route
 * @property {string} path
 * @property {string} kind
 * @property {string | string[]} upstream
 * @property {string[]} files The paths below it that are asked for.
 * @property {string} [folder] Holds its originals, byte for byte.
 * @property {string} [more] Further lines of its config.
 */

/** @param {string} folder */
function filesIn(folder) {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return paths.filter((path) => statSync(join(folder, path)).isFile() && !/^(terrapace|root)\.json$/.test(path)).sort();
}

/** @param {...string} args */
async function convert(...args) {
  const { status, stderr } = await run(['convert', ...args]);
  assert.equal(status, 0, stderr);
}

export async function makeWorld() {
  const [dem, pictures, converted] = [generated('utm.tif'), generated('pictures'), tempDir()];
  for (const kind of KINDS) await convert(dem, join(converted, kind), '--to', kind);
  const pictureFiles = filesIn(pictures);

  const world = {
    /** The changing route's pictures move along by one each time that this rises. */
    edition: 0,
    /** @type {(file: string, edition: number) => string} Which of the pictures that route then has at a path. */
    pictureAt: (file, edition) => (pictureFiles.includes(file) ? pictureFiles[(pictureFiles.indexOf(file) + edition) % pictureFiles.length] : file),
  };

  const web = await origin((request, response) => {
    web.requests.length = 0;
    const [, name, ...parts] = (request.url ?? '').split('?')[0].split('/');
    const file = parts.join('/') || 'root.json';
    let body;
    try {
      const isPicture = ['pictures', 'flaky', 'changing'].includes(name);
      body = readFileSync(isPicture ? join(pictures, name === 'changing' ? world.pictureAt(file, world.edition) : file) : join(converted, name, file));
    } catch {
      return response.writeHead(404).end();
    }
    const fault = name === 'flaky' ? Math.random() : 1;
    if (fault < 0.1) return response.writeHead(500).end('<html>Down</html>');
    response.writeHead(200, { 'content-length': body.length, 'cache-control': `max-age=${name === 'flaky' ? 2 : 600}` });
    if (fault < 0.2) response.write(body.subarray(0, 3000), () => response.destroy());
    else response.end(body);
  });

  /** @type {Route[]} */
  const routes = KINDS.flatMap((kind) => {
    const folder = join(converted, kind);
    const files = filesIn(folder);
    // A mesh goes out with the extensions that were asked for, so not as it is stored.
    const stored = kind === 'quantized-mesh' ? undefined : folder;
    return [
      { path: `/folder/${kind}`, kind, upstream: folder, files, folder: stored },
      { path: `/web/${kind}`, kind, upstream: `${web.url}/${kind}`, files, folder: stored, more: kind === 'tms' ? 'encoding = "mapbox"' : '' },
      { path: `/file/${kind}`, kind, upstream: dem, files },
    ];
  });
  const photographs = { files: pictureFiles, folder: pictures };
  routes.push(
    { path: '/folder/imagery', kind: 'imagery', upstream: pictures, ...photographs },
    { path: '/web/imagery', kind: 'imagery', upstream: `${web.url}/pictures`, ...photographs },
    { path: '/web/http', kind: 'http', upstream: `${web.url}/pictures`, ...photographs },
    { path: '/flaky', kind: 'imagery', upstream: `${web.url}/flaky`, ...photographs },
    { path: '/changing', kind: 'imagery', upstream: `${web.url}/changing`, files: pictureFiles.slice(0, 10) },
  );
  const remote = await rangeServer(converted);
  routes.push(...(await otherSources(converted, web.url, remote.url)));
  return Object.assign(world, { routes, stop: () => Promise.all([web.stop(), remote.stop()]) });
}

/**
 * Archives, heights from tiles, a mosaic, a remote file and layers.
 * @param {string} folder Holds a tileset of each kind, and is served at both URLs.
 * @param {string} web
 * @param {string} ranges The server that knows byte ranges.
 * @returns {Promise<Route[]>}
 */
async function otherSources(folder, web, ranges) {
  const [dem, coarse, rgb] = [generated('utm.tif'), generated('coarse.tif'), join(folder, 'terrain-rgb')];
  const [archive, mosaic] = [join(folder, 'area.pmtiles'), join(folder, 'mosaic')];
  await convert(dem, archive);
  mkdirSync(mosaic);
  for (const [name, file] of Object.entries({ 'area.tif': dem, 'mosaic/a.tif': dem, 'mosaic/b.tif': coarse })) copyFileSync(file, join(folder, name));
  const stored = { kind: 'terrain-rgb', files: filesIn(rgb), folder: rgb };
  const meshes = { kind: 'quantized-mesh', files: filesIn(join(folder, 'quantized-mesh')) };
  return [
    { path: '/archive', upstream: archive, ...stored },
    { path: '/remote-archive', upstream: `${ranges}/area.pmtiles`, ...stored },
    { path: '/from-archive', upstream: `${ranges}/area.pmtiles`, ...meshes },
    { path: '/from-tiles', upstream: `${web}/terrain-rgb`, more: 'from = "terrain-rgb"', ...meshes },
    { path: '/mosaic', upstream: mosaic, ...meshes },
    { path: '/remote-file', upstream: `${ranges}/area.tif`, ...meshes },
    { path: '/layers', upstream: [coarse, archive], ...meshes },
  ];
}

/** The tier of an address 10.N.x.y is the Nth of these. */
export const TIERS = ['', 'rate = "256kbit"', 'rate = "4Mbit"\nrungs = [1, 3]', 'rate = "auto"\nfallback_rate = "1Mbit"'];

/**
 * @param {Route[]} routes
 * @param {string} more Top-level keys and tables.
 */
export function config(routes, more) {
  const tiers = TIERS.map((keys, n) => `[tiers.t${n}]\n${keys}\n[[clients]]\ntier = "t${n}"\ncidr = ["10.${n}.0.0/16"]`);
  const tables = routes.map(({ path, kind, upstream, more = '' }) => {
    return `[[routes]]\npath = "${path}"\nkind = "${kind}"\nupstream = ${JSON.stringify(upstream)}\npublic_url = "http://edge.example${path}"\n${more}`;
  });
  return ['trusted_proxies = ["127.0.0.1/32"]', more, ...tiers, ...tables].join('\n');
}
