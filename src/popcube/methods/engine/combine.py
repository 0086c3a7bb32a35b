"""Join a source of age structure, area totals and controls into one lazy cube."""

import math
import uuid
from dataclasses import asdict
from functools import partial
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
from popcube.methods.controls.control import Control
from popcube.methods.controls.tables import cell_names
from popcube.methods.engine.blocks import AreaBlock, Margin, block_edges
from popcube.methods.engine.large_groups import in_runs
from popcube.methods.engine.parts import Censuses, Request, Structure
from popcube.store import layout

COMPILE_FROM = 2_000_000  # cells; below this NumPy is done before Numba has started
BLOCK_CELLS = 40_000_000  # a group of areas with more is formed a few years at a time
LAZY_FROM = 20_000_000  # cells; smaller censuses are quicker to hold than to read again
_ROUNDING_RUN = 4096  # areas rounded together where no control groups them


def censuses_of(cube: xr.Dataset, request: Request, *, lazy: bool = False) -> Censuses:
    """The censuses, checked. With ``lazy``, large stored ones are left to be read by blocks."""
    people = cube["population"]
    counts = people.data if lazy and people.chunks and people.size >= LAZY_FROM else people.values
    times, targets = decimal_years(cube["date"].values), decimal_years(request.dates)
    censuses = Censuses(cube, counts, times, targets, Notes(), request.controls.by_age is not None)
    for rows, block in () if censuses.survey.is_valid else censuses.blocks():
        check_counts(cube.isel(area=rows), block)
    return censuses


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
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import Task

    cube, integer = censuses.cube, not request.fractional
    controls = in_runs(request.controls, structure, totals, censuses.targets, integer=integer)
    shape = (*censuses.counts.shape[:3], len(slots) + 1)
    runs = np.arange(shape[0]) // _ROUNDING_RUN
    group = controls.coarsest.groups.index if controls.coarsest else runs
    scaled_to = controls.totals or (controls.by_age if totals is not None else None)
    lower, weight = between_anchors(structure.times, censuses.targets)
    areas, cells = np.asarray(cube["area"].values, dtype=object), cell_names(cube)

    area_edges = block_edges(group, layout.area_chunk(shape))
    years_at_once = max(1, BLOCK_CELLS // (np.diff(area_edges).max() * len(cells)))
    year_edges = np.append(np.arange(0, shape[3], years_at_once), shape[3])
    name, graph = f"project-{uuid.uuid4().hex}", {}
    launch = _launch(censuses, integer=integer)
    arrays = [_in_blocks(array, area_edges) for array in (launch, *structure.inputs)]
    for i, (start, stop) in enumerate(pairwise(area_edges)):
        rows = slice(start, stop)
        local = np.unique(group[rows], return_inverse=True)[1]
        read = [_block_of(array, i, rows) for array in arrays]
        for j, (first, last) in enumerate(pairwise(year_edges)):
            years = slice(*np.searchsorted(slots, (first, last)))
            block = partial(
                AreaBlock,
                anchors=structure.anchors,
                lower=lower[years],
                weight=weight[years],
                group=local,
                totals=None if totals is None else totals[rows, years],
                by_age=_margin(controls.by_age, rows, years, summed=False),
                sums=_margin(scaled_to, rows, years, summed=True),
                nested=bool(controls.by_age and controls.totals),
                slots=slots[years] - first,
                width=last - first,
                rounding=None if request.fractional else request.rounding,
                spare_seed=request.spare_seed,
                compiled=math.prod(shape) >= COMPILE_FROM,
                areas=areas[rows],
                years=request.years[years],
                cells=cells,
            )
            graph[name, i, 0, 0, j] = Task((name, i, 0, 0, j), _formed, block, *read)
    chunks = (np.diff(area_edges), [shape[1]], [shape[2]], np.diff(year_edges))
    meta = np.empty((0, 0, 0, 0), np.float64 if request.fractional else np.int32)
    lazy = [array for array in arrays if not isinstance(array, np.ndarray)]
    layers = HighLevelGraph.from_collections(name, graph, dependencies=lazy)
    return da.Array(layers, name, tuple(tuple(map(int, sizes)) for sizes in chunks), meta=meta)


def _formed(block: partial[AreaBlock], launch: np.ndarray, *inputs: np.ndarray) -> np.ndarray:
    return block(launch=launch, inputs=inputs)()


def _in_blocks(array: Any, edges: np.ndarray) -> Any:
    if isinstance(array, np.ndarray):
        return array
    return array.rechunk((tuple(np.diff(edges).tolist()), *array.shape[1:]))


def _block_of(array: Any, number: int, rows: slice) -> Any:
    """A task's rows of an array: the rows themselves, or the chunk that will hold them."""
    from dask.task_spec import TaskRef

    if isinstance(array, np.ndarray):
        return array[rows]
    return TaskRef((array.name, number, *[0] * (array.ndim - 1)))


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


def _launch(censuses: Censuses, *, integer: bool) -> Any:
    launch = censuses.counts[..., -1]
    if not integer:
        return launch
    if censuses.survey.largest >= 2**31:
        cause = f"a census cell holds {censuses.survey.largest:.3g} people"
        raise InputError(cause, fix="Use --fractional")
    if not censuses.survey.has_fractions:
        return launch
    runs = np.add.reduceat(censuses.totals[:, -1], np.arange(0, len(launch), _ROUNDING_RUN))
    change = (np.floor(runs + 0.5) - runs).sum()
    censuses.notes.steps.append(
        f"Rounded the launch census to whole persons, which changes its total by {change:+.1f}."
    )
    if isinstance(launch, np.ndarray):
        return _rounded(launch)
    in_runs = launch.rechunk((_ROUNDING_RUN, -1, -1))
    return in_runs.map_blocks(_rounded, meta=np.empty((0, 0, 0), np.int64))


def _rounded(launch: np.ndarray) -> np.ndarray:
    runs = np.arange(len(launch)) // _ROUNDING_RUN
    return round_controlled(launch.reshape(len(launch), 1, -1), runs).reshape(launch.shape)
