"""Writes made-up mountains as a GeoTIFF of 32-bit heights. The same arguments give the same heights."""
import argparse

import numpy as np
from osgeo import gdal, osr

from noise import fractal

NODATA = -9999


def mountains(random: np.random.RandomState, shape: tuple) -> np.ndarray:
    """Heights from 0 to 1: broad ranges, cut by sharp ridges and gullies."""
    heights = fractal(random, shape, 2.6, 500)
    for longest, weight in [(200, 0.9), (50, 0.2)]:
        heights -= weight * np.abs(fractal(random, shape, 3, longest))
    return (heights - heights.min()) / (heights.max() - heights.min())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--crs", required=True)
    parser.add_argument("--corner", type=float, nargs=2, required=True, metavar=("WEST", "NORTH"))
    parser.add_argument("--cell", type=float, required=True, help="in the units of the coordinate system")
    parser.add_argument("--size", type=int, nargs=2, required=True, metavar=("COLUMNS", "ROWS"))
    parser.add_argument("--heights", type=float, nargs=2, required=True, metavar=("LOWEST", "HIGHEST"))
    parser.add_argument("--voids", type=float, default=0, help="the share of cells that have no height")
    args = parser.parse_args()

    random, shape = np.random.RandomState(args.seed), tuple(reversed(args.size))
    heights = np.interp(mountains(random, shape), [0, 1], args.heights)
    gdal.UseExceptions()
    system = osr.SpatialReference()
    system.SetFromUserInput(args.crs)
    file = gdal.GetDriverByName("GTiff").Create(args.out, *args.size, 1, gdal.GDT_Float32, ["COMPRESS=DEFLATE", "ZLEVEL=1"])
    file.SetSpatialRef(system)
    file.SetGeoTransform([args.corner[0], args.cell, 0, args.corner[1], 0, -args.cell])
    if args.voids:
        patches = fractal(random, shape, 2, 20)
        heights[patches < np.quantile(patches, args.voids)] = NODATA
        file.GetRasterBand(1).SetNoDataValue(NODATA)
    file.GetRasterBand(1).WriteArray(heights)
    file.FlushCache()


if __name__ == "__main__":
    main()
