"""A printable page for each parent area: its map, its areas' paths, its pyramid and its needs."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.basis import span_of
from popcube.cube.hierarchy import aggregate, grouping, levels
from popcube.cube.schema import has_ages
from popcube.geo.boundaries import Boundaries
from popcube.geo.places import Places
from popcube.indicators.needs import read_norms
from popcube.indicators.registry import Registry, assumptions
from popcube.plain_words import by_weight
from popcube.report import findings, sketches, trust
from popcube.report.page import render
from popcube.summary.classes import classify
from popcube.summary.dataset import at_ends, summary_of
from popcube.summary.formulas import Selection

FOLDER = "profiles"
# Beyond these nobody prints them all, and they would take longer than the projection.
MOST_PARENTS, MOST_AREAS = 500, 30_000
_MOST_CHARTS, _MOST_LABELS = 30, 50
_BY_AREA = ("school_age", "teachers")


class _Parents(NamedTuple):
    """One level of parents, in memory."""

    cube: xr.Dataset
    figures: xr.Dataset
    counts: list[str]  # the figures that a profile lists


def profiled_levels(cube: xr.Dataset) -> list[str]:
    """The levels whose areas get a profile."""
    if cube.sizes["area"] > MOST_AREAS or cube.sizes["year"] < 2:
        return []
    return [name for name in levels(cube)[1:] if len(grouping(cube, name).labels) <= MOST_PARENTS]


def write_profiles(
    folder: Path, summary: Mapping[str, Any], cube: xr.Dataset, boundaries: Boundaries | None
) -> dict[str, dict[str, str]]:
    """Write the pages into a run's folder. Returns their paths there, by level and code."""
    if not (wanted := profiled_levels(cube)):
        return {}
    (folder / FOLDER).mkdir()
    cube = cube.assign(population=cube["population"].compute())
    counts, ends = _counts(cube), cube[["population"]].sel(year=list(span_of(cube)))
    areas = _figures(Places(cube), [name for name in _BY_AREA if name in counts])
    warnings = by_weight(summary["warnings"])
    names = {str(name) for name in cube["name"].values}
    named = {text: _names_in(text, names) for text in warnings["decision"]}
    shared = {
        "run": summary,
        "alarms": warnings["alarm"],
        "footing": trust.footing(cube),
        "flows": " ".join(assumptions(cube, counts)),
        "has_needs": bool(set(read_norms(cube.attrs.get("norms"))) & set(counts)),
    }
    paths: dict[str, dict[str, str]] = {}
    for level in wanted:
        summed, groups = aggregate(cube[["population"]], level), grouping(cube, level)
        parents = _Parents(summed, _figures(Places(cube, level=level), counts), counts)
        maps = _polygons(ends, boundaries, level)
        paths[level] = {}
        for number, code in enumerate(groups.labels):
            own = np.flatnonzero(groups.index == number)
            here = set(cube["name"].values[own])
            page = render(
                "profile.html",
                **shared,
                **_contents(parents, number, areas.isel(area=own), ends.isel(area=own)),
                warnings=[text for text, those in named.items() if not those or those & here],
                map=None if maps is None else _map(maps[maps[level] == code]),
                on_map={"level": level, "area": code},
            )
            # The number keeps names apart on a disk that ignores case, and in any script.
            name = re.sub("[^A-Za-z0-9]+", "-", f"{level} {number + 1} {code}")[:60].strip("-")
            paths[level][code] = f"{FOLDER}/{levels(cube).index(level)}-{name}.html"
            (folder / paths[level][code]).write_text(page, encoding="utf-8")
    return paths


def _counts(cube: xr.Dataset) -> list[str]:
    """Every count that is declared, but those over periods, which columns of years would hide."""
    return [
        name
        for name, declared in Registry(cube).available.items()
        if declared.is_count and not declared.since_last_date
    ]


def _figures(places: Places, indicators: list[str]) -> xr.Dataset:
    """The summary in memory, with ``growth`` in per cent a year over the run's span."""
    growth = f"growth:{span_of(places.areas)[0]}"
    return summary_of(places, Selection([*indicators, growth])).compute().rename({growth: "growth"})


def _names_in(warning: str, names: set[str]) -> set[str]:
    """The areas that a warning is about; none if it may be about any."""
    if re.search(r"and [\d,]+ more", warning):
        return set()
    likely = (name for name in names if len(name) > 2 and not name.isdigit() and name in warning)
    return {name for name in likely if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", warning)}


def _table_years(cube: xr.Dataset) -> list[int]:
    """The span's ends, and at most four round years between them."""
    first, last = span_of(cube)
    between = [year for year in cube["year"].values.tolist() if first < year < last]
    for step in (1, 5, 10, 20, 50, 100):
        if len(shown := [year for year in between if year % step == 0]) <= 4:
            break
    return [first, *shown, last]


def _polygons(ends: xr.Dataset, boundaries: Boundaries | None, level: str) -> pd.DataFrame | None:
    """The polygons that hold people, with their parent at ``level`` and their growth."""
    if boundaries is None or boundaries.level not in levels(ends)[: levels(ends).index(level)]:
        return None
    places = Places(ends, boundaries)
    if level not in places.labels:
        return None
    growth = at_ends(ends, boundaries)["growth"].values
    table = places.labels[[level, "name"]].assign(growth=growth, geometry=places.shapes)
    is_drawn = [shape is not None and not shape.is_empty for shape in places.shapes]
    return table[~places.empty & is_drawn]


def _map(polygons: pd.DataFrame) -> dict[str, Any] | None:
    if not np.isfinite(rates := polygons["growth"].to_numpy()).any():
        return None
    classes = classify(rates, signed=True)
    shapes = sketches.map_shapes(polygons["geometry"].to_numpy())
    names = polygons["name"].astype(str).tolist()
    fills = classes.fills(rates)
    legend = zip(classes.colours, classes.edges[:-1], classes.edges[1:], strict=True)
    return {
        "shapes": list(zip(shapes, names, fills, strict=True)),
        "labels": sketches.labels_that_fit(shapes, names) if len(names) <= _MOST_LABELS else [],
        "legend": [entry for entry in legend if entry[0] in fills],
    }


def _contents(
    parents: _Parents, number: int, areas: xr.Dataset, ends: xr.Dataset
) -> dict[str, Any]:
    parent, figures = parents.cube.isel(area=[number]), parents.figures.isel(area=[number])
    span, shown = span_of(parent), figures.sel(year=_table_years(parent))
    largest = np.argsort(-areas["population"].values[:, -1], kind="stable")
    by_area = [name for name in _BY_AREA if name in areas]
    pyramid = parent["population"].sel(year=list(span))[0]
    return {
        "title": parent["name"].item(),
        "span": span,
        "years": parent["year"].values[[0, -1]],
        "interval": figures.attrs.get("interval"),
        "results": findings.main_results(parent.sel(year=list(span)), ends),
        "to_check": findings.to_check(ends),
        "pyramid": sketches.pyramid_chart(pyramid) if has_ages(parent) else None,
        "whole": _row(figures, 0, span[0], [], chart=True),
        "table_years": shown["year"].values.tolist(),
        "table": [
            (shown[name].attrs["long_name"], shown[name].values[0], _bounds(shown, name, 0))
            for name in parents.counts
        ],
        "by_area": [areas[name].attrs["long_name"] for name in by_area],
        "areas": [
            _row(areas, area, span[0], by_area, chart=i < _MOST_CHARTS)
            for i, area in enumerate(largest)
        ],
        "boxes": sketches.BOXES,
    }


def _bounds(figures: xr.Dataset, name: str, area: int) -> np.ndarray | None:
    """An area's bounds on (lower and upper, year), if the count has them."""
    if f"{name}_lower" not in figures:
        return None
    return np.stack([figures.variables[f"{name}_{x}"].values[area] for x in ("lower", "upper")])


def _row(
    figures: xr.Dataset, area: int, first: int, more: list[str], *, chart: bool
) -> dict[str, Any]:
    held = figures.variables
    years, totals = held["year"].values, held["population"].values[area]
    start, bounds = int(np.searchsorted(years, first)), _bounds(figures, "population", area)
    return {
        "name": held["name"].values[area],
        "totals": totals[[start, -1]],
        "growth": held["growth"].values[area, -1],
        "bounds": None if bounds is None else bounds[:, -1].tolist(),
        "more": [held[name].values[area, [start, -1]] for name in more],
        "chart": sketches.path_chart(years, totals, bounds, start) if chart else None,
    }
