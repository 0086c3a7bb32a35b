"""Migration from WPP, from a number, or from a table of net migrants or of flows."""

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import levels
from popcube.cube.schema import TOTAL
from popcube.errors import InputError
from popcube.kernels.cohort_step import migrant_profile
from popcube.methods.cohort.migration import Flows, Migration, Net
from popcube.methods.cohort.tables import Context, RatePath, RateRows, filled, read_rows
from popcube.tables import Table

_MEASURES = {
    "migrants": (-np.inf, np.inf, "people a year"),
    "rate": (-0.5, 0.5, "migrants per person and year"),
}


def wpp_migration(context: Context, wpp: xr.Dataset) -> Migration:
    """WPP's net migration as a crude rate, because a census seldom has WPP's total."""
    totals = wpp["population"].sum(["sex", "age"]).values
    migrants = wpp["migration"].values
    # A year's migrants are counted at its end; those of five years, half at either end.
    late = 0.6 if context.step == 1 else 0.5
    present = (1 - late) * totals[:-1] + late * totals[1:]
    rates = migrants / 5 / (present - migrants / (5 if context.step == 1 else 4))
    series = RatePath(wpp["middle"].values, rates[:, None, None])
    everyone = np.ones((2 * (context.top // context.step + 1), 1))
    place = np.zeros(context.cube.sizes["area"], np.intp)
    return Net(series, place, everyone, _profile(context), is_rate=True, internal=False)


def read_migration(context: Context, table: float | Table, *, internal: bool) -> Migration:
    """Migration from a table, or from the country's net migrants a year."""
    with context.reading("internal_migration" if internal else "migration", table):
        if isinstance(table, int | float):
            table = pd.DataFrame({"migrants": [table]})
        optional = ["sex", "age", "origin", "destination"]
        rows = read_rows(table, context, _MEASURES, optional=optional)
        if "origin" not in rows and "destination" not in rows:
            return _net(rows, internal)
        if not internal:
            fix = "Give it as internal_migration"
            raise InputError("it holds flows between areas, not net migration", fix=fix)
        return _flows(rows)


def _net(rows: RateRows, internal: bool) -> Net:
    places, (block, blocks) = rows.places(), _blocks(rows)
    if len(places.tiers) > 1:
        mixed = " and ".join(tier.level for tier in places.tiers)
        fix = "Keep the rows of one level, so that nobody is counted twice"
        raise InputError(f"it mixes the levels {mixed}", fix=fix)
    if internal and places.tiers[0].level == TOTAL:
        fix = "Add a column `area`, or give it as migration"
        raise InputError("it names no areas for people to move between", fix=fix)
    times, values = rows.spread(places.row, block, shape=(places.size, blocks.shape[1]))
    values = np.nan_to_num(filled(times, values))
    excess = np.abs(values.sum(1)).sum(-1).max()
    if internal and rows.measure == "migrants" and excess >= 1:
        rows.context.notes.warnings.append(
            f"Internal migrants as given miss a sum of zero by up to {excess:,.0f} a year. "
            "The difference was shared among all areas by population."
        )
    series, profile = RatePath(times, values), _profile(rows.context)
    return Net(series, places.nearest, blocks, profile, rows.measure == "rate", internal)


def _flows(rows: RateRows) -> Flows:
    cube, ends = rows.context.cube, []
    for column in ("origin", "destination"):
        if column not in rows:
            raise InputError(f"the column {column} is missing or blank", fix="Add it")
        fix = "Name an area; give moves across the border as migration"
        rows.refuse(rows.frame[column] == "", f"the {column} is blank", fix)
        places = rows.places(column)
        if (level := places.tiers[0].level) != levels(cube)[0]:
            fix = f"Run the model at that level, with --set level={level}"
            raise InputError(f"its flows join areas of the level {level}", fix=fix)
        area = np.flatnonzero(places.nearest >= 0)
        ends.append(area[np.argsort(places.nearest[area])][places.row])
    fix = "Give each direction a row of its own, with a number of 0 or more"
    rows.refuse(rows.frame[rows.measure] < 0, "the flow is {}", fix)
    pairs, pair = np.unique(ends, axis=1, return_inverse=True)
    block, blocks = _blocks(rows)
    times, values = rows.spread(pair.ravel(), block, shape=(pairs.shape[1], blocks.shape[1]))
    values = np.nan_to_num(filled(times, values))
    values[:, pairs[0] == pairs[1]] = 0  # the diagonal of a flow matrix holds those who stay
    series, profile, areas = RatePath(times, values), _profile(rows.context), cube.sizes["area"]
    is_rate = rows.measure == "rate"
    return Flows(series, pairs[0], pairs[1], blocks, profile, is_rate, areas, np.arange(areas))


def _profile(context: Context) -> np.ndarray:
    """The propensity to move of each sex and age."""
    ages = np.arange(0, context.top + 1, context.step, dtype=float)
    # A year's movers are counted at its end, half a year older than when they moved.
    moved_at = np.maximum(ages, 0.25) if context.step == 1 else ages + context.step / 2
    return np.tile(migrant_profile(moved_at), 2)


def _blocks(rows: RateRows) -> tuple[np.ndarray, np.ndarray]:
    """Each row's block of sex and age, and which of the model's cells lie in each block."""
    step, top, nothing = rows.context.step, rows.context.top, np.zeros(len(rows.frame), np.intp)
    age, bounds = rows.ages() if "age" in rows else (nothing, np.array([[0, np.inf]]))
    cut = (np.nan_to_num(bounds, posinf=0) % step > 0).any(1) | (bounds[:, 0] > top)
    fix = f"Use groups made of whole steps of {step}, up to {top}+, or --set step=1"
    rows.refuse(cut[age], "this age group does not fit the model's", fix)
    starts = np.arange(0, top + 1, step)[:, None]
    by_age = (starts >= bounds[:, 0]) & (starts < bounds[:, 1])
    sex, by_sex = (rows.sexes(), np.eye(2)) if "sex" in rows else (nothing, np.ones((2, 1)))
    return sex * len(bounds) + age, np.kron(by_sex, by_age)
