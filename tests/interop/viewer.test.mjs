// The demo and the preview, in Chromium.

import assert from 'node:assert/strict';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';

import Lerc from 'lerc';
import { PNG } from 'pngjs';

import { decode } from '../../viewer/lerc.js';
import { Tile } from '../../viewer/tv4f.js';
import { generated } from '../generate/index.mjs';
import { browser, newPage } from './support/browser.mjs';
import { exec, get, root, run, start, tempDir, until } from './support/index.mjs';
import { assertGround } from './viewer/ground.mjs';

let chromium;
before(async () => (chromium = await browser()));
after(() => chromium.close());

async function open(t, args, query) {
  const server = await start(args);
  t.after(() => server.stop());
  const { page, errors } = await newPage(chromium, { viewport: { width: 900, height: 560 } });
  t.after(() => page.close());
  page.setDefaultTimeout(120_000);
  await page.goto(`${server.url}/${query}`);
  return { server, page, errors };
}

/** Waits until a pane has loaded and drawn everything, and gives its figures and its picture. */
async function settled(page, id) {
  const canvas = page.locator(`#${id}[data-state=finished] canvas[aria-busy=false]`);
  await canvas.or(page.locator('#verdict.fault')).first().waitFor();
  assert.deepEqual(await page.locator('#verdict.fault').allTextContents(), []);
  const figures = await page
    .locator(`#${id} [data-figure]`)
    .evaluateAll((cells) => Object.fromEntries(cells.map((cell) => [cell.dataset.figure, cell.textContent])));
  const { x, y, width, height } = await canvas.boundingBox();
  // Below the caption and the map of rungs.
  const clip = { x: x + 16, y: y + height / 3, width: width - 32, height: (2 * height) / 3 };
  const picture = PNG.sync.read(await page.screenshot({ clip }));
  return { ...figures, picture, ground: groundShare(picture) };
}

/** The sky and the plates of absent tiles are blue, and most ground is not. */
function groundShare({ data }) {
  let ground = 0;
  for (let at = 0; at < data.length; at += 4) if (data[at + 1] > data[at + 2]) ground++;
  return ground / (data.length / 4);
}

const bytes = (text) => parseFloat(text) * (text.includes('MB') ? 1e6 : 1e3);

test('the ladder completes the view with fewer bytes, and both panes end alike', async (t) => {
  const { page, errors } = await open(t, ['demo'], '?link=1M');
  const [whole, ladder] = [await settled(page, 'whole'), await settled(page, 'ladder')];
  for (const pane of [whole, ladder]) {
    assert.deepEqual([pane.tiles, pane.rung, pane.error], ['32 of 32 tiles', '0', '0 m']);
    assert.ok(pane.ground > 0.15, `ground covers ${pane.ground} of the pane`);
  }
  assert.ok(bytes(ladder.bytes) < bytes(whole.bytes) / 2, `${ladder.bytes} against ${whole.bytes}`);
  assert.ok(bytes(ladder.received) < bytes(whole.received) + bytes(ladder.bytes), `${ladder.received} against ${whole.received}`);
  assert.ok(parseFloat(ladder.time) > 1.2, 'two round trips at least');
  assert.ok(ladder.picture.data.every((value, at) => Math.abs(value - whole.picture.data[at]) <= 2), 'the panes differ');
  assert.match(await page.textContent('#verdict'), /\d+% of the bytes, and the same originals/);
  assert.match(await page.textContent('#source'), /^Synthetic terrain/);
  assert.deepEqual(errors, []);
});

test('the demo shows an elevation file as meshes, and a change of link starts it again', async (t) => {
  const dem = generated('utm.tif');
  const { page, errors } = await open(t, ['demo', '--dem', dem], '?format=mesh&link=64k&delay=0');
  await page.waitForSelector('#whole[data-state=loading]');
  const request = page.waitForRequest(/\/quantized-mesh\/.*key=whole-16M/);
  await page.getByLabel('16M').check();
  await request;
  const [whole, ladder] = [await settled(page, 'whole'), await settled(page, 'ladder')];
  assert.deepEqual([whole.rung, ladder.rung], ['0', '0']);
  assert.ok(Math.min(whole.ground, ladder.ground) > 0.15, `ground covers ${whole.ground} and ${ladder.ground}`);
  assert.match(await page.textContent('#source'), /^utm/);
  assert.deepEqual(errors, []);
});

test('serve has the viewer at /, with a choice of rung and working addresses', async (t) => {
  const name = '<b>Höhen & "Täler"';
  const dem = join(tempDir(), `${name}.tif`);
  copyFileSync(generated('utm.tif'), dem);
  const { page, errors } = await open(t, ['serve', '--upstream', dem], '?rung=3');
  const pane = await settled(page, 'ladder');
  assert.equal(pane.rung, '3');
  assert.ok(parseFloat(pane.error) > 1, pane.error);
  assert.ok(pane.ground > 0.08, `ground covers ${pane.ground} of the pane`);
  assert.ok((await page.textContent('h2')).startsWith(name));

  const addresses = await page.locator('#clients dd').allTextContents();
  assert.equal(addresses.length, 5);
  for (const address of addresses) {
    assert.equal((await get(address.replace(/quantized-mesh\/$/, '$&layer.json'))).status, 200, address);
  }

  await page.locator('canvas').hover();
  await page.mouse.wheel(0, -300);
  await until(async () => (await settled(page, 'ladder')).ground > 1.2 * pane.ground, 'the view to zoom in');
  assert.deepEqual(errors, []);
});

/** The size of the scene in kilometres, and the deepest level on screen. */
async function extent(page) {
  const text = await page.textContent('#source');
  const [, width, length] = /([\d.]+) by ([\d.]+) km/.exec(text).map(Number);
  return { text, width, length, level: Number(/(\d+)(, heights.*)?$/.exec(text)?.[1]) };
}

for (const kind of ['quantized-mesh', 'esri', 'terrain-rgb', 'tms', 'tv4f']) {
  test(`the preview of a single ${kind} route shows all of the data, and finer tiles nearer by`, async (t) => {
    // The cell is 82 by 111 km.
    const file = generated(kind === 'tv4f' ? 'coarse.tif' : 'N42E001.hgt.zip');
    const { server, page, errors } = await open(t, ['serve', '--upstream', file, '--kind', kind], '');
    const far = { ...(await settled(page, 'ladder')), ...(await extent(page)) };
    const [width, length] = kind === 'tv4f' ? [22, 27] : [82, 111];
    assert.ok(Math.abs(far.width / width - 1) < 0.1 && Math.abs(far.length / length - 1) < 0.1, far.text);
    assert.ok(far.ground > 0.05, `ground covers ${far.ground} of the pane`);

    await page.locator('canvas').focus();
    for (let i = 0; i < 14; i++) await page.keyboard.press('+');
    await until(async () => kind === 'tv4f' || (await extent(page)).level > far.level + 1, 'deeper tiles', 120_000);
    const near = await settled(page, 'ladder');
    assert.ok(near.ground > 1.5 * far.ground, `ground covers ${far.ground}, and then ${near.ground}`);
    assert.deepEqual(errors, []);

    const [address] = await page.locator('#clients dd').allTextContents();
    const forMaps = await get(address.replace(/\/$/, kind === 'quantized-mesh' ? '/layer.json' : '/'), { headers: { accept: 'text/html, */*' } });
    assert.ok(address.startsWith(server.url) && forMaps.status === 200 && !forMaps.text().includes('<html'), address);
  });
}

test('the preview says so if a route has pictures for heights', async (t) => {
  const folder = tempDir();
  await exec('gdal_translate', [generated('pictures', '0/0.jpg'), join(folder, 'tile.png')]);
  writeFileSync(join(folder, 'tiles.json'), JSON.stringify({ tilejson: '3.0.0', tiles: ['tile.png?{z}/{x}/{y}'], maxzoom: 0 }));
  const { page } = await open(t, ['serve', '--upstream', folder, '--kind', 'terrain-rgb'], '');
  assert.match(await page.textContent('#verdict.fault'), /its colours are not heights/);
});

test("the viewer's own LERC reader agrees with Esri's", async () => {
  const files = ['masked.lerc1', 'float.lerc2', 'integer.lerc2'].map((name) => join(root, 'proto-fixtures/esri', name));
  // A TIFF of one strip ends in a raster of version 4.
  for (const options of ['-co MAX_Z_ERROR=0.1', '-co MAX_Z_ERROR=0', '-ot Int16', '-ot Float64 -co MAX_Z_ERROR=60']) {
    files.push(join(tempDir(), 'strip.tif'));
    await exec('gdal_translate', [...`-co COMPRESS=LERC -co BLOCKYSIZE=92 ${options}`.split(' '), generated('coarse.tif'), files.at(-1)]);
  }
  for (const file of files) {
    const stored = readFileSync(file);
    const bytes = new Uint8Array(stored.subarray(Math.max(stored.indexOf('Lerc2 '), 0)));
    // Esri's reader looks five bytes ahead, even at the end.
    const { pixels, mask } = Lerc.decode(Uint8Array.from([...bytes, 0, 0, 0, 0, 0]).buffer);
    const expected = Float32Array.from(pixels[0], (height, at) => (mask?.[at] === 0 ? NaN : height));
    assert.deepEqual(decode(bytes).heights, expected, file);
  }
});

test('the viewer finds the ground of files of every kind and size, in both formats', async (t) => {
  await assertGround(t, generated('coarse.tif'), 1870);
  await assertGround(t, generated('coarse.gpkg'), 1870);
  await assertGround(t, generated('N42E001.hgt.zip'), 2750);
});

test("the viewer's own TV4F reader agrees with inspect, in one piece or two", async () => {
  const path = (name) => join(root, 'proto-fixtures/tv4f', name);
  const whole = await new Tile().add(readFileSync(path('472L633e.tvg')));
  const { header } = JSON.parse((await run(['inspect', '--json', path('472L633e.tvg')])).stdout);
  const heights = whole.points.filter((_, i) => i % 3 === 2);
  assert.deepEqual([Math.min(...heights), Math.max(...heights)], [header.lowest_m, header.highest_m].map(Math.fround));

  const held = new Tile();
  assert.equal((await held.add(readFileSync(path('rung-2.tvg')))).points.length, 3 * 9 * 9);
  assert.deepEqual(await held.add(readFileSync(path('refinement.tvg'))), whole);

  // Four by three missing points take away five by four cells.
  const holed = await new Tile().add(readFileSync(path('void.tvg')));
  assert.equal(whole.triangles.length - holed.triangles.length, 6 * 5 * 4);
});
