// The near end of a link: `node ship.mjs JOB` opens the page in Chromium, and replaces the file JOB with the outcome.

import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { packageDir } from '../../tests/interop/support/browser.mjs';
import { files, origin } from '../../tests/interop/support/origin.mjs';
import { browserTrusting } from './chromium.mjs';
import { record, thinned } from './exchanges.mjs';
import { tileServer } from './origin.mjs';
import { HEIGHT, WIDTH } from './page/cameras.mjs';

/** @type {{ plan: import('./types.mjs').Plan, folder: string, certificate: string }} */
const { plan, folder, certificate } = JSON.parse(readFileSync(process.argv[2], 'utf8'));

/** The bytes of the IP packets that have reached this namespace. */
function carried() {
  return Number(/^\s*tp\d+:\s*(\d+)/m.exec(readFileSync('/proc/self/net/dev', 'utf8'))?.[1]);
}

/** @type {Record<string, import('node:http').RequestListener>} */
const folders = {
  page: files(fileURLToPath(new URL('page', import.meta.url))),
  cesium: files(join(packageDir('cesium'), 'Build/Cesium')),
  maplibre: files(join(packageDir('maplibre-gl'), 'dist')),
};
const site = await origin((request, response) => {
  const [, name, ...rest] = (request.url ?? '').split('/');
  (folders[name] ?? folders.page)(Object.assign(request, { url: `/${rest.join('/')}` }), response);
});
const local = await origin(tileServer(folder));

const chromium = await browserTrusting(certificate);
try {
  const page = await chromium.newPage({ viewport: { width: WIDTH, height: HEIGHT } });
  /** @type {Set<string>} */
  const complaints = new Set();
  page.on('pageerror', (error) => complaints.add(String(error)));
  page.on('console', (message) => {
    if (['error', 'warning'].includes(message.type()) && !/status of 404|GPU stall/.test(message.text())) complaints.add(message.text());
  });
  const exchanges = await record(page, plan.url ?? local.url);
  await page.exposeFunction('carried', carried);
  await page.exposeFunction('thinned', (/** @type {string[]} */ paths) => thinned(exchanges, paths));
  await page.goto(`${site.url}/page/index.html`, { timeout: 120_000 });
  const outcome = await page.evaluate(async ({ entry, plan, local }) => (await import(entry)).play(plan, local), { entry: '/page/scenes.mjs', plan, local: local.url });
  for (const exchange of exchanges) exchange.drawn = outcome.drawn?.includes(exchange.path);
  writeFileSync(process.argv[2], JSON.stringify({ ...outcome, exchanges, complaints: [...complaints] }));
} finally {
  await chromium.close();
  await Promise.all([site.stop(), local.stop()]);
}
