// An elevation file laid over a remote Terrarium archive, as CesiumJS draws it.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';

import { publish } from './published.mjs';
import { drawGlobe, survey } from '../cesium/chromium.mjs';
import { bilinear, describe, gdal } from '../elevation/gdal.mjs';
import { browser } from '../support/browser.mjs';
import { rangeServer, start } from '../support/index.mjs';

/** Looks across the file's western edge. With `TERRAPACE_PICTURE` set, the picture is written there. */
export async function checkLayered(t, dem) {
  const { folder, tiff } = await publish(dem);
  const [remote, chromium, file, wide] = await Promise.all([rangeServer(folder), browser(), describe(dem), describe(tiff)]);
  const server = await start(['serve', '--upstream', dem, '--upstream', `${remote.url}/wide.pmtiles`, '--kind', 'quantized-mesh']);
  t.after(() => Promise.all([server.stop(), remote.stop(), chromium.close()]));

  // From 40 cells outside the file to 40 cells inside it.
  const cells = Array.from({ length: 81 }, (_, index) => [index - 39.5, file.size[1] / 2]);
  const places = await gdal('gdaltransform', ['-output_xy', '-t_srs', 'EPSG:4326', dem], cells);
  const points = places.trim().split('\n').map((line) => line.split(' ').map(Number));
  const [upper, lower] = await Promise.all([file, wide].map((raster) => bilinear(raster, 'EPSG:4326', points)));
  const drawn = await drawGlobe(chromium, { url: server.url, target: [...points[40], lower[40].height], range: 9000, pitch: -50, points });
  if (process.env.TERRAPACE_PICTURE) writeFileSync(process.env.TERRAPACE_PICTURE, drawn.screenshot);

  assert.deepEqual(drawn.errors, []);
  assert.equal(survey(drawn.screenshot).background, 0, 'the background shows through a crack');
  // A mesh may miss the ground by a few metres between its vertices, and by more where the ground is steep.
  drawn.heights.forEach((height, index) => {
    const allowed = (index < 30 ? [lower] : index > 55 ? [upper] : [lower, upper]).map((layer) => layer[index]).filter((each) => Number.isFinite(each.height));
    const [heights, slack] = [allowed.map((each) => each.height), 8 + Math.max(...allowed.map((each) => each.relief)) / 2];
    assert.ok(height > Math.min(...heights) - slack && height < Math.max(...heights) + slack, `${height} m for ${heights} at step ${index}`);
  });
  // The lower layer is 20 m higher, and that must not come as one step.
  const above = drawn.heights.map((height, index) => height - lower[index].height);
  assert.ok(Math.abs(above[40] - above[39]) < 12, `a cliff at the edge: ${above.slice(36, 46)}`);
}
