"""Writes a tiny GeoTIFF for one current projected EPSG code of each method, datum and axes.

Usage: sweep.py FOLDER FORM [CODE...]

FORM is how the files state their system: a key of FORMS. CODEs are added to the selection. Prints, as JSON, the code,
the path and the longitude and latitude at which GDAL puts the centre of each file. What GDAL cannot place is left out.
"""

import json
import math
import os
import sqlite3
import sys

from osgeo import gdal, osr

gdal.UseExceptions()
osr.UseExceptions()
gdal.PushErrorHandler("CPLQuietErrorHandler")

SYSTEMS = """
    SELECT p.code, c.method_code || ' ' || g.datum_code || ' ' || p.coordinate_system_code
    FROM projected_crs p
    JOIN conversion_table c ON (c.auth_name, c.code) = (p.conversion_auth_name, p.conversion_code)
    JOIN geodetic_crs g ON (g.auth_name, g.code) = (p.geodetic_crs_auth_name, p.geodetic_crs_code)
    WHERE p.auth_name = 'EPSG' AND NOT p.deprecated ORDER BY CAST(p.code AS INTEGER)
"""


def selection():
    paths = (os.path.join(folder, "proj.db") for folder in osr.GetPROJSearchPaths())
    database = sqlite3.connect(f"file:{next(filter(os.path.exists, paths))}?mode=ro", uri=True)
    first = {}
    for code, combination in database.execute(SYSTEMS):
        first.setdefault(combination, int(code))
    return set(first.values())


def system(text):
    srs = osr.SpatialReference()
    srs.SetFromUserInput(text)
    srs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return srs


def without_code(srs):
    definition = json.loads(srs.ExportToPROJJSON())
    del definition["id"]
    definition["conversion"].pop("id", None)
    definition["name"] = definition["conversion"]["name"] = "Site grid"
    return system(json.dumps(definition))


# The system that goes into the TIFF's own keys, and the text that goes into a .aux.xml beside it.
FORMS = {
    "code": lambda srs: (srs, None),
    "keys": lambda srs: (without_code(srs), None),
    "esri": lambda srs: (None, srs.ExportToWkt(["FORMAT=WKT1_ESRI"])),
    "wkt1": lambda srs: (None, without_code(srs).ExportToWkt(["FORMAT=WKT1"])),
    "wkt2": lambda srs: (None, without_code(srs).ExportToWkt(["FORMAT=WKT2"])),
}

WGS84 = system("EPSG:4326")


def write(path, code, form):
    srs = system(f"EPSG:{code}")
    area = srs.GetAreaOfUse()
    width = (area.east_lon_degree - area.west_lon_degree) % 360 or 360
    longitude = (area.west_lon_degree + width / 2 + 180) % 360 - 180
    # The bounds of a file across the antimeridian have every longitude, and so no centre.
    middle = (max(-179.9, min(longitude, 179.9)), (area.south_lat_degree + area.north_lat_degree) / 2)
    x, y, _ = osr.CoordinateTransformation(WGS84, srs).TransformPoint(*middle)
    keys, text = FORMS[form](srs)
    raster = gdal.GetDriverByName("GTiff").Create(path, 4, 4, 1, gdal.GDT_Int16)
    raster.SetGeoTransform([x - 20, 10, 0, y + 20, 0, -10])
    if keys:
        raster.SetSpatialRef(keys)
    raster.GetRasterBand(1).Fill(100)
    del raster
    if text:
        with open(f"{path}.aux.xml", "w", encoding="utf-8") as beside:
            beside.write(f"<PAMDataset><SRS>{gdal.EscapeString(text, gdal.CPLES_XML)}</SRS></PAMDataset>")
    raster = gdal.Open(path)
    return osr.CoordinateTransformation(raster.GetSpatialRef(), WGS84).TransformPoint(x, y)[:2]


def main(folder, form, *codes):
    files = []
    for code in sorted(selection() | set(map(int, codes))):
        path = os.path.join(folder, f"{form}-{code}.tif")
        try:
            centre = write(path, code, form)
        except (RuntimeError, TypeError):
            continue
        if all(map(math.isfinite, centre)):
            files.append({"code": code, "path": path, "centre": centre})
    json.dump(files, sys.stdout)


main(*sys.argv[1:])
