// Other people's elevation files, against what GDAL reads in them.

import { testFiles } from '../interop/elevation/checks.mjs';
import { sample } from '../interop/support/index.mjs';

const MIXED = 'gpkg/ogc-ets-gpkg12/gdal_sample_v1.2_spi_nonlinear_webp_elevation.gpkg';

// `slip` is the share of a cell by which positions may differ. NAD27's shift is an approximation.
const SAMPLES = [
  { file: 'dem/windninja/mackay.tif' },
  { file: 'dem/windninja/dem/edge_case_dems/some_nodata.tif' },
  { file: 'dem/topocalc/test_proj_windowed_int.tif' },
  { file: 'dem/topotoolbox/bigtujunga.tif' },
  { file: 'dem/osgearth/mt_rainier_90m.tif' },
  { file: 'dem/graphhopper/N42E001.hgt.zip' },
  { file: 'gpkg/nga-geopackage-java/coverage_data.gpkg' },
  { file: 'gpkg/ogc-ets-gpkg12/elevation.gpkg', slip: 0.2 },
  { file: 'gpkg/ogc-ets-gpkg12/uint16.gpkg', slip: 0.2 },
  { file: MIXED, table: 'elev_tiff' },
  { file: MIXED, table: 'elev_png' },
];

testFiles(SAMPLES.map((entry) => ({ ...entry, file: sample(entry.file) })));
