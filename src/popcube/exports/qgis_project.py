"""A run's QGIS project. Its paths are relative, so the run's folder can be moved or shared."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent

from pyproj import CRS

from popcube.errors import sentences
from popcube.exports import styles
from popcube.exports.about import About
from popcube.exports.run_levels import INCLUDES
from popcube.exports.slim import DATED, SlimLayer
from popcube.geo.polygons import WGS84

_MARGIN = 0.08  # of the map's width and height
_ANIMATED = "1"  # QGIS's number for this mode of the Temporal Controller
_MOST_PLAYED = 1_000_000  # rows; QGIS reads all the years' rows for each frame


class _Entry(NamedTuple):
    """A layer of the project."""

    title: str
    source: str
    parts: list[Element]
    shown: bool = False


def write_project(
    path: Path,
    geopackage: str,
    scenarios: dict[str, list[SlimLayer]],
    about: About,
    years: Sequence[int],
    box: Sequence[float],
) -> None:
    """Write the project of each scenario's layers, lowest level first, in the file ``geopackage``.

    It opens on the dated layer of the first scenario, with the Temporal Controller ready to play.
    """
    root = Element("qgis", projectname=about.title, version=styles.QGIS_VERSION)
    SubElement(root, "title").text = about.title
    _crs(SubElement(root, "projectCrs"))
    tree, listed = SubElement(root, "layer-tree-group"), SubElement(root, "projectlayers")
    first = next(iter(scenarios.values()))
    opening = next((x for x in first if x.polygons * len(years) <= _MOST_PLAYED), first[-1])
    for entry in _overlays(first, opening):
        _add(entry, tree, listed, geopackage, about)
    for scenario, layers in scenarios.items():
        for layer in layers:
            title = f"{layer.level}: {scenario}" if len(scenarios) > 1 else layer.level
            shown = layer is opening
            group = SubElement(tree, "layer-tree-group", _state(shown), name=title)
            group.attrib |= {"mutually-exclusive": "1", "mutually-exclusive-child": "0"}
            for entry in _maps(layer, shown):
                _add(entry, group, listed, geopackage, about)
    _view(root, box)
    _settings(root, about, years)
    indent(root)
    path.write_text(styles.as_document(root), encoding="utf-8")


def _overlays(layers: list[SlimLayer], opening: SlimLayer) -> list[_Entry]:
    merged = f'|subset="{INCLUDES}" IS NOT NULL'
    hatched = [
        _Entry("Polygons that hold several areas", x.name + merged, [styles.outlines(hatched=True)])
        for x in layers
        if x.merged
    ]
    above = layers[layers.index(opening) + 1 :][:1]
    outlines = [_Entry(f"Boundaries: {x.level}", x.name, [styles.outlines()]) for x in above]
    return [entry._replace(shown=True) for entry in (*hatched, *outlines)]


def _maps(layer: SlimLayer, shown: bool) -> list[_Entry]:
    """The dated layer, then density, growth and the other measures."""
    entries = []
    if layer.dated:
        parts = [styles.graduated(layer.dated, titled=False), styles.dates()]
        entries.append(
            _Entry(f"{layer.dated.title}, by year", DATED.format(layer.name), parts, shown)
        )
    leading = [name for name in ("density", "growth") if name in layer.shadings]
    for name in dict.fromkeys([*leading, *layer.shadings]):
        shade = layer.shadings[name]
        entries.append(_Entry(shade.title, layer.name, [styles.graduated(shade, titled=False)]))
    return entries


def _state(shown: bool) -> dict[str, str]:
    return {"checked": "Qt::Checked" if shown else "Qt::Unchecked", "expanded": str(int(shown))}


def _add(entry: _Entry, group: Element, listed: Element, geopackage: str, about: About) -> None:
    key, source = f"popcube_layer_{len(listed) + 1}", f"./{geopackage}|layername={entry.source}"
    named = {"id": key, "name": entry.title, "source": source, "providerKey": "ogr"}
    SubElement(group, "layer-tree-layer", named | _state(entry.shown))
    layer = SubElement(listed, "maplayer", type="vector", geometry="Polygon", readOnly="1")
    texts = {"id": key, "datasource": source, "layername": entry.title, "abstract": about.text}
    for tag, text in (texts | {"previewExpression": '"name"'}).items():
        SubElement(layer, tag).text = text
    _crs(SubElement(layer, "srs"))
    SubElement(SubElement(layer, "resourceMetadata"), "abstract").text = about.text
    SubElement(layer, "provider", encoding="UTF-8").text = "ogr"
    layer.extend(entry.parts)


def _crs(parent: Element) -> None:
    system = SubElement(parent, "spatialrefsys")
    SubElement(system, "wkt").text = CRS(WGS84).to_wkt()
    SubElement(system, "authid").text = WGS84


def _view(root: Element, box: Sequence[float]) -> None:
    west, south, east, north = box
    across, up = _MARGIN * (east - west), _MARGIN * (north - south)
    sides = {"xmin": west - across, "ymin": south - up, "xmax": east + across, "ymax": north + up}
    canvas = SubElement(root, "mapcanvas", name="theMapCanvas")
    SubElement(canvas, "units").text = "degrees"
    extent = SubElement(canvas, "extent")
    for side, value in sides.items():
        SubElement(extent, side).text = repr(float(value))
    _crs(SubElement(canvas, "destinationsrs"))


def _settings(root: Element, about: About, years: Sequence[int]) -> None:
    start, end = f"{years[0]:04}-01-01T00:00:00Z", f"{years[-1]:04}-12-31T00:00:00Z"
    timing = {"timeStep": "1", "timeStepUnit": "y", "frameRate": "2"}
    span = SubElement(SubElement(root, "ProjectTimeSettings", timing), "TemporalRange")
    SubElement(span, "start").text, SubElement(span, "end").text = start, end
    # QGIS runs what stands between [% and %] in a label.
    warning = sentences(about.notice, about.caveat).replace("[%", "[ %")
    sections: dict[str, dict[str, tuple[str, str]]] = {
        "Paths": {"Absolute": ("bool", "false")},
        "SpatialRefSys": {"ProjectionsEnabled": ("int", "1")},
        "TemporalControllerWidget": {
            "NavigationMode": ("int", _ANIMATED),
            "StartDateTime": ("QString", start),
            "EndDateTime": ("QString", end),
        },
        "TitleLabel": _label("[% format_date(@map_start_time, 'yyyy') %]"),
        "CopyrightLabel": _label(fill(warning, 100)),
    }
    properties = SubElement(root, "properties")
    for name, settings in sections.items():
        section = SubElement(properties, name)
        for key, (kind, text) in settings.items():
            SubElement(section, key, type=kind).text = text
    metadata = SubElement(root, "projectMetadata")
    SubElement(metadata, "title").text = about.title
    SubElement(metadata, "abstract").text = about.text


def _label(text: str) -> dict[str, tuple[str, str]]:
    return {"Enabled": ("bool", str(bool(text)).lower()), "Label": ("QString", text)}
