"""Open a run in real QGIS: its project, its GeoPackages, its service, tiles and WMS.

    /usr/bin/python3 scripts/qgis/check.py out/kenya --popcube .venv/bin/popcube --city 36.82 -1.29

Run it with the Python that has QGIS's bindings (Debian: qgis and python3-qgis). It needs no screen.
It stops at the first thing that fails, and leaves pictures to look at.
"""

import argparse
import json
import math
import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.error import URLError
from urllib.request import urlopen
from xml.etree import ElementTree

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsDataSourceUri,
    QgsDateTimeRange,
    QgsFeatureRequest,
    QgsPointXY,
    QgsProject,
    QgsRaster,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsVectorLayerTemporalContext,
    QgsVectorLayerTemporalProperties,
    QgsVectorTileLayer,
)
from qgis.gui import QgsTemporalControllerWidget
from qgis.PyQt.QtCore import QEventLoop
from qgis.PyQt.QtGui import QImage, QPainter
from rendering import covered, picture, save_with_legend

Frames = dict[int, QgsDateTimeRange]
_EQUATOR = 40_075_016.686  # metres
_CITY_ZOOM = 14


def require(holds: object, claim: str) -> None:
    print(f"{'ok    ' if holds else 'FAILED'} {claim}", flush=True)
    if not holds:
        raise SystemExit(1)


def check_project(run: Path, totals: dict[str, float], out: Path) -> tuple[Frames, QgsVectorLayer]:
    """Return the Temporal Controller's frames, and the layer that plays."""
    controller, project = QgsTemporalControllerWidget(), QgsProject.instance()
    require(project.read(str(run / "map.qgs")), "the project opens")
    require(project.crs().authid() == "EPSG:4326", "it names its coordinate system")
    layers = project.layerTreeRoot().layerOrder()
    require(
        all(layer.featureCount() > 0 for layer in layers), f"its {len(layers)} layers have rows"
    )
    time_line = controller.temporalController()
    require(time_line.navigationMode() == time_line.Animated, "the Temporal Controller is on")
    spans = map(time_line.dateTimeRangeForFrameNumber, range(time_line.totalFrameCount()))
    frames = {span.begin().date().year(): span for span in spans}
    shown = project.layerTreeRoot().checkedLayers()
    check_film(shown[-1], frames, totals, "the file")
    for year in (min(frames), max(frames)):
        title = f"{project.title()}: {year}"
        save_with_legend(shown, title, out / f"project-{year}.png", frames[year])
    for number, layer in enumerate(layers):
        if layer not in shown and not layer.temporalProperties().isActive():
            save_with_legend([*shown[:-1], layer], project.title(), out / f"layer-{number}.png")
    return frames, shown[-1]


def check_film(layer: QgsVectorLayer, frames: Frames, totals: dict[str, float], where: str) -> None:
    """Each frame holds everyone once, and is drawn."""
    context = QgsVectorLayerTemporalContext()
    context.setLayer(layer)
    wrong = []
    for year, frame in frames.items():
        held = max(int(each) for each in totals if int(each) <= year)
        request = QgsFeatureRequest()
        request.setFilterExpression(layer.temporalProperties().createFilterString(context, frame))
        people = sum(row["population"] or 0 for row in layer.getFeatures(request))
        if not math.isclose(people, totals[str(held)], abs_tol=0.5):
            wrong.append(year)
    span = f"{min(frames)}-{max(frames)}"
    require(not wrong, f"from {where}, each frame of {span} sums to the run's total {wrong or ''}")
    first, last = (picture([layer], layer.extent(), frames[pick(frames)]) for pick in (min, max))
    require(
        covered(first) > 0.1 and first != last, "its first and last frames are drawn, and differ"
    )


def check_geopackages(run: Path, level: str, year: int, out: Path) -> None:
    sources = [("layers.gpkg", level), ("slim/layers.gpkg", level)]
    for number, (file, name) in enumerate([*sources, ("slim/layers.gpkg", f"{level}_by_year")]):
        layer = QgsVectorLayer(f"{run / file}|layername={name}", name, "ogr")
        require(layer.isValid(), f"{name} opens from {file}, with {len(layer.fields())} columns")
        layer.loadDefaultStyle()  # as QGIS does for a layer that is added
        label = layer.renderer().legendSymbolItems()[0].label()
        require(str(year) in label, f"its stored legend names its year: {label}")
        save_with_legend([layer], file, out / f"geopackage-{number}.png")
    require(
        layer.temporalProperties().isActive(), "the dated layer is temporal without the project"
    )


def check_service(
    url: str,
    level: str,
    frames: Frames,
    totals: dict[str, float],
    played: QgsVectorLayer,
    out: Path,
) -> None:
    layer = QgsVectorLayer(f"url='{url}' typename='{level}_by_year'", level, "OAPIF")
    require(layer.isValid(), f"the service's collection {level}_by_year opens")
    dates = layer.temporalProperties()
    dates.setMode(QgsVectorLayerTemporalProperties.ModeFeatureDateTimeStartAndEndFromFields)
    dates.setStartField("start_date")
    dates.setEndField("end_date")
    dates.setIsActive(True)
    renderer = played.renderer().clone()
    if renderer.classAttribute() not in layer.fields().names():
        renderer.setClassAttribute("population")
        renderer.updateClasses(layer, 7)
    layer.setRenderer(renderer)
    check_film(layer, frames, totals, "the service")
    save_with_legend([layer], "The service", out / "service.png", frames[max(frames)])


def check_tiles(url: str, level: str, city: list[float], out: Path) -> None:
    source = QgsDataSourceUri()
    source.setParam("type", "xyz")
    source.setParam("url", f"{url}tiles/{level}/{{z}}/{{x}}/{{y}}.mvt")
    layer = QgsVectorTileLayer(bytes(source.encodedUri()).decode(), "tiles")
    x, y = _on_mercator(*city)
    for zoom, least in ((5, 0.02), (10, 0.5), (_CITY_ZOOM, 0.9)):
        half = _EQUATOR / 2**zoom / 2  # the picture is one tile of 512 pixels
        image = picture([layer], QgsRectangle(x - half, y - half, x + half, y + half))
        image.save(str(out / f"tiles-{zoom}.png"))
        require(
            covered(image) > least, f"the tiles draw {city[0]:.2f}, {city[1]:.2f} at zoom {zoom}"
        )


def check_wms(url: str, level: str, frames: Frames, city: list[float], out: Path) -> None:
    """The layer is added as the browser panel adds it, which reads its years from the service."""
    source = QgsDataSourceUri()
    source.setParam("url", f"{url}wms")
    root = ElementTree.fromstring(urlopen(f"{url}wms").read())
    settings = {"layers": f"{level}.density", "styles": "", "format": "image/png", "type": "wmst"}
    settings |= {"timeDimensionExtent": root.findtext(".//{*}Dimension")}
    settings |= {"allowTemporalUpdates": "true", "temporalSource": "provider"}
    for name, value in settings.items():
        source.setParam(name, value)
    for system in ("EPSG:4326", "EPSG:3857"):
        layer = QgsRasterLayer(f"{bytes(source.encodedUri()).decode()}&crs={system}", level, "wms")
        require(layer.isValid(), f"the WMS opens in {system}")
        require(covered(picture([layer], layer.extent())) > 0.1, "and is drawn")
    require(layer.temporalProperties().isActive(), "it is a temporal layer")
    x, y = map(round, _on_mercator(*city))
    corners = (x - 256_000, y - 256_000, x + 256_000, y + 256_000)
    extent, box = QgsRectangle(*corners), ",".join(map(str, corners))
    asked = f"{url}wms?request=GetMap&layers={level}.density&crs={system}&bbox={box}"
    drawn = {year: picture([layer], extent, frame) for year, frame in frames.items()}
    own = {
        year: QImage.fromData(
            urlopen(f"{asked}&width=512&height=512&format=image/png&time={year}").read()
        ).convertToFormat(image.format())
        for year, image in drawn.items()
    }
    wrong = [year for year in frames if drawn[year] != own[year]]
    require(not wrong, f"each of its frames is the service's image of that year {wrong or ''}")
    require(drawn[min(frames)] != drawn[max(frames)], "its first and last frames differ")
    info = layer.dataProvider().identify(QgsPointXY(x, y), QgsRaster.IdentifyFormatText)
    require("density = " in str(info.results()), "a click gives the number")
    legend, waiting = [], QEventLoop()
    fetcher = layer.dataProvider().getLegendGraphicFetcher(None)
    fetcher.finish.connect(lambda image: legend.append(QImage(image)))
    for signal in (fetcher.finish, fetcher.error):
        signal.connect(waiting.quit)
    fetcher.start()
    waiting.exec_()
    require(legend, "it has a legend")
    for year in (min(frames), max(frames)):
        image = picture([layer], layer.extent().buffered(150_000), frames[year])
        QPainter(image).drawImage(0, image.height() - legend[0].height(), legend[0])
        image.save(str(out / f"wms-{year}.png"))


def _on_mercator(longitude: float, latitude: float) -> tuple[float, float]:
    north = math.asinh(math.tan(math.radians(latitude))) / math.tau
    return _EQUATOR * longitude / 360, _EQUATOR * north


@contextmanager
def served(popcube: str, run: Path) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url = f"http://127.0.0.1:{port}/"
    with subprocess.Popen([popcube, "serve", str(run), "--port", str(port)]) as server:
        try:
            while not _answers(url):
                if server.poll() is not None:
                    raise SystemExit("The server did not start.")
                time.sleep(0.5)
            yield url
        finally:
            server.terminate()


def _answers(url: str) -> bool:
    try:
        with urlopen(url):
            return True
    except URLError:
        return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    parser.add_argument("--popcube", default="popcube", help="the command that serves the run")
    parser.add_argument("--city", nargs=2, type=float, metavar=("LON", "LAT"))
    parser.add_argument("--out", type=Path, default=Path("out/qgis"), help="for the pictures")
    given = parser.parse_args()
    run, out = given.run.resolve(), given.out
    out.mkdir(parents=True, exist_ok=True)
    summary = json.loads((run / "run.json").read_bytes())
    level, totals = summary["levels"][0], summary["totals"]
    print(f"QGIS {Qgis.QGIS_VERSION}; pictures are in {out}")
    frames, played = check_project(run, totals, out)
    check_geopackages(run, level, max(frames), out)
    centre = played.extent().center()
    with served(given.popcube, run) as url:
        city = given.city or [centre.x(), centre.y()]
        check_tiles(url, level, city, out)
        check_wms(url, level, frames, city, out)
        check_service(url, level, frames, totals, played, out)


if __name__ == "__main__":
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QgsApplication([], True)
    application.initQgis()
    main()
    QgsProject.instance().clear()
