"""Join a source of age structure, area totals and controls into one lazy cube."""

import math
import uuid
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.record import Notes, record
from popcube.cube.schema import DIMS, check_counts
from popcube.cube.time import decimal_years
from popcube.cube.variables import count_variable, without_dimension
from popcube.errors import InputError
from popcube.kernels.interpolation import between_anchors
from popcube.kernels.rounding import round_controlled
from popcube.methods.controls.reconcile import Control
from popcube.methods.controls.tables import cell_names
from popcube.methods.engine.blocks import AreaBlock, Margin, block_edges
from popcube.methods.engine.parts import Censuses, Request, Structure
from popcube.store import layout

COMPILE_FROM = 2_000_000  # cells; below this NumPy is done before Numba has started
BLOCK_CELLS = 40_000_000  # a group of areas with more is formed a few years at a time
_ROUNDING_RUN = 4096  # areas rounded together where no control groups them


def censuses_of(cube: xr.Dataset, request: Request) -> Censuses:
    """Read the censuses into memory. They are small beside the projection."""
    counts = np.asarray(cube["population"].values)
    check_counts(cube, counts)
    times, targets = decimal_years(cube["date"].values), decimal_years(request.dates)
    return Censuses(cube, counts, times, targets, Notes(), request.controls.by_age is not None)


def combine(
    censuses: Censuses, request: Request, structure: Structure, totals: np.ndarray | None = None
) -> xr.Dataset:
    """The launch census and the years asked for, fitted and rounded when they are computed.

    ``totals`` (area, target) replace the structure's own. Controls scale either.
    """
    cube = censuses.cube
    years = np.append(request.years, cube["year"].values[-1]).astype(np.int64)
    dates = np.append(request.dates, cube["date"].values[-1])
    order = np.argsort(years)
    population = _population(censuses, request, structure, totals, np.argsort(order)[:-1])
    projected = without_dimension(cube, "year").assign_coords(
        year=years[order], date=("year", dates[order])
    )
    projected["population"] = count_variable(DIMS, population, "population")
    projected.attrs["controls"] = request.controls.describe()
    return record(record(projected, **asdict(censuses.notes)), **asdict(request.controls.notes))


def _population(
    censuses: Censuses,
    request: Request,
    structure: Structure,
    totals: np.ndarray | None,
    slots: np.ndarray,
) -> Any:
    import dask.array as da
    from dask.task_spec import Task

    cube, controls = censuses.cube, request.controls
    shape = (*censuses.counts.shape[:3], len(slots) + 1)
    runs = np.arange(shape[0]) // _ROUNDING_RUN
    group = controls.coarsest.groups.index if controls.coarsest else runs
    launch = _launch(censuses, runs, whole=not request.fractional)
    scaled_to = controls.totals or (controls.by_age if totals is not None else None)
    lower, weight = between_anchors(structure.times, censuses.targets)
    areas, cells = np.asarray(cube["area"].values, dtype=object), cell_names(cube)

    area_edges = block_edges(group, layout.area_chunk(shape))
    years_at_once = max(1, BLOCK_CELLS // (np.diff(area_edges).max() * len(cells)))
    year_edges = np.append(np.arange(0, shape[3], years_at_once), shape[3])
    name, graph = f"project-{uuid.uuid4().hex}", {}
    for i, (start, stop) in enumerate(pairwise(area_edges)):
        rows = slice(start, stop)
        local = np.unique(group[rows], return_inverse=True)[1]
        for j, (first, last) in enumerate(pairwise(year_edges)):
            years = slice(*np.searchsorted(slots, (first, last)))
            block = AreaBlock(
                anchors=structure.anchors,
                inputs=tuple(array[rows] for array in structure.inputs),
                lower=lower[years],
                weight=weight[years],
                group=local,
                totals=None if totals is None else totals[rows, years],
                by_age=_margin(controls.by_age, rows, years, summed=False),
                sums=_margin(scaled_to, rows, years, summed=True),
                nested=bool(controls.by_age and controls.totals),
                launch=launch[rows],
                slots=slots[years] - first,
                width=last - first,
                rounding=None if request.fractional else request.rounding,
                spare_seed=request.spare_seed,
                compiled=math.prod(shape) >= COMPILE_FROM,
                areas=areas[rows],
                years=request.years[years],
                cells=cells,
            )
            graph[name, i, 0, 0, j] = Task((name, i, 0, 0, j), block)
    chunks = (np.diff(area_edges), [shape[1]], [shape[2]], np.diff(year_edges))
    meta = np.empty((0, 0, 0, 0), np.float64 if request.fractional else np.int32)
    return da.Array(graph, name, tuple(tuple(map(int, sizes)) for sizes in chunks), meta=meta)


def _margin(control: Control | None, rows: slice, years: slice, *, summed: bool) -> Margin | None:
    if control is None:
        return None
    # Groups are numbered as they first appear and none spans blocks, so a block's are a range.
    index = control.groups.index[rows]
    first, last = index.min(), index.max() + 1
    values = control.values[first:last, years]
    names = [control.name_of(group) for group in range(first, last)]
    totals = values.sum(-1) if summed and control.by_age else values
    return Margin(index - first, totals, names, control.file)


def _launch(censuses: Censuses, runs: np.ndarray, *, whole: bool) -> np.ndarray:
    launch = censuses.counts[..., -1]
    if whole and launch.max() >= 2**31:
        raise InputError(f"a census cell holds {launch.max():.3g} people", fix="Use --fractional")
    if not whole or launch.dtype.kind != "f" or (launch == np.rint(launch)).all():
        return launch
    rounded = round_controlled(launch.reshape(len(launch), 1, -1), runs).reshape(launch.shape)
    censuses.notes.steps.append(
        "Rounded the launch census to whole persons, which changes its total by "
        f"{rounded.sum() - launch.sum():+.1f}."
    )
    return rounded
