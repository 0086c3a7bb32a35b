"""Set the level of rates so that they meet the counts that an office has."""

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.blocks import arrays_of
from popcube.cube.hierarchy import grouping
from popcube.cube.record import Notes
from popcube.errors import listing
from popcube.indicators.rate_factors import between_years, rows_by_cell, yearly_factor
from popcube.indicators.rate_tables import place_levels, refuse
from popcube.indicators.rates import Factor, Rates
from popcube.kernels.groups import divide
from popcube.plain_words import Explained
from popcube.preparation.headcounts import Cells, Headcounts

_MOST_ROUNDS = 300
_OVERCOUNT = 1.1  # registers often hold a few more than a census, and graduated ages are estimates


def level_of_counts(
    rates: Rates,
    rows: pd.DataFrame,
    covers: np.ndarray,
    cube: xr.Dataset,
    census: xr.Dataset,
    notes: Notes,
) -> Factor:
    """What each area's rates must be multiplied by to meet the counts; NaN where none holds it."""
    _check_rows(rows, cube)
    dated, factors = np.unique(rows["year"]), []
    for year in dated.astype(int):
        at = (rows["year"] == year).to_numpy()
        people = _people(cube, census, year)
        held, pattern = _by_group(rates, people, cube.indexes["year"].get_loc(year))
        by_level = _rows_by_level(rows[at], covers[at], cube)
        factor = _raked(held * pattern, by_level, rows["count"].to_numpy()[at])
        factors.append(np.where((by_level < at.sum()).any(0), factor, np.nan))
        sums = {
            "met": _sums(by_level, held * pattern * factor, at.sum()),
            "eligible": _sums(by_level, held * (pattern > 0), at.sum()),
            "residents": _residents(rows[at], people, cube),
        }
        notes.warnings += _judged(rows[at].assign(**sums), rates.title)
    values = between_years(np.stack(factors, -1), dated)
    return yearly_factor(values, np.arange(len(values)), dated, cube)


def _check_rows(rows: pd.DataFrame, cube: xr.Dataset) -> None:
    years, edges = cube["year"].values, Cells.of(cube).edges
    fix = f"Date the count to one of its years: {listing(years)}"
    refuse(rows, ~rows["year"].isin(years), "the projection does not hold this year", fix)
    beyond = (rows["age"] != "") & ((rows["start"] < edges[0]) | (rows["end"] > edges[-1]))
    refuse(rows, beyond, "the projection holds only some of these ages", "Count those that it has")


def _people(cube: xr.Dataset, census: xr.Dataset, year: int) -> Headcounts:
    cells = Cells.of(cube)
    is_alike = Cells.of(census) == cells and census.indexes["area"].equals(cube.indexes["area"])
    source = census if is_alike and year == cube.attrs.get("launch_year") else cube
    counts = arrays_of(source.sel(year=[year]), ["population"])["population"]
    return Headcounts(np.asarray(counts, cube["population"].dtype), cells)


def _by_group(rates: Rates, people: Headcounts, position: int) -> tuple[np.ndarray, np.ndarray]:
    """The people on (area, group), and their rates in the cube's year at ``position``."""
    (shares, pattern), every = rates.factors, slice(None)
    held = [people.people(*group) * shares.of(at, every) for at, group in enumerate(rates.groups)]
    year = 0 if pattern.weights is None else position
    own = [pattern.of(at, every)[:, year] for at in range(len(held))]
    return np.hstack(held), np.column_stack(own)


def _rows_by_level(rows: pd.DataFrame, covers: np.ndarray, cube: xr.Dataset) -> np.ndarray:
    """The row that counts each (level, area, group), largest places first; or one past the last."""
    found = []
    for rank in np.unique(rows["rank"])[::-1]:
        at = (rows["rank"] == rank).to_numpy()
        numbers, place = rows_by_cell(rows[at], covers[at], rows["year"].to_numpy()[:1], cube)
        found.append(np.append(np.flatnonzero(at), len(rows))[numbers[place, :, 0]])
    return np.stack(found)


def _sums(by_level: np.ndarray, values: np.ndarray, rows: int) -> np.ndarray:
    """For each row, the sum of the (area, group) ``values`` that it counts."""
    weights = np.broadcast_to(values, by_level.shape)
    return np.bincount(by_level.ravel(), weights.ravel(), rows + 1)[:rows]


def _raked(expected: np.ndarray, by_level: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each level's counts are met in turn until they agree, and the smallest places' last."""
    factor = np.ones(expected.shape)
    for _ in range(_MOST_ROUNDS if len(by_level) > 1 else 1):
        before = factor
        for cells in by_level:
            scale = divide(counts, _sums(cells, expected * factor, len(counts)), 1)
            factor = factor * np.append(scale, 1)[cells]
        if np.allclose(factor, before, rtol=1e-13, atol=0):
            break
    return factor


def _residents(rows: pd.DataFrame, people: Headcounts, cube: xr.Dataset) -> pd.Series:
    """Everyone in each row's place."""
    found = pd.Series(0.0, rows.index)
    for rank, own in rows.groupby("rank"):
        index = grouping(cube, place_levels(cube)[rank]).index
        found[own.index] = np.bincount(index, people.people()[:, 0])[own["place"]]
    return found


def _judged(rows: pd.DataFrame, title: str) -> list[str]:
    """Refuse the counts that cannot be, and warn of those that are unlikely or were not met."""
    counts, of_people = rows["count"], (rows["units"] == "").all()
    cause = "the count is {}, but the projection has nobody there of the ages that it goes with"
    refuse(rows, (counts > 0) & (rows["eligible"] == 0), cause, "Correct it, or its ages", "count")
    fix = "Correct it. If one person can have several, name them in a column `units`"
    too_many = of_people & (counts > rows["residents"])
    refuse(rows, too_many, "the count {} is more than all who live there", fix, "count")
    outnumber = of_people & (counts > _OVERCOUNT * rows["eligible"] + 10)
    faults = {
        "outnumber the people of their ages": outnumber,
        "disagree with those of the places within, which are kept": abs(rows["met"] - counts) > 0.5,
    }
    places = rows["area"].replace("", "the whole country")
    return [
        Explained(f"{title}: the counts given for {listing(places[where].unique())} {fault}.")
        for fault, where in faults.items()
        if where.any()
    ]
