"""Person records, with or without weights, as counts."""

import math
from dataclasses import replace

import numpy as np

from popcube.cube.ages import age_bounds, age_label
from popcube.errors import InputError
from popcube.tables.age_groups import is_group, settle_ages
from popcube.tables.follow.categories import PART, is_split
from popcube.tables.follow.cells import Cells, read_numbers, refuse_unreadable
from popcube.tables.grid.coded import combine, firsts
from popcube.tables.labels import OTHER, TOTAL, UNSTATED
from popcube.tables.reading import Reading, amount, many, option


def count_records(cells: Cells, has_weights: bool, reading: Reading) -> Cells:
    """The people in each area, year, sex and age. A blank age or sex is unknown, not a total."""
    weights = _weights(cells, reading) if has_weights else np.ones(len(cells))
    if not has_weights:
        weights *= cells.scales[0] or 1
    roles = {key: PART for key in cells.roles if is_split(key, cells.labels[key], reading)}
    cells = replace(cells, roles=cells.roles | roles)
    cells = cells.without([key for key, x in cells.roles.items() if x in ("", "category", "sum")])
    for key in (x for x in cells.labels if x == "year" or cells.roles.get(x) == "area"):
        if (blank := cells.labels[key].blank()).any():
            place, fix = cells.place(np.argmax(blank)), "Fill it in, or remove the record"
            raise InputError(f"the record has no {key}", place=place, fix=fix)
    if "sex" in cells.labels:
        cells.labels["sex"] = cells.labels["sex"].replace({"": OTHER})
    if "age" in cells.labels:
        ages = settle_ages(cells.labels["age"].replace({"": UNSTATED}), reading)
        cells.labels["age"] = ages.replace(_open_last(list(ages.labels), reading))
    if any(TOTAL in cells.labels[dim].labels for dim in ("sex", "age") if dim in cells.labels):
        fix = f"If the rows are counts, name their column with {option('columns', 'population=X')}"
        raise InputError("the rows are read as person records, but some are totals", fix=fix)
    group = combine((column.codes for column in cells.labels.values()), len(cells))
    first = np.zeros(len(cells), bool)
    first[firsts(group)] = True
    weighted = ", each by its weight" * has_weights
    reading.note(f"Counted {many(len(cells), 'person record')}{weighted}.")
    sums = np.bincount(group, weights).round(6)
    return replace(cells.take(first), values=sums, are_records=True)


def _weights(cells: Cells, reading: Reading) -> np.ndarray:
    weights = read_numbers(cells, reading).values
    if len(lacking := np.flatnonzero(np.isnan(weights))):
        refuse_unreadable(cells, lacking)
        if reading.options.missing == "refuse":
            raise InputError(
                f"{many(len(lacking), 'record')} without a weight",
                place=cells.place(lacking[0]),
                fix=f"Fill them in, or count them as no one with {option('missing', 'zero')}",
            )
        reading.warn(
            f"{many(len(lacking), 'record')} without a weight counted as no one.", "decision"
        )
    mean = float(np.nanmean(weights))
    if not any(cells.scales) and (0.8 < mean < 1.25 or mean > 2e5) and weights.std() > 0:
        reading.doubt(
            f"the weights average {amount(mean)}, so they balance a sample and do not count people",
            f"Give {option('scale', 'FACTOR')}: the population, divided by the weights' sum of "
            f"{amount(np.nansum(weights))}",
        )
    reading.warn(
        "The counts are estimates from a weighted sample; small cells are uncertain.", "decision"
    )
    return np.nan_to_num(weights)


def _open_last(labels: list[str], reading: Reading) -> dict[str, str]:
    """Records of all ages hold no one older than the oldest."""
    groups = sorted(filter(is_group, labels), key=age_bounds)
    if not groups or age_bounds(groups[0])[0] > 1:
        return {}
    if groups[-1] == "99" and not {"96", "97"} & set(groups):
        reading.warn(
            "Age 99 follows a gap, and was read as an age. If it is a code, give "
            f"{option('labels', '99=unstated')}."
        )
    return {groups[-1]: age_label(age_bounds(groups[-1])[0], math.inf)}
