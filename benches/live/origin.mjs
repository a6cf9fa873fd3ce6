// The tile server behind the server under test. `node origin.mjs FOLDER` starts it and prints its URL.

import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { files, origin } from '../../tests/interop/support/origin.mjs';

/**
 * Serves the folder of data.mjs. Every picture's address gets one of the hundred.
 * @param {string} folder
 * @returns {import('node:http').RequestListener}
 */
export function tileServer(folder) {
  const shared = { 'cache-control': 'max-age=86400', 'access-control-allow-origin': '*' };
  const plain = files(folder, shared);
  const meshes = files(folder, { ...shared, 'content-type': 'application/vnd.quantized-mesh', 'content-encoding': 'gzip' });
  const pictures = files(join(folder, 'imagery'), { ...shared, 'content-type': 'image/jpeg' });
  return (request, response) => {
    const [path] = (request.url ?? '').split('?');
    const digits = /^\/imagery\/\d+\/\d*(\d)\/\d*(\d)\.jpg$/.exec(path);
    // Without it a browser could not tell a missing tile from a failure.
    response.setHeader('access-control-allow-origin', '*');
    if (digits) pictures(Object.assign(request, { url: `/${digits[1]}/${digits[2]}.jpg` }), response);
    else if (path.endsWith('.terrain')) meshes(Object.assign(request, { url: `${path}.gz` }), response);
    else plain(request, response);
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  console.log((await origin(tileServer(process.argv[2]))).url);
  // That server alone would not keep the process alive.
  setInterval(() => {}, 60_000);
}
