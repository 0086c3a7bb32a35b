"""QGIS styles: classes of values with a legend that names them, and a layer's dates."""

from itertools import pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

QGIS_VERSION = "3.22.0"  # the oldest that the styles and projects are tried with
START, END = "start_date", "end_date"

# Viridis from light to dark, and ColorBrewer's oranges and purples: all safe for colour blindness.
_RISING = ((253, 231, 37), (94, 201, 98), (33, 145, 140), (59, 82, 139), (68, 1, 84))
_BELOW = ((254, 224, 182), (241, 163, 64), (179, 88, 6))
_ABOVE = ((230, 230, 242), (153, 142, 195), (84, 39, 136))
_MOST_OUTLINED = 5000  # polygons; the outlines of more would hide their colours


class Shading(NamedTuple):
    """How a column is drawn."""

    column: str
    title: str  # the variable, its unit and its year
    edges: np.ndarray
    units: str = ""
    diverging: bool = False  # whether the colours part at zero
    outlined: bool = True


def shading(
    column: str,
    title: str,
    values: np.ndarray,
    *,
    units: str = "",
    diverging: bool = False,
    classes: int = 5,
) -> Shading | None:
    """Classes of about equal numbers of rows, between round values; None if there is no value.

    >>> shading("a", "A", np.array([3.0, 12.3, 45.6, 789]), classes=3).edges.tolist()
    [3.0, 12.0, 46.0, 789.0]
    """
    known = values[np.isfinite(values)].astype(float)
    if not known.size:
        return None
    edges = class_edges(known, np.arange(1, classes) / classes, 0 if diverging else None)
    legend = title.replace(" (area measured on the polygons)", "")
    return Shading(column, legend, edges, units, diverging, len(values) <= _MOST_OUTLINED)


def class_edges(values: np.ndarray, quantiles: np.ndarray, centre: float | None) -> np.ndarray:
    """The least value, the rounded ``quantiles`` and ``centre`` that lie inside, the greatest."""
    low, high = values.min(), values.max()
    exact = np.quantile(values, quantiles)
    for digits in (2, 3, 4):  # sex ratios of 98.2 to 101.4 need more than two
        inner = {float(f"{value:.{digits}g}") for value in exact}
        if len(inner) == len(set(exact)):
            break
    inner |= set() if centre is None else {centre}
    return np.array([low, *sorted(edge for edge in inner if low < edge < high), high])


def graduated(shade: Shading, *, titled: bool) -> Element:
    """The renderer. With ``titled`` each class names the variable, as its layer's name does not."""
    kind = {"type": "graduatedSymbol", "graduatedMethod": "GraduatedColor"}
    renderer = Element("renderer-v2", kind, attr=shade.column)
    ranges, symbols = SubElement(renderer, "ranges"), SubElement(renderer, "symbols")
    decimals = _decimals(shade.edges)
    outline = "solid" if shade.outlined else "no"
    for number, ((low, high), colour) in enumerate(
        zip(pairwise(shade.edges), _colours(shade), strict=True)
    ):
        span = f"{low:,.{decimals}f} {'to' if shade.edges[0] < 0 else '–'} {high:,.{decimals}f}"
        label = f"{shade.title}: {span}" if titled else f"{span} {shade.units}".strip()
        limits = {"lower": repr(float(low)), "upper": repr(float(high))}
        SubElement(ranges, "range", limits, symbol=str(number), label=label, render="true")
        symbols.append(_fill(number, colour, "solid", "255,255,255,255", outline, 0.1))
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
    # XML cannot hold control characters, which a name copied from a spreadsheet may have.
    controls = dict.fromkeys(set(range(32)) - {9, 10, 13}, " ")
    return doctype + tostring(root, encoding="unicode").translate(controls)


def _decimals(edges: np.ndarray) -> int:
    """The fewest that show the inner edges in full, and tell all the edges apart."""
    for decimals in range(4):
        rounded = edges.round(decimals)
        if np.allclose(rounded[1:-1], edges[1:-1]) and len(set(rounded)) == len(set(edges)):
            return decimals
    return 4


def _colours(shade: Shading) -> list[str]:
    classes = len(shade.edges) - 1
    if not shade.diverging:
        return _ramp(_RISING, classes)
    below = int((shade.edges[:-1] < 0).sum())
    return [*_ramp(_BELOW, below)[::-1], *_ramp(_ABOVE, classes - below)]


def _ramp(stops: tuple[tuple[int, int, int], ...], count: int) -> list[str]:
    places = np.linspace(0, len(stops) - 1, count) if count > 1 else np.ones(count)
    channels = [np.interp(places, range(len(stops)), each) for each in zip(*stops, strict=True)]
    return [f"{r:.0f},{g:.0f},{b:.0f},255" for r, g, b in zip(*channels, strict=True)]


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
