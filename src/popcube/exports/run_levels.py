"""What a run's files hold of one scenario at one level: its areas, and their polygons."""

from collections.abc import Callable, Collection, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import xarray as xr

from popcube.cube.basis import span_of
from popcube.cube.blocks import Arrays
from popcube.cube.variables import additive_variables
from popcube.exports.columns import column_summary, indicator_name
from popcube.exports.frames import as_table
from popcube.exports.layouts import Rows, Table
from popcube.geo.boundaries import Boundaries
from popcube.geo.join import measured_land
from popcube.geo.places import Places, drawn_levels, merged_names
from popcube.indicators.registry import Registry
from popcube.indicators.stored import own_variables
from popcube.summary.dataset import Levels
from popcube.summary.formulas import Selection

INCLUDES = "includes"
_LARGEST_NARROW = 2**31 // 8  # with room for an upper bound, which may be several times its count
Taker = Callable[[slice, Arrays], Any]  # of a block of a summary


class Level(NamedTuple):
    """The rows of a level, and their summary."""

    places: Places
    rows: Rows
    summary: xr.Dataset
    in_full: list[Any]  # the variables of the full files; the slim ones add density and growth


def areas_and_polygons(
    sums: Levels,
    level: str,
    boundaries: Boundaries | None,
    indicators: Sequence[str],
    outputs: Collection[str],
) -> tuple[Level, Level | None]:
    """They have one summary where each polygon is one area, as is usual."""
    cube, drawn, km2 = next(iter(sums.values())), None, None
    # From the top down, as no area outnumbers its parent, and the lowest level is on disk.
    above = list(sums.values())[list(sums).index(level) :]
    integers = np.int32 if any(map(_fits_32_bits, reversed(above))) else np.int64
    if boundaries and level in drawn_levels(cube, boundaries) and {"layers", "slim"} & {*outputs}:
        places = Places(cube, boundaries, level, summed=sums[level])
        merged = merged_names(places).map("; ".join).reindex(places.labels.index)
        remarks = {INCLUDES: pa.array(merged, pa.string())} if merged.notna().any() else {}
        labels = as_table(places.labels.reset_index())
        rows = Rows(labels, places.empty, places.shapes, remarks, integers)
        drawn = Level(places, rows, *_summary(places, indicators, outputs))
    shared = drawn[2:] if drawn and drawn.places.routes and drawn.places.are_areas else None
    if boundaries and not shared:
        km2 = measured_land(cube, boundaries, level)
    places = Places(cube, None, level, summed=sums[level], km2=km2)
    rows = Rows(as_table(places.labels.reset_index()), places.empty, integers=integers)
    return Level(places, rows, *shared or _summary(places, indicators, outputs)), drawn


def _summary(
    places: Places, indicators: Sequence[str], outputs: Collection[str]
) -> tuple[xr.Dataset, list[Any]]:
    """A scenario without HIV, say, leaves out its indicators. Stored variables come anyway."""
    registry, own = Registry(places.areas, land=places.land), own_variables(places.areas)
    asked = [registry.find(n)[0] for n in indicators if registry.gives(n) and n not in own]
    usual = ("density", "growth", f"growth:{span_of(places.areas)[0]}") * ("slim" in outputs)
    extra = [name for name in usual if registry.gives(name) and name not in asked]
    is_full = "layers" in outputs or "tables" in outputs
    selection = Selection([*asked, *extra], bounds=is_full or ["population"])
    summary = column_summary(places, selection, cells=is_full)
    return summary, [name for name in summary if name not in {*map(indicator_name, extra)}]


def _fits_32_bits(cube: xr.Dataset) -> bool:
    """ArcGIS takes wider integers for reals."""
    counts = [
        cube[name] for name in additive_variables(cube, "area") if cube[name].dtype.kind != "f"
    ]
    totals = (each.sum({"sex", "age"} & set(each.dims), dtype=float) for each in counts)
    return all(abs(each).max() <= _LARGEST_NARROW for each in totals)


def taker(table: Table, *steps: Callable[[Any], Any]) -> Taker:
    """Lay a block out, and pass it through each of ``steps``."""
    return lambda *block: reduce(lambda rows, step: step(rows), steps, table.block(*block))
