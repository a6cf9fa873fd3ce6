"""Does the piece of work that standard input describes with other people's libraries, and prints its processor time in milliseconds."""
import io
import json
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
MARTINI = Martini(65)


def deflate(body: bytes) -> None:
    zlib.compress(body, 6)


def jpeg(body: bytes) -> None:
    """One decode and four encodes by libjpeg-turbo, which Pillow is built with."""
    picture = Image.open(io.BytesIO(body))
    picture.load()
    for quality in [50, 30, 18, 10]:
        picture.save(io.BytesIO(), "JPEG", quality=quality, optimize=True)


def mesh_tiles(paths: list, error: float, addresses: list, triangulate) -> None:
    """Makes the quantized-mesh tiles at `addresses`, with normals, from a block of Terrarium tiles."""
    places = [(int(path.parent.name), int(path.stem)) for path in paths]
    (left, top), (right, bottom) = np.min(places, axis=0), np.max(places, axis=0) + 1
    ground, pixels = np.empty((256 * (bottom - top), 256 * (right - left)), np.float32), 256 * 2 ** int(paths[0].parent.parent.name)
    for (x, y), path in zip(places, paths):
        colours = np.asarray(Image.open(path).convert("RGB"), dtype=np.float32)
        ground[256 * (y - top):, 256 * (x - left):][:256, :256] = colours @ np.float32([256, 1, 1 / 256]) - 32768
    steps = np.linspace(0, 1, 65)
    for level, x, y in addresses:
        longitudes, latitudes = (x + steps) * 180 / 2**level - 180, (y + steps) * 180 / 2**level - 90
        columns = (longitudes / 360 + 0.5) * pixels - 256 * left
        rows = (0.5 - np.arcsinh(np.tan(np.radians(latitudes))) / (2 * np.pi)) * pixels - 256 * top
        (column, across), (row, down) = (np.divmod((at - 0.5).clip(0, side - 1.001), 1) for at, side in zip([columns, rows], ground.shape[::-1]))
        column, row = column.astype(int), row.astype(int)
        band = ground[:, column[0]:column[-1] + 2]
        lines = band[row] * (1 - down[:, None]) + band[row + 1] * down[:, None]
        heights = (lines[:, column - column[0]] * (1 - across) + lines[:, column - column[0] + 1] * across).astype(np.float32)
        vertices, triangles = triangulate(np.ascontiguousarray(heights), error)
        positions = np.column_stack([longitudes[vertices[:, 0].astype(int)], latitudes[vertices[:, 1].astype(int)], vertices[:, 2]])
        normals = quantized_mesh_encoder.VertexNormalsExtension(positions=positions, indices=triangles)
        bounds = (longitudes[0], latitudes[0], longitudes[-1], latitudes[-1])
        quantized_mesh_encoder.encode(io.BytesIO(), positions, triangles, bounds=bounds, extensions=[normals])


def delatin(heights: np.ndarray, error: float) -> tuple:
    mesh = Delatin(heights, max_error=error)
    return mesh.vertices, mesh.triangles


def martini(heights: np.ndarray, error: float) -> tuple:
    vertices, triangles = MARTINI.create_tile(heights).get_mesh(error)
    places = vertices.reshape(-1, 2)
    return np.column_stack([places, heights[places[:, 1], places[:, 0]]]), triangles.reshape(-1, 3)


def main(name: str, files: list, error: float = 0, tiles: tuple = ()) -> None:
    paths = [Path(file) for file in files]
    bodies, times = [path.read_bytes() for path in paths], []
    for _ in range(ROUNDS):
        start = time.process_time()
        if name in ("delatin", "martini"):
            mesh_tiles(paths, error, tiles, delatin if name == "delatin" else martini)
        else:
            for body in bodies:
                (deflate if name == "deflate" else jpeg)(body)
        times.append(time.process_time() - start)
    print(1000 * min(times))


main(**json.load(sys.stdin))
