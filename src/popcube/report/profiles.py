"""A printable page for each parent area: its map, its areas' paths, its pyramid and its needs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.basis import span_of
from popcube.cube.hierarchy import area_totals, grouping, levels
from popcube.cube.schema import has_ages
from popcube.evaluation.intervals import interval
from popcube.exports.styles import class_edges
from popcube.geo.boundaries import Boundaries
from popcube.geo.join import on_polygons
from popcube.indicators.formulas import at_level, available, indicator_set
from popcube.indicators.needs import read_norms
from popcube.report import findings, sketches
from popcube.report.page import render
from popcube.report.plots import class_colours
from popcube.report.run_figures import yearly_growth

FOLDER = "profiles"
# Beyond these nobody prints them all, and they would take longer than the projection.
MOST_PARENTS, MOST_AREAS = 500, 30_000
_MOST_CHARTS, _MOST_LABELS = 30, 50
_AGE_GROUPS = (
    "population",
    "under_5",
    "school_age",
    "youth",
    "women_15_49",
    "working_age",
    "older",
)
_BY_AREA = ("school_age", "teachers")


@dataclass(frozen=True)
class _Level:
    """The areas of one level, in memory."""

    cube: xr.Dataset
    totals: np.ndarray  # (area, year)
    bounds: np.ndarray | None  # (area, lower and upper, year)
    indicators: dict[str, xr.DataArray]  # in the years that tables show
    growth: np.ndarray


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
    cube = cube[[name for name in ("population", "population_draws") if name in cube]].compute()
    areas = _level(cube, None)
    paths: dict[str, dict[str, str]] = {}
    for level in wanted:
        parents, groups = _level(cube, level), grouping(cube, level)
        maps = _polygons(cube, boundaries, level)
        paths[level] = {}
        for number, code in enumerate(groups.labels):
            own = np.flatnonzero(groups.index == number)
            drawn = None if maps is None else maps[maps[level] == code]
            page = _page(summary, parents, number, areas, own, drawn)
            # The number keeps names apart on a disk that ignores case, and in any script.
            name = re.sub("[^A-Za-z0-9]+", "-", f"{level} {number + 1} {code}")[:60].strip("-")
            paths[level][code] = f"{FOLDER}/{levels(cube).index(level)}-{name}.html"
            (folder / paths[level][code]).write_text(page, encoding="utf-8")
    return paths


def _level(cube: xr.Dataset, level: str | None) -> _Level:
    summed = at_level(cube[["population"]], level)
    found = interval(cube, level=level)
    bounds = None if found is None else np.stack([found["lower"], found["upper"]], axis=1)
    offered = available(summed)
    names = [n for n in (*_AGE_GROUPS, *read_norms(cube.attrs.get("norms"))) if n in offered]
    return _Level(
        summed if found is None else summed.assign_attrs(interval=found.attrs),
        area_totals(summed),
        bounds,
        indicator_set(summed.sel(year=_table_years(cube)), names),
        yearly_growth(summed.sel(year=list(span_of(cube)))),
    )


def _table_years(cube: xr.Dataset) -> list[int]:
    """The span's ends, and at most four round years between them."""
    first, last = span_of(cube)
    between = [year for year in cube["year"].values.tolist() if first < year < last]
    for step in (1, 5, 10, 20, 50, 100):
        if len(shown := [year for year in between if year % step == 0]) <= 4:
            break
    return [first, *shown, last]


def _polygons(cube: xr.Dataset, boundaries: Boundaries | None, level: str) -> pd.DataFrame | None:
    """The polygons that hold people, with their parent at ``level`` and their growth."""
    if boundaries is None or boundaries.level not in levels(cube)[: levels(cube).index(level)]:
        return None
    ends = cube[["population"]].sel(year=list(span_of(cube)))
    placed, features = on_polygons(ends, boundaries)
    if level not in placed.coords:
        return None
    shapes = features.geometry.reindex(placed["area"].values)
    columns = {level: placed[level].values, "name": placed["name"].values}
    table = pd.DataFrame(
        {**columns, "growth": yearly_growth(placed), "geometry": shapes.to_numpy()}
    )
    return table[(shapes.notna() & ~shapes.is_empty).to_numpy()]


def _map(polygons: pd.DataFrame | None) -> dict[str, Any] | None:
    from matplotlib.colors import to_hex

    if polygons is None or not np.isfinite(rates := polygons["growth"].to_numpy()).any():
        return None
    edges = class_edges(rates[np.isfinite(rates)], np.array([0.25, 0.5, 0.75]), 0)
    colours = [to_hex(colour) for colour in class_colours(edges, 0)]
    classes = np.clip(np.searchsorted(edges, rates, "right") - 1, 0, len(colours) - 1)
    fills = np.where(np.isfinite(rates), np.array(colours)[classes], "#d9d9d9")
    shapes = sketches.map_shapes(polygons["geometry"].to_numpy())
    names = polygons["name"].astype(str).tolist()
    return {
        "shapes": list(zip(shapes, names, fills, strict=True)),
        "labels": sketches.labels_that_fit(shapes, names) if len(names) <= _MOST_LABELS else [],
        "legend": list(zip(colours, edges[:-1], edges[1:], strict=True)),
    }


def _page(
    summary: Mapping[str, Any],
    parents: _Level,
    number: int,
    areas: _Level,
    own: np.ndarray,
    polygons: pd.DataFrame | None,
) -> str:
    parent, span = parents.cube.isel(area=[number]), span_of(parents.cube)
    ends = areas.cube.isel(area=own).sel(year=list(span))
    largest = own[np.argsort(-areas.totals[own, -1], kind="stable")]
    by_area = [areas.indicators[name] for name in _BY_AREA if name in areas.indicators]
    pyramid = parent["population"].sel(year=list(span))[0]
    return render(
        "profile.html",
        title=parent["name"].item(),
        run=summary,
        span=span,
        years=parent["year"].values[[0, -1]],
        interval=parent.attrs.get("interval"),
        results=findings.main_results(parent.sel(year=list(span)), ends),
        to_check=findings.to_check(ends),
        map=_map(polygons),
        pyramid=sketches.pyramid_chart(pyramid) if has_ages(parent) else None,
        whole=_row(parents, number, [], chart=True),
        table_years=_table_years(parent),
        table={v.attrs["long_name"]: v.values[number] for v in parents.indicators.values()},
        by_area=[values.attrs["long_name"] for values in by_area],
        areas=[_row(areas, a, by_area, chart=i < _MOST_CHARTS) for i, a in enumerate(largest)],
        boxes={"path": sketches.PATH_BOX, "pyramid": sketches.PYRAMID_BOX, "map": sketches.MAP_BOX},
    )


def _row(level: _Level, area: int, more: list[xr.DataArray], *, chart: bool) -> dict[str, Any]:
    years, totals = level.cube["year"].values, level.totals[area]
    start = int(np.searchsorted(years, span_of(level.cube)[0]))
    bounds = None if level.bounds is None else level.bounds[area]
    return {
        "name": level.cube["name"].values[area],
        "totals": totals[[start, -1]],
        "growth": "–" if np.isnan(level.growth[area]) else f"{level.growth[area]:+z.1f}%",
        "bounds": None if bounds is None else bounds[:, -1].tolist(),
        "more": [values.values[area, [0, -1]] for values in more],
        "chart": sketches.path_chart(years, totals, bounds, start) if chart else None,
    }
