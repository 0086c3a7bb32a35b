"""Draw layers with QGIS, and tell how much of a picture is drawn on."""

from pathlib import Path

from qgis.core import (
    QgsDateTimeRange,
    QgsLayout,
    QgsLayoutExporter,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutSize,
    QgsMapLayer,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QRectF, QSize
from qgis.PyQt.QtGui import QFont, QImage


def picture(
    layers: list[QgsMapLayer], extent: QgsRectangle, frame: QgsDateTimeRange | None = None
) -> QImage:
    """The layers as the map canvas draws them, 512 pixels square, in the last one's system."""
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(layers[-1].crs())
    settings.setOutputSize(QSize(512, 512))
    settings.setOutputDpi(96)
    settings.setExtent(extent)
    if frame:
        settings.setIsTemporal(True)
        settings.setTemporalRange(frame)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


def covered(image: QImage) -> float:
    """The share of a picture that is not white."""
    points = [(x, y) for x in range(0, image.width(), 8) for y in range(0, image.height(), 8)]
    return sum(image.pixel(x, y) != 0xFFFFFFFF for x, y in points) / len(points)


def save_with_legend(
    layers: list[QgsMapLayer], title: str, path: Path, frame: QgsDateTimeRange | None = None
) -> None:
    """A page with a title, the map and its legend."""
    layout = QgsLayout(QgsProject.instance())
    layout.initializeDefaults()
    layout.pageCollection().page(0).setPageSize(QgsLayoutSize(250, 130))
    shown = QgsLayoutItemMap(layout)
    shown.attemptSetSceneRect(QRectF(3, 12, 135, 115))
    shown.setLayers(layers)
    shown.setCrs(layers[-1].crs())
    shown.zoomToExtent(layers[-1].extent())
    if frame:
        shown.setIsTemporal(True)
        shown.setTemporalRange(frame)
    legend, heading = QgsLayoutItemLegend(layout), QgsLayoutItemLabel(layout)
    legend.setAutoUpdateModel(False)
    legend.model().rootGroup().clear()
    for layer in layers:
        legend.model().rootGroup().addLayer(layer)
    legend.attemptSetSceneRect(QRectF(140, 15, 100, 100))
    heading.setText(title)
    heading.setFont(QFont("DejaVu Sans", 14))
    heading.attemptSetSceneRect(QRectF(5, 3, 240, 9))
    for item in (shown, legend, heading):
        layout.addLayoutItem(item)
    QgsLayoutExporter(layout).renderPageToImage(0, dpi=96).save(str(path))
