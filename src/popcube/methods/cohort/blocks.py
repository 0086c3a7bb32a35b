"""Run the model on blocks of areas: at once for one block, and as Dask tasks for more."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from popcube.cube.hierarchy import grouping
from popcube.methods.cohort.accounts import (
    EVENTS,
    FLOWS,
    MEASURES,
    Accounts,
    close_accounts,
    warn_of_stranded,
)
from popcube.methods.cohort.first_pass import blocks_of, with_country_sums
from popcube.methods.cohort.grid import ModelGrid
from popcube.methods.cohort.model import Model, StateLayer, StepRates
from popcube.methods.cohort.results import Results, results_at
from popcube.methods.cohort.tables import Context
from popcube.methods.engine.parts import Censuses, Request


@dataclass(frozen=True)
class Block:
    """Some of the cube's areas, with the model of the areas that they are or lie in."""

    rows: np.ndarray
    launch: Any  # (area, sex, age); like the model's census, it may be lazy
    model: Model
    parent: np.ndarray  # (area,): its row in the model
    members: np.ndarray | None  # areas in each of the model's, if it runs on a higher level
    firsts: np.ndarray  # the model's first age in each of the cube's groups
    times: np.ndarray  # the launch, then the targets

    def results(
        self,
        schedule: Iterable[StepRates] | None = None,
        layer: StateLayer | None = None,
        *,
        measured: bool = True,
    ) -> Results:
        grid = ModelGrid(self.firsts, self.parent, None)
        if self.members is not None:
            launch, summed = np.asarray(self.launch), np.asarray(self.model.census)
            grid = ModelGrid.of(self.firsts, self.parent, launch, summed, self.members)
        schedule = schedule or self.model.schedule(self.times[-1])
        return results_at(self.model, grid, self.times, schedule, layer, measured=measured)


def split(
    censuses: Censuses, model: Model, context: Context, blocks: Iterable[np.ndarray]
) -> Iterator[Block]:
    """A block for each run of the cube's rows."""
    cube = censuses.cube
    parent = grouping(cube, context.cube.attrs["levels"][0]).index
    members = np.bincount(parent) if model.areas < len(parent) else None
    firsts, times = (
        cube["age_start"].values // model.step,
        np.append(model.launch, censuses.targets),
    )
    for rows in blocks:
        used, local = np.unique(parent[rows], return_inverse=True)
        launch = censuses.counts[rows[0] : rows[-1] + 1, ..., -1]
        own = model if len(used) == model.areas else model.of_areas(used)
        sizes = None if members is None else members[used]
        yield Block(rows, launch, own, local, sizes, firsts, times)


def accounts_by_blocks(
    censuses: Censuses, request: Request, model: Model, context: Context
) -> Accounts:
    """The accounts of all areas."""
    runs, integer = list(blocks_of(len(censuses.counts))), not request.fractional
    if len(runs) == 1:
        [block] = split(censuses, model, context, runs)
        results = block.results()
        warn_of_stranded(context, results.stranded)
        return close_accounts(results, block.rows, block.parent, integer=integer)

    import dask

    model = with_country_sums(model, censuses.targets[-1])
    blocks = list(split(censuses, model, context, runs))
    before = np.zeros((len(blocks), len(blocks[0].times)))
    if model.ties_areas:
        migrants, stranded = zip(*dask.compute(*(_task(_moved, b) for b in blocks)), strict=True)
        before[1:] = np.cumsum(migrants, axis=0)[:-1]
        warn_of_stranded(context, sum(stranded))
    # The cells have tasks of their own, at the cost of a second run. The small variables are stored
    # many blocks at a time, and a shared task would keep all those blocks' cells in memory.
    cells, rest = (
        [
            _task(partial(_accounts, of_cells, integer=integer, migrants_before=migrants), block)
            for block, migrants in zip(blocks, before, strict=True)
        ]
        for of_cells in (True, False)
    )
    return _lazy_accounts(cells, rest, blocks, integer=integer)


def _moved(block: Block) -> tuple[np.ndarray, float]:
    results = block.results(measured=False)
    return results.events["net_migrants"].sum(1), results.stranded


def _accounts(of_cells: bool, block: Block, **options: Any) -> Accounts:
    accounts = close_accounts(
        block.results(measured=not of_cells), block.rows, block.parent, **options
    )
    return {name: values for name, values in accounts.items() if (name == "cells") == of_cells}


def _task(function: Any, block: Block) -> Any:
    """Dask is handed the counts apart from the block, so that it reads any that are lazy."""
    import dask

    bare = replace(block, launch=None, model=replace(block.model, census=None))
    return dask.delayed(partial(_with_counts, function, bare))(block.launch, block.model.census)


def _with_counts(function: Any, bare: Block, launch: np.ndarray, census: np.ndarray) -> Any:
    return function(replace(bare, launch=launch, model=replace(bare.model, census=census)))


def _lazy_accounts(
    cells: list[Any], rest: list[Any], blocks: list[Block], *, integer: bool
) -> Accounts:
    import dask.array as da

    dates, counted = len(blocks[0].times), np.int64 if integer else np.float64
    layouts: dict[str, tuple[tuple[int, ...], type]] = {
        "cells": ((dates - 1, *blocks[0].launch.shape[1:]), np.float64),
        **dict.fromkeys(["booked", *EVENTS], ((dates,), counted)),
        **dict.fromkeys([*MEASURES, *FLOWS, "youngest"], ((dates,), np.float64)),
    }
    return {
        name: da.concatenate(
            [
                da.from_delayed(task[name], (len(block.rows), *shape), dtype)
                for task, block in zip(cells if name == "cells" else rest, blocks, strict=True)
            ]
        )
        for name, (shape, dtype) in layouts.items()
    }
