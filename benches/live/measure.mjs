// One run, from its link to its outcome, and the reference that it is compared with.

import { createHash } from 'node:crypto';
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { packageDir } from '../../tests/interop/support/browser.mjs';
import { authority } from '../../tests/interop/support/certificates.mjs';
import { exec, tempDir } from '../../tests/interop/support/index.mjs';
import { DATA, tiles } from './data.mjs';
import { LINKS, openLink, SHORE } from './link.mjs';
import { cameras } from './page/cameras.mjs';
import { nginx, origin, terrapace, URL_OF_SERVER, warm, WARMERS } from './shore.mjs';

/** @typedef {import('./types.mjs').Case} Case */
/** @typedef {import('./types.mjs').Exchange} Exchange */
/** @typedef {import('./types.mjs').Plan} Plan */
/** @typedef {{ views: import('./types.mjs').Point[][], exchanges: Exchange[] }} Reference A scene played from whole tiles. */
/** @typedef {{ figures: import('./types.mjs').Figures, picture?: string, exchanges: Exchange[], complaints: string[] }} Outcome */
/** @typedef {{ fps: number, timeout: number, shot?: number, refine: boolean, tier: string[], route: string[], imageryKind: string }} Settings What all runs share. */

/** @type {Record<string, { tier?: (rate: string) => string[], screenSpaceError?: number, module?: boolean }>} Those with a tier are terrapace. */
export const SERVERS = {
  nginx: {},
  'nginx-sse8': { screenSpaceError: 8 },
  terrapace: { tier: (rate) => [rate] },
  auto: { tier: () => ['rate = "auto"'] },
  ...Object.fromEntries([1, 2, 3, 4].map((n) => [`rungs-${n}`, { tier: (/** @type {string} */ rate) => [rate, `rungs = [${n}, ${n}]`] }])),
  module: { tier: (rate) => [rate], module: true },
  'auto-module': { tier: () => ['rate = "auto"'], module: true },
};

const certificate = await (await authority()).issue('shore', `IP:${SHORE}`);

/**
 * @param {Case} which
 * @param {Settings} settings
 * @returns {Plan}
 */
function planOf({ client, scene, layers }, { fps, timeout }) {
  return { client, scene, imagery: layers === 'both', fps, timeout, heights: JSON.parse(readFileSync(join(tiles(), 'heights/tiles.json'), 'utf8')) };
}

/**
 * @param {string[]} place
 * @param {Plan} plan
 */
async function sail([program, ...place], plan) {
  const scratch = tempDir();
  const job = join(scratch, 'job.json');
  writeFileSync(job, JSON.stringify({ plan, folder: tiles(), certificate: certificate.cert.toString() }));
  const script = fileURLToPath(new URL('ship.mjs', import.meta.url));
  const { status, stderr } = await exec(program, [...place, process.execPath, script, job], { env: { TMPDIR: scratch } });
  if (status !== 0) throw new Error(`the client failed:\n${stderr}`);
  return JSON.parse(readFileSync(job, 'utf8'));
}

/**
 * It is kept beside the tiles, under a name that changes with the cameras, the client and the page's code.
 * @param {Case} which
 * @param {Settings} settings
 * @returns {Promise<Reference>}
 */
export async function reference(which, settings) {
  const hash = createHash('sha256').update(JSON.stringify([DATA, which.layers, cameras(which.client, which.scene)]));
  for (const name of [which.client, 'survey']) hash.update(readFileSync(new URL(`page/${name}.mjs`, import.meta.url)));
  hash.update(readFileSync(join(packageDir(which.client === 'cesium' ? 'cesium' : 'maplibre-gl'), 'package.json')));
  const file = join(tiles(), `reference-${hash.digest('hex').slice(0, 16)}.json`);
  if (!existsSync(file)) {
    const link = await openLink('fast');
    const made = await sail(link.ship, planOf(which, { ...settings, timeout: 300 })).finally(link.stop);
    writeFileSync(`${file}.${process.pid}`, JSON.stringify(made));
    renameSync(`${file}.${process.pid}`, file);
  }
  return JSON.parse(readFileSync(file, 'utf8'));
}

/**
 * @param {Case} which
 * @param {Settings} settings
 * @param {Reference} whole
 * @returns {Promise<Outcome>}
 */
export async function measure(which, settings, whole) {
  const { tier, screenSpaceError, module } = SERVERS[which.server];
  const link = await openLink(which.link);
  /** @type {{ stop: () => Promise<unknown> }[]} */
  const started = [link];
  try {
    const upstream = await origin(link.shore, tiles());
    started.push(upstream);
    const keys = tier && { ...settings, tier: [...tier(`rate = "${LINKS[which.link].kbit}kbit"`), ...settings.tier] };
    started.push(await (keys ? terrapace(link.shore, upstream.url, certificate, keys) : nginx(link.shore, upstream.url, certificate)));
    if (which.cache === 'warm') await warm(link.shore, whole.exchanges, tier ? WARMERS : WARMERS.slice(0, 1));
    const refines = settings.refine && (module || which.client === 'maplibre');
    return await sail(link.ship, { ...planOf(which, settings), url: URL_OF_SERVER, views: whole.views, screenSpaceError, module, refines, shot: settings.shot });
  } finally {
    for (const each of started.reverse()) await each.stop();
  }
}
