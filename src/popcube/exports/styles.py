"""QGIS styles: classes of values with a legend that names them, and a layer's dates."""

from itertools import pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from popcube.summary.classes import Classes, classify

QGIS_VERSION = "3.22.0"  # the oldest that the styles and projects are tried with
START, END = "start_date", "end_date"

_MEASURED = " (area measured on the polygons)"
_MOST_OUTLINED = 5000  # polygons; the outlines of more would hide their colours


class Shading(NamedTuple):
    """How a column is drawn."""

    column: str
    title: str  # the variable, its unit and its year
    classes: Classes
    outlined: bool = True


def shading(column: str, title: str, values: np.ndarray, *, signed: bool = False) -> Shading | None:
    """The shading of a column with these values; None if there is none."""
    if not np.isfinite(values).any():
        return None
    legend, classes = title.replace(_MEASURED, ""), classify(values, signed=signed)
    return Shading(column, legend, classes, len(values) <= _MOST_OUTLINED)


def graduated(shade: Shading, *, titled: bool) -> Element:
    """The renderer. With ``titled`` each class names the variable, as its layer's name does not."""
    kind = {"type": "graduatedSymbol", "graduatedMethod": "GraduatedColor"}
    renderer = Element("renderer-v2", kind, attr=shade.column)
    ranges, symbols = SubElement(renderer, "ranges"), SubElement(renderer, "symbols")
    edges, outline = shade.classes.edges.copy(), "solid" if shade.outlined else "no"
    edges[1:-1] -= 1e-9 * (1 + np.abs(edges[1:-1]))  # QGIS gives a break to the class below it
    classes = zip(
        pairwise(edges.tolist()), shade.classes.labels(), shade.classes.colours, strict=True
    )
    for number, ((low, high), span, colour) in enumerate(classes):
        label = f"{shade.title}: {span}" if titled else span
        limits = {"lower": repr(low), "upper": repr(high)}
        SubElement(ranges, "range", limits, symbol=str(number), label=label, render="true")
        channels = ",".join(map(str, [*bytes.fromhex(colour[1:]), 255]))
        symbols.append(_fill(number, channels, "solid", "150,160,170,255", outline, 0.1))
    SubElement(renderer, "classificationMethod", id="Quantile")
    return renderer


def outlines(*, hatched: bool = False) -> Element:
    """A renderer that leaves the layers under it in view."""
    renderer = Element("renderer-v2", type="singleSymbol")
    colour, pattern = ("213,40,40,255", "b_diagonal") if hatched else ("40,48,56,255", "no")
    SubElement(renderer, "symbols").append(_fill(0, colour, pattern, colour, "solid", 0.3))
    return renderer


def dates() -> Element:
    """What makes the Temporal Controller show the rows whose dates meet its frame."""
    return Element("temporal", enabled="1", mode="2", startField=START, endField=END)


def as_qml(*parts: Element) -> str:
    """A style that QGIS loads from a file or a GeoPackage."""
    root = Element("qgis", version=QGIS_VERSION, styleCategories="Symbology|Temporal")
    root.extend(parts)
    SubElement(root, "layerGeometryType").text = "2"
    return as_document(root)


def as_document(root: Element) -> str:
    doctype = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
    return doctype + fit_for_xml(tostring(root, encoding="unicode"))


def fit_for_xml(text: str) -> str:
    """XML cannot hold control characters, which a name copied from a spreadsheet may have."""
    return text.translate(dict.fromkeys({*range(32), 0xFFFE, 0xFFFF} - {9, 10, 13}, " "))


def _fill(number: int, colour: str, pattern: str, edge: str, line: str, width: float) -> Element:
    symbol = Element("symbol", type="fill", name=str(number), alpha="1")
    fill = SubElement(symbol, "layer", {"class": "SimpleFill", "enabled": "1"})
    settings = SubElement(fill, "Option", type="Map")
    for key, value in {
        "color": colour,
        "style": pattern,
        "outline_color": edge,
        "outline_style": line,
        "outline_width": str(width),
        "outline_width_unit": "MM",
    }.items():
        SubElement(settings, "Option", type="QString", name=key, value=value)
    return symbol
