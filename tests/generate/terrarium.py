"""Writes Terrarium tiles of a wider area than an elevation file, and their deepest level as a GeoTIFF.

The ground is the file's, coarser and 20 m higher, and is continued smoothly beyond its edges.
"""
import argparse
import math
from pathlib import Path

import numpy as np
from osgeo import gdal

HALF_WORLD = math.pi * 6378137
DEEPEST = 10
RAISED = 20


def bounds(level: int, left: int, top: int, right: int, bottom: int) -> list:
    """West, south, east and north of these tiles in Web Mercator. `right` and `bottom` lie outside."""
    size = 2 * HALF_WORLD / 2**level
    return [left * size - HALF_WORLD, HALF_WORLD - bottom * size, right * size - HALF_WORLD, HALF_WORLD - top * size]


def warp(source, level: int, tiles: list) -> gdal.Dataset:
    width, height = 256 * (tiles[2] - tiles[0]), 256 * (tiles[3] - tiles[1])
    return gdal.Warp("", source, format="MEM", dstSRS="EPSG:3857", outputBounds=bounds(level, *tiles), width=width,
                     height=height, resampleAlg="average", outputType=gdal.GDT_Float32, dstNodata=0)


def write_tile(path: Path, heights: np.ndarray) -> None:
    codes = np.round((heights.astype(float) + 32768) * 256).astype(np.uint32)
    image = gdal.GetDriverByName("MEM").Create("", 256, 256, 3)
    for band, shift in enumerate([16, 8, 0], 1):
        image.GetRasterBand(band).WriteArray((codes >> shift).astype(np.uint8))
    path.parent.mkdir(parents=True, exist_ok=True)
    gdal.GetDriverByName("PNG").CreateCopy(str(path), image)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ["dem", "folder", "tiff"]:
        parser.add_argument(name)
    args = parser.parse_args()
    gdal.UseExceptions()

    longitude, latitude = np.mean(gdal.Info(args.dem, format="json")["wgs84Extent"]["coordinates"][0][:4], axis=0)
    x = int((longitude / 360 + 0.5) * 2**DEEPEST)
    y = int((0.5 - math.asinh(math.tan(math.radians(latitude))) / (2 * math.pi)) * 2**DEEPEST)
    wide = warp(args.dem, DEEPEST, [x - 1, y - 1, x + 2, y + 2])
    band = wide.GetRasterBand(1)
    gdal.FillNodata(band, None, 800, 2)
    band.WriteArray(np.round((band.ReadAsArray() + RAISED) * 256) / 256)
    gdal.Translate(args.tiff, wide)
    for level in range(DEEPEST + 1):
        shift = DEEPEST - level
        for column in range((x - 1) >> shift, ((x + 1) >> shift) + 1):
            for row in range((y - 1) >> shift, ((y + 1) >> shift) + 1):
                tile = warp(wide, level, [column, row, column + 1, row + 1])
                write_tile(Path(args.folder, f"{level}/{column}/{row}.png"), tile.ReadAsArray())


if __name__ == "__main__":
    main()
