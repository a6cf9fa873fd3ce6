"""Reads lines of `ORIGINAL RUNG`, and prints each rung's format, width and PSNR as libjpeg, libpng and libwebp decode it."""
import json
import sys

import numpy as np
from osgeo import gdal


def doubled(planes: np.ndarray, axis: int) -> np.ndarray:
    """Bilinear, between the centres of pixels."""
    count = planes.shape[axis]
    return np.apply_along_axis(lambda line: np.interp(np.arange(2 * count) / 2 - 0.25, np.arange(count), line), axis, planes)


def colours(picture: gdal.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Planes of red, green and blue, and one of alpha."""
    planes = picture.ReadAsArray().reshape(-1, picture.RasterYSize, picture.RasterXSize).astype(float)
    if table := picture.GetRasterBand(1).GetColorTable():
        planes = np.array([table.GetColorEntry(i) for i in range(table.GetCount())], float)[planes[0].astype(int)].transpose(2, 0, 1)
    alpha = planes[-1] if len(planes) in (2, 4) else np.full_like(planes[0], 255)
    return planes[[0, 1, 2] if len(planes) > 2 else [0, 0, 0]], alpha


gdal.UseExceptions()
for line in sys.stdin:
    original, rung = (gdal.Open(path) for path in line.split())
    (before, alpha), (after, alpha_after) = colours(original), colours(rung)
    if rung.RasterXSize < original.RasterXSize:
        after, alpha_after = doubled(doubled(after, 1), 2), doubled(doubled(alpha_after, 0), 1)
    error = np.mean((before - after)[:, alpha > 0] ** 2)
    print(json.dumps({
        "format": rung.GetDriver().ShortName.lower(),
        "width": rung.RasterXSize,
        "psnr": 10 * np.log10(255**2 / max(error, 1e-9)),
        "keepsAlpha": bool(np.array_equal(alpha, alpha_after)),
    }))
