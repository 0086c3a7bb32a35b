"""A map or a pyramid of a cube in one call."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from popcube.api.export import to_geodataframe
from popcube.api.inputs import Source, cube_of
from popcube.cube.hierarchy import aggregate, levels
from popcube.cube.schema import TOTAL
from popcube.cube.time import parse_years
from popcube.errors import InputError, choose_from, listing, sentences
from popcube.exports.columns import indicator_name
from popcube.report.plots import choropleth, pyramid

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_map(
    cube: Source,
    indicator: str = "population",
    *,
    year: int | None = None,
    level: str | None = None,
    boundaries: Any = None,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """Map an indicator in one year.

    Parameters
    ----------
    cube
        A cube, or the path of a store, a run's folder or a table.
    indicator
        A name from docs/indicators.md, or an age range such as ``"ages:6-13"``.
    year
        The default is the last.
    level
        The level of areas. The default is the lowest.
    boundaries
        The areas' polygons, as a file or a GeoDataFrame. A run's cube finds its own.
    ax
        The Matplotlib axes to draw on. The default is a new figure.
    **options
        Further options of ``to_geodataframe``, such as ``onto``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import popcube
    >>> census, polygons = popcube.example("census.csv"), popcube.example("districts.geojson")
    >>> popcube.plot_map(census, "median_age", boundaries=polygons).figure.savefig("map.png")
    """
    data = cube_of(cube)
    (year,) = _years(data, year, default=[-1])
    frame = to_geodataframe(
        cube,
        boundaries=boundaries,
        level=level,
        years=year,
        indicators=[indicator],
        layout="yearly",
        cells=False,
        **options,
    )
    column = indicator_name(indicator.strip().lower())
    about = frame.attrs["columns"][column]
    ax = ax or _new_axes((7, 7))
    choropleth(ax, frame, frame[column].astype(float))
    _title(ax, f"{about}, {year}", frame.attrs["notice"])
    return ax


def plot_pyramid(
    cube: Source,
    area: str | None = None,
    *,
    years: str | int | list[int] | None = None,
    level: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the people of one area by age and sex.

    Parameters
    ----------
    cube
        A cube, or the path of a store, a run's folder or a table.
    area
        A code or a name, at any level. The default is the whole country.
    years
        The last is drawn as bars and the others as lines. The default is the first and the last.
    level
        Where to look for ``area``, if its name occurs at several levels.
    ax
        The Matplotlib axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import popcube
    >>> popcube.plot_pyramid(popcube.example("census.csv"), "Halemba").get_title()
    'Halemba'
    """
    data = cube_of(cube)
    shown = _years(data, years, default=[0, -1])
    people = _area(data[["population"]].sel(year=shown), area, level).compute()
    ax = ax or _new_axes((6, 4.5))
    pyramid(ax, people, shown)
    ax.legend(frameon=False)
    _title(ax, people["name"].item(), sentences(*map(data.attrs.get, ("notice", "caveat"))))
    return ax


def _years(cube: xr.Dataset, years: Any, *, default: list[int]) -> list[int]:
    held = cube["year"].values.tolist()
    wanted = parse_years([held[i] for i in default] if years is None else years)
    if absent := [year for year in wanted if year not in held]:
        raise InputError(
            f"the cube has no year {listing(absent)}", fix=f"It has {listing(held, 40)}"
        )
    return wanted


def _area(cube: xr.Dataset, area: str | None, level: str | None) -> xr.DataArray:
    if area is None:
        return aggregate(cube, TOTAL)["population"][0]
    searched = [aggregate(cube, name) for name in ([level] if level else levels(cube))]
    for label in ("area", "name"):
        for summed in searched:
            found = np.flatnonzero(summed[label].values == area)
            if len(found) > 1:
                fix = f"Give one of their codes: {listing(summed['area'].values[found])}"
                raise InputError(f"several areas are called {area!r}", fix=fix)
            if len(found):
                return summed["population"][found[0]]
    names = [name for summed in searched for name in summed["name"].values]
    raise InputError(f"the cube has no area {area!r}", fix=choose_from(area, names))


def _new_axes(size: tuple[float, float]) -> "Axes":
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _title(ax: "Axes", title: str, notice: str | None) -> None:
    ax.set_title(title, parse_math=False, pad=18 if notice else None)
    if notice:
        ax.text(
            0.5,
            1.01,
            notice,
            transform=ax.transAxes,
            ha="center",
            size=7,
            parse_math=False,
            wrap=True,
        )
