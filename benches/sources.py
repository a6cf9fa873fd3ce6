"""Writes the inputs of sources.mjs: a mosaic of 20,000 files, the same heights as one file, and a COG of 1 GB."""
import sys
from pathlib import Path

import numpy as np
from osgeo import gdal

CELL = 1 / 3600


def hills(left: int, top: int, width: int, height: int) -> np.ndarray:
    columns, rows = np.arange(left, left + width), np.arange(top, top + height)[:, None]
    return 1500 + sum(np.sin(columns / length) * np.cos(rows / length / 1.3) * length for length in [330, 85, 22, 6])


def create(path: Path, left: int, top: int, width: int, height: int, kind: int, options: list) -> gdal.Dataset:
    file = gdal.GetDriverByName("GTiff").Create(str(path), width, height, 1, kind, options)
    file.SetProjection("EPSG:4326")
    file.SetGeoTransform([10 + left * CELL, CELL, 0, 46 - top * CELL, 0, -CELL])
    return file


def main(folder: Path) -> None:
    gdal.UseExceptions()
    side, (across, down) = 64, (200, 100)
    one = create(folder / "one.tif", 0, 0, across * side, down * side, gdal.GDT_Int16, ["TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1"])
    for row in range(down):
        band = hills(0, row * side, across * side, side)
        one.WriteArray(band, 0, row * side)
        (folder / f"mosaic/{row}_").mkdir(parents=True)
        for column in range(across):
            part = create(folder / f"mosaic/{row}_/c{column}.tif", column * side, row * side, side, side, gdal.GDT_Int16, ["COMPRESS=DEFLATE", "ZLEVEL=1"])
            part.WriteArray(band[:, column * side:(column + 1) * side])
    one = None
    side = 14_000
    large = create(folder / "plain.tif", 0, 0, side, side, gdal.GDT_Float32, ["TILED=YES"])
    for top in range(0, side, 1000):
        large.WriteArray(hills(0, top, side, 1000), 0, top)
    gdal.Translate(str(folder / "cog.tif"), large, format="COG", creationOptions=["COMPRESS=NONE", "RESAMPLING=NEAREST"])
    (folder / "plain.tif").unlink()


main(Path(sys.argv[1]))
