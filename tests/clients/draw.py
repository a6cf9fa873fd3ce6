"""Draws layers in headless QGIS.

Reads JSON with `area`, `points` and `layers` from its input. Each layer has a `provider`, a `uri` and the `width` in
pixels at which to draw the area. Prints, for each, whether QGIS took it, the share of the picture that it covers, and
the heights at the points if it is a raster.
"""

import json
import math
import sys

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFillSymbol,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsTiledSceneLayer,
    QgsTiledSceneTextureRenderer,
    QgsTiledSceneWireframeRenderer,
)
from qgis.PyQt.QtCore import QSize, Qt
from qgis.PyQt.QtGui import QColor


def wireframe():
    renderer = QgsTiledSceneWireframeRenderer()
    renderer.setFillSymbol(QgsFillSymbol.createSimple({"style": "no", "outline_width": "0"}))
    return renderer


RENDERERS = {"surface": QgsTiledSceneTextureRenderer, "wireframe": wireframe}


def covered(layer, crs, extent, size):
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(crs)
    settings.setOutputSize(size)
    settings.setExtent(extent)
    settings.setBackgroundColor(QColor(Qt.transparent))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    alphas = image.constBits().asstring(image.sizeInBytes())[3::4]
    return 1 - alphas.count(0) / len(alphas)


def heights(layer, extent, size, points):
    block = layer.dataProvider().block(1, extent, size.width(), size.height())
    found = []
    for point in points:
        row = int((extent.yMaximum() - point.y()) / extent.height() * size.height())
        column = int((point.x() - extent.xMinimum()) / extent.width() * size.width())
        height = block.value(row, column)
        found.append(None if math.isnan(height) else height)
    return found


def draw(request, provider, uri, width, renderer="surface"):
    crs = QgsCoordinateReferenceSystem("EPSG:3857")
    project = QgsCoordinateTransform(QgsCoordinateReferenceSystem("EPSG:4326"), crs, QgsProject.instance())
    extent = project.transformBoundingBox(QgsRectangle(*request["area"]))
    size = QSize(width, round(width * extent.height() / extent.width()))
    is_mesh = provider == "quantizedmesh"
    layer = (QgsTiledSceneLayer if is_mesh else QgsRasterLayer)(uri, "terrain", provider)
    if not layer.isValid():
        return {"valid": False}
    if is_mesh:
        layer.setRenderer(RENDERERS[renderer]())
    seen = {"valid": True, "covered": covered(layer, crs, extent, size)}
    if not is_mesh:
        seen["heights"] = heights(layer, extent, size, [project.transform(*point) for point in request["points"]])
    return seen


def main():
    request = json.load(sys.stdin)
    application = QgsApplication([], False)
    application.initQgis()
    json.dump([draw(request, **layer) for layer in request["layers"]], sys.stdout)
    application.exitQgis()


main()
