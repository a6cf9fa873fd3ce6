"""Packs a folder of `{z}/{x}/{y}.png` into PMTiles, or unpacks an archive, with the `pmtiles` package."""
import json
import sys
from pathlib import Path
from random import Random

from pmtiles.reader import MmapSource, Reader, all_tiles
from pmtiles.tile import Compression, TileType, zxy_to_tileid
from pmtiles.writer import write


def pack(folder: Path, archive: str, filler: str = "0") -> None:
    """`filler` scattered copies of one tile are added at level 9, so that the archive needs leaf directories."""
    tiles = {zxy_to_tileid(*map(int, path.relative_to(folder).with_suffix("").parts)): path.read_bytes() for path in folder.glob("*/*/*.png")}
    first, some = zxy_to_tileid(9, 0, 0), min(tiles.values(), key=len)
    random = Random(1)
    for _ in range(int(filler)):
        tiles.setdefault(first + random.randrange(4**9), some + bytes(random.randrange(50)))
    with write(archive) as writer:
        for tile_id in sorted(tiles):
            writer.write_tile(tile_id, tiles[tile_id])
        world = {"min_lon_e7": -1800000000, "min_lat_e7": -850000000, "max_lon_e7": 1800000000, "max_lat_e7": 850000000}
        centre = {"center_zoom": 0, "center_lon_e7": 0, "center_lat_e7": 0}
        writer.finalize({"tile_type": TileType.PNG, "tile_compression": Compression.NONE, **world, **centre}, {"encoding": "terrarium"})


def unpack(folder: Path, archive: str, extension: str) -> None:
    with open(archive, "rb") as file:
        source = MmapSource(file)
        for (level, x, y), body in all_tiles(source):
            path = folder / f"{level}/{x}/{y}.{extension}"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(body)
        print(json.dumps(Reader(source).metadata()))


{"pack": pack, "unpack": unpack}[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
