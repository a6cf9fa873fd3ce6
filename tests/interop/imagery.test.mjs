// Imagery routes: each rung as other people's decoders read it, and as CesiumJS, MapLibre and GDAL draw it.

import assert from 'node:assert/strict';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';

import { PNG } from 'pngjs';

import { generated, PYTHON } from '../generate/index.mjs';
import { openGlobe } from './cesium/refining.mjs';
import { drawPictures } from './maplibre/index.mjs';
import { browser, repliesBeyond } from './support/browser.mjs';
import { detail, exec, get, origin, root, serve, tempDir } from './support/index.mjs';

const RUNGS = [0, 1, 2, 3, 4];
const BROWSER = { origin: 'http://map.example' };

async function gdal(...args) {
  const { status, stderr } = await exec('gdal_translate', ['-q', ...args], { env: { GDAL_PAM_ENABLED: 'NO' } });
  assert.equal(status, 0, stderr);
}

// One photograph in every form, and three more as they are.
const folder = tempDir();
const photograph = generated('pictures', '3/4.jpg');
const PICTURES = ['0.jpg', '1.jpg', '2.jpg', 'grey.jpg', 'progressive.jpg', 'lossy.webp', 'opaque.png', 'cut.png'];
[0, 1, 2].forEach((n) => copyFileSync(generated('pictures', `${3 * n}/${n}.jpg`), join(folder, `${n}.jpg`)));
await gdal('-b', '2', photograph, join(folder, 'grey.jpg'));
await gdal('-co', 'PROGRESSIVE=ON', '-co', 'QUALITY=90', photograph, join(folder, 'progressive.jpg'));
await gdal('-co', 'QUALITY=85', photograph, join(folder, 'lossy.webp'));
await gdal(photograph, join(folder, 'opaque.png'));
const cut = PNG.sync.read(readFileSync(join(folder, 'opaque.png')));
for (let at = 0; at < 256 * 256; at++) if ((at % 256) + at / 256 < 150) cut.data.writeUInt32BE(0, 4 * at);
writeFileSync(join(folder, 'cut.png'), PNG.sync.write(cut));

// Every address of the map has the same photograph.
const upstream = await origin((_, response) => response.writeHead(200, { 'content-type': 'image/jpeg' }).end(readFileSync(photograph)));
const route = (path, kind, upstream, more = '') => `[[routes]]\npath = "${path}"\nkind = "${kind}"\nupstream = "${upstream}"\n${more}\n`;
const proxy = await serve(
  RUNGS.map((rung) => `[tiers.r${rung}]\nrungs = [${rung}, ${rung}]\n[[clients]]\ntier = "r${rung}"\nkeys = ["rung-${rung}"]\n`).join('') +
    route('/forms', 'imagery', folder) +
    route('/kept', 'imagery', folder, 'keep_format = true') +
    route('/map', 'imagery', upstream.url) +
    route('/ground', 'quantized-mesh', generated('coarse.tif')),
);
const template = (rung) => `${proxy.url}/k/rung-${rung}/map/{z}/{x}/{y}.jpg`;
const chromium = await browser();
after(() => Promise.all([chromium.close(), proxy.stop(), upstream.stop()]));

/** Of two PNGs of one size, over red, green and blue. */
function psnr(...pictures) {
  const [one, other] = pictures.map((picture) => PNG.sync.read(picture).data);
  const sum = one.reduce((sum, value, at) => sum + (at % 4 < 3 ? (value - other[at]) ** 2 : 0), 0);
  return 10 * Math.log10((255 ** 2 * 0.75 * one.length) / sum);
}

/** Each rung's frame must differ from the original's, and be no further from it than a thinned photograph is. */
function assertFrames(t, frames) {
  const figures = frames.slice(1).map((frame) => psnr(frames[0], frame));
  t.diagnostic(`dB at rungs 1 to 4: ${figures.map((figure) => figure.toFixed(1))}`);
  assert.ok(figures.every((figure) => figure > 25 && figure < 60) && figures[0] > figures[3], `${figures}`);
  return figures;
}

/** A browser must have got each rung, and WebP at the coarse end. */
function assertReplies(replies) {
  for (const rung of RUNGS) {
    const tiles = replies.filter(({ url }) => url.includes(`/rung-${rung}/map/`));
    const kinds = new Set(tiles.map((tile) => `${tile.status} ${detail(tile).rung} ${tile.headers['content-type']}`));
    assert.deepEqual([...kinds], [`200 ${rung} image/${rung < 3 ? 'jpeg' : 'webp'}`]);
  }
}

test('libjpeg, libpng and libwebp find the PSNR that each rung states', async (t) => {
  const [scratch, rungs] = [tempDir(), []];
  for (const [client, path, headers] of [['any', 'forms', {}], ['browser', 'forms', BROWSER], ['kept', 'kept', BROWSER]]) {
    for (const name of PICTURES) {
      for (const rung of RUNGS.slice(1)) {
        const reply = await get(`${proxy.url}/${path}/${name}?rung=${rung}`, { headers });
        const file = join(scratch, `${client}-${rung}-${name}`);
        writeFileSync(file, reply.plain());
        assert.ok(detail(reply).rung > 0 && reply.body.length < detail(reply).original, file);
        rungs.push({ client, name, file, stated: detail(reply).psnr, type: reply.headers['content-type'] });
      }
    }
  }
  const input = rungs.map(({ name, file }) => `${join(folder, name)} ${file}\n`).join('');
  const { status, stdout, stderr } = await exec(PYTHON, ['-B', join(root, 'tests/interop/imagery/psnr.py')], { input });
  assert.equal(status, 0, stderr);
  const found = stdout.trim().split('\n').map((line, i) => ({ ...rungs[i], ...JSON.parse(line) }));
  assert.equal(found.length, rungs.length);
  const gaps = found.map(({ psnr, stated }) => psnr - stated);
  t.diagnostic(`${found.length} rungs, from ${Math.min(...gaps).toFixed(2)} to ${Math.max(...gaps).toFixed(2)} dB above what they state`);
  for (const rung of found) {
    const { client, name, psnr, stated, type, format, width, keepsAlpha } = rung;
    // The figure is rounded down to a tenth, and decoders round a little differently.
    assert.ok(psnr > stated - 0.15 && psnr < stated + 0.25, JSON.stringify(rung));
    assert.ok(type === `image/${format}` && keepsAlpha, JSON.stringify(rung));
    assert.ok(client === 'browser' || width === 256, JSON.stringify(rung));
    assert.ok(client !== 'kept' || name.endsWith(format.replace('jpeg', 'jpg')), JSON.stringify(rung));
  }
  assert.ok(found.some(({ width }) => width === 128));
});

test('GDAL draws every rung, at the PSNR that it states', async (t) => {
  const edge = 20037508.342789244;
  const frames = [];
  for (const rung of RUNGS) {
    const service = `<GDAL_WMS><Service name="TMS"><ServerUrl>${template(rung).replaceAll('{', '${')}</ServerUrl></Service>
      <DataWindow><UpperLeftX>${-edge}</UpperLeftX><UpperLeftY>${edge}</UpperLeftY><LowerRightX>${edge}</LowerRightX>
      <LowerRightY>${-edge}</LowerRightY><TileLevel>1</TileLevel><YOrigin>top</YOrigin><TileCountX>1</TileCountX><TileCountY>1</TileCountY></DataWindow>
      <BlockSizeX>256</BlockSizeX><BlockSizeY>256</BlockSizeY><BandsCount>3</BandsCount></GDAL_WMS>`;
    const out = join(tempDir(), 'map.png');
    await gdal(service, out);
    frames.push(readFileSync(out));
  }
  for (const [i, figure] of assertFrames(t, frames).entries()) {
    const stated = detail(await get(template(i + 1).replace(/\{.\}/g, '1'))).psnr;
    assert.ok(Math.abs(figure - stated) < 0.25, `rung ${i + 1} states ${stated} dB, and has ${figure}`);
  }
});

test('MapLibre draws every rung', async (t) => {
  const { errors, replies, frames } = await drawPictures(chromium, RUNGS.map(template));
  assert.deepEqual(errors, []);
  assertReplies(replies);
  assertFrames(t, frames);
});

test('CesiumJS draws every rung', async (t) => {
  const { page, call, errors } = await openGlobe(t, chromium, 'cesium');
  const replies = repliesBeyond(page, new URL(page.url()).origin);
  const frames = [];
  for (const rung of RUNGS) {
    await call('show', { terrain: `${proxy.url}/ground`, pictures: template(rung), target: [-113.6, 43.9, 0], range: 3e6, pitch: -90 });
    await call('load', { drawn: true });
    const { picture, bare } = await call('observe');
    assert.deepEqual(bare.filter(Boolean), []);
    frames.push(Buffer.from(picture.split(',')[1], 'base64'));
  }
  assert.deepEqual(errors, []);
  assertReplies(replies);
  assertFrames(t, frames);
});
