// The viewer on other people's elevation files.

import { test } from 'node:test';

import { sample } from '../interop/support/index.mjs';
import { assertGround } from '../interop/viewer/ground.mjs';

test('the viewer finds the ground of files of every kind and size, in both formats', async (t) => {
  // With the relief that the samples are known to have, in metres.
  for (const [relief, file] of [
    [1870, 'dem/windninja/dem/edge_case_dems/some_nodata.tif'],
    [181, 'gpkg/ogc-ets-gpkg12/uint16.gpkg'],
    [1589, 'gpkg/nga-geopackage-java/coverage_data.gpkg'],
    [2751, 'dem/graphhopper/N42E001.hgt.zip'],
  ]) {
    await assertGround(t, sample(file), relief);
  }
});
