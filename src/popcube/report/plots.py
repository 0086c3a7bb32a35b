"""Maps and pyramids on Matplotlib axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from popcube.report.page import PALETTE, SEX_COLOURS
from popcube.report.pixels import Pixels, pixels_of
from popcube.summary.classes import classify

if TYPE_CHECKING:
    import geopandas as gpd
    from matplotlib.axes import Axes

MOST_POLYGONS = 3000
_MOST_OUTLINES = 600  # more would hide the colours


def short_number(value: float, _: Any = None) -> str:
    """A number for an axis.

    >>> [short_number(x) for x in (0, 2.5, 1234, 45_000, 47_562_772)]
    ['0', '2.5', '1.23k', '45k', '47.6M']
    """
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size * 0.9995:
            return f"{value / size:.3g}{suffix}"
    return f"{value:.3g}"


def choropleth(
    ax: "Axes",
    features: "gpd.GeoDataFrame",
    values: Any,
    *,
    label: str = "",
    signed: bool = False,
    outlines: "gpd.GeoDataFrame | None" = None,
    pixels: Pixels | None = None,
) -> None:
    """Shade each feature by its value, in classes of about equal numbers; grey where it is NaN.

    The colours of ``signed`` values part at zero. More than
    ``MOST_POLYGONS`` are drawn as an image; maps of the same features may share its ``pixels``.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize, to_rgba_array

    values = np.asarray(values, dtype=float)
    classes = classify(values, signed=signed)
    scale = ScalarMappable(Normalize(0, len(classes.colours)), ListedColormap(classes.colours))
    shades, which = np.unique(classes.fills(values), return_inverse=True)
    fills = to_rgba_array(shades.tolist())[which]
    if len(features) > MOST_POLYGONS:
        _as_image(ax, pixels or pixels_of(features.geometry.to_numpy()), fills, features)
    else:
        drawn = (features.geometry.notna() & ~features.geometry.is_empty).to_numpy()
        features[drawn].plot(
            ax=ax, color=fills[drawn], edgecolor="white", linewidth=0.15, rasterized=True
        )
    if outlines is not None and len(outlines) <= _MOST_OUTLINES:
        outlines.plot(ax=ax, facecolor="none", edgecolor="#39424c", linewidth=0.35, rasterized=True)
    ax.set_axis_off()
    figure: Any = ax.figure
    bar = figure.colorbar(
        scale, ax=ax, location="bottom", shrink=0.95, pad=0.01, aspect=30, label=label
    )
    bar.set_ticks(range(len(classes.edges)), labels=list(map(short_number, classes.edges)))
    bar.outline.set_visible(False)


def _as_image(ax: "Axes", pixels: Pixels, fills: np.ndarray, features: "gpd.GeoDataFrame") -> None:
    colours = np.vstack([fills, np.zeros(4)]).astype(np.float32)  # the last is for no polygon
    in_degrees = features.crs is not None and features.crs.is_geographic
    aspect = 1 / np.cos(np.radians(np.mean(pixels.extent[2:]))) if in_degrees else 1
    image = colours[pixels.polygon]
    ax.imshow(image, origin="lower", extent=pixels.extent, aspect=aspect, interpolation="none")


def pyramid_edges(people: xr.DataArray) -> tuple[np.ndarray, float]:
    """The ages between a pyramid's bars, and the usual width, which an open group is given."""
    start, end = people["age_start"].values, people["age_end"].values
    closed = (end - start)[np.isfinite(end)]
    usual = float(np.median(closed)) if closed.size else 5.0
    return np.append(start, end[-1] if np.isfinite(end[-1]) else start[-1] + usual), usual


def pyramid(ax: "Axes", people: xr.DataArray, years: Sequence[int]) -> None:
    """Bars of one area's (sex, age, year) counts in the last of ``years``; lines for the others.

    Groups of uneven width are scaled to the usual width, so that areas stay true.
    """
    edges, usual = pyramid_edges(people)
    for sex in people["sex"].values:
        side = (-1 if sex == "male" else 1) * usual / np.diff(edges)
        counts = people.sel(sex=sex)
        ax.barh(
            edges[:-1],
            side * counts.sel(year=years[-1]).values,
            np.diff(edges) * 0.9,
            align="edge",
            color=SEX_COLOURS.get(sex, PALETTE[2]),
            alpha=0.75,
            label=f"{sex.capitalize()} {years[-1]}".removeprefix("Total "),
        )
        for year, dashes in zip(years[:-1], ("-", "--", ":", "-.") * len(years), strict=False):
            ax.stairs(
                side * counts.sel(year=year).values,
                edges,
                orientation="horizontal",
                color="#1c2733",
                linestyle=dashes,
                label=str(year) if sex == people["sex"].values[-1] else None,
            )
    widest = max(map(abs, ax.get_xlim()))
    ax.set_xlim(-widest if people.sizes["sex"] == 2 else None, None)
    ax.xaxis.set_major_formatter(lambda value, _: short_number(abs(value)))
    ax.locator_params(axis="x", nbins=4)
    ax.set(xlabel="People", ylabel="Age")
