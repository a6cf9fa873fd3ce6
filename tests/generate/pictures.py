"""Writes made-up aerial photographs as OUT/{column}/{row}.jpg: a square of 256-pixel tiles that repeats without a seam.

They have what makes a photograph costly to compress: texture at every scale, sharp edges, shadows and grain.
"""
import argparse
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array

from noise import fractal

TILE = 256
SOIL, GRASS, LEAVES, TRACK = (
    np.array(colour, np.float32)[:, None, None] for colour in [(172, 156, 130), (122, 130, 96), (66, 86, 62), (206, 198, 182)]
)


def photograph(random: np.random.RandomState, side: int) -> np.ndarray:
    """Scrub and tracks from above, as planes of red, green and blue."""

    def noise(falloff: float, longest: float) -> np.ndarray:
        return fractal(random, (side, side), falloff, longest).astype(np.float32)

    def paint(under: np.ndarray, colour: np.ndarray, cover: np.ndarray) -> np.ndarray:
        return under + (colour - under) * np.clip(cover, 0, 1)

    picture = paint(SOIL, GRASS, 0.5 + 0.4 * noise(1.6, 300))
    picture = paint(picture, TRACK, 1.5 - 60 * np.abs(noise(4, 900)))
    bushes = np.clip(1.5 * (noise(4, 22) + 0.7 * noise(2, 500) - 0.7), 0, 1)
    picture *= 1 - 0.4 * np.roll(bushes, (3, 2), (0, 1))
    picture = paint(picture, LEAVES, bushes)
    picture *= 1 + 0.04 * noise(1.2, 30)
    return np.clip(picture, 0, 255).astype(np.uint8)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--tiles", type=int, default=10, help="along each side")
    parser.add_argument("--quality", type=int, default=82)
    args = parser.parse_args()

    gdal.UseExceptions()
    picture = gdal_array.OpenArray(photograph(np.random.RandomState(args.seed), args.tiles * TILE))
    for column, row in np.ndindex(args.tiles, args.tiles):
        path = args.out / str(column) / f"{row}.jpg"
        path.parent.mkdir(parents=True, exist_ok=True)
        window = [column * TILE, row * TILE, TILE, TILE]
        gdal.Translate(str(path), picture, format="JPEG", srcWin=window, creationOptions=[f"QUALITY={args.quality}"])


if __name__ == "__main__":
    main()
