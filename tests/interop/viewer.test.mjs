// The demo and the viewer of an elevation file, in Chromium.

import assert from 'node:assert/strict';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';

import { PNG } from 'pngjs';

import { tv4f } from '../../viewer/tv4f.js';
import { generated } from '../generate/index.mjs';
import { browser, newPage } from './support/browser.mjs';
import { get, root, run, start, tempDir, until } from './support/index.mjs';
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
  const clip = { x, y: y + height / 3, width, height: (2 * height) / 3 };
  return { ...figures, ground: groundShare(PNG.sync.read(await page.screenshot({ clip }))) };
}

/** The sky and the plates of absent tiles are blue, and most ground is not. */
function groundShare({ data }) {
  let ground = 0;
  for (let at = 0; at < data.length; at += 4) if (data[at + 1] > data[at + 2]) ground++;
  return ground / (data.length / 4);
}

const bytes = (text) => parseFloat(text) * (text.includes('MB') ? 1e6 : 1e3);

test('the ladder completes the view with fewer bytes, and refining it wastes none', async (t) => {
  const { page, errors } = await open(t, ['demo'], '?link=1M');
  const [whole, ladder] = [await settled(page, 'whole'), await settled(page, 'ladder')];
  for (const pane of [whole, ladder]) {
    assert.deepEqual([pane.tiles, pane.rung, pane.error], ['16 of 16 tiles', '0', '0 m']);
    assert.ok(pane.ground > 0.15, `ground covers ${pane.ground} of the pane`);
  }
  assert.ok(bytes(ladder.bytes) < bytes(whole.bytes) / 2, `${ladder.bytes} against ${whole.bytes}`);
  assert.equal(ladder.received, whole.received);
  assert.match(await page.textContent('#verdict'), /\d+% of the bytes/);
  assert.match(await page.textContent('#source'), /^Synthetic terrain/);
  assert.deepEqual(errors, []);
});

test('the demo shows an elevation file as meshes, and a change of link starts it again', async (t) => {
  const dem = generated('utm.tif');
  const { page, errors } = await open(t, ['demo', '--dem', dem], '?format=mesh&link=64k');
  await page.waitForSelector('#whole[data-state=loading]');
  const request = page.waitForRequest(/\/k\/whole-16M\/quantized-mesh\//);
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

test('the viewer finds the ground of files of every kind and size, in both formats', async (t) => {
  await assertGround(t, generated('coarse.tif'), 1870);
  await assertGround(t, generated('coarse.gpkg'), 1870);
  await assertGround(t, generated('N42E001.hgt.zip'), 2750);
});

test("the viewer's own TV4F reader agrees with inspect, in one piece or two", async () => {
  const path = (name) => join(root, 'proto-fixtures/tv4f', name);
  const whole = await tv4f.hold().add(readFileSync(path('472L633e.tvg')));
  const { header } = JSON.parse((await run(['inspect', '--json', path('472L633e.tvg')])).stdout);
  const heights = whole.points.filter((_, i) => i % 3 === 2);
  assert.deepEqual([Math.min(...heights), Math.max(...heights)], [header.lowest_m, header.highest_m].map(Math.fround));

  const held = tv4f.hold();
  assert.equal((await held.add(readFileSync(path('rung-2.tvg')))).points.length, 3 * 9 * 9);
  assert.deepEqual(await held.add(readFileSync(path('refinement.tvg'))), whole);

  // Four by three missing points take away five by four cells.
  const holed = await tv4f.hold().add(readFileSync(path('void.tvg')));
  assert.equal(whole.triangles.length - holed.triangles.length, 6 * 5 * 4);
});
