"""Does a piece of work with other people's libraries, and prints its processor time in milliseconds."""
import io
import sys
import time
import zlib
from pathlib import Path

import numpy as np
import quantized_mesh_encoder
from PIL import Image
from pydelatin import Delatin
from pymartini import Martini

ROUNDS = 3
MARTINI = Martini(257)


def deflate(body: bytes, _: float) -> None:
    zlib.compress(body, 6)


def jpeg(body: bytes, _: float) -> None:
    """One decode and four encodes by libjpeg-turbo, which Pillow is built with."""
    picture = Image.open(io.BytesIO(body))
    picture.load()
    for quality in [50, 30, 18, 10]:
        picture.save(io.BytesIO(), "JPEG", quality=quality, optimize=True)


def heights_of(body: bytes) -> np.ndarray:
    """The 257 by 257 heights of a Terrarium tile, whose last row and column are repeated."""
    colours = np.asarray(Image.open(io.BytesIO(body)).convert("RGB"), dtype=np.float32)
    return np.pad(colours @ np.float32([256, 1, 1 / 256]) - 32768, (0, 1), "edge")


def encode(positions: np.ndarray, triangles: np.ndarray) -> None:
    degrees = positions * [1e-4, 1e-4, 1] + [10, 46, 0]
    quantized_mesh_encoder.encode(io.BytesIO(), degrees, triangles)


def delatin(body: bytes, error: float) -> None:
    mesh = Delatin(heights_of(body), max_error=error)
    encode(mesh.vertices, mesh.triangles)


def martini(body: bytes, error: float) -> None:
    heights = heights_of(body)
    vertices, triangles = MARTINI.create_tile(heights).get_mesh(error)
    places = vertices.reshape(-1, 2)
    encode(np.column_stack([places, heights[places[:, 1], places[:, 0]]]), triangles)


def main(name: str, error: str, *paths: str) -> None:
    work, bodies = {each.__name__: each for each in [deflate, jpeg, delatin, martini]}[name], [Path(path).read_bytes() for path in paths]
    times = []
    for _ in range(ROUNDS):
        start = time.process_time()
        for body in bodies:
            work(body, float(error))
        times.append(time.process_time() - start)
    print(1000 * min(times))


main(*sys.argv[1:])
