"""Warn where areas are split by a category that people enter or leave as they age."""

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import aggregate
from popcube.kernels.groups import divide
from popcube.plain_words import Explained

_MOST_PARTS = 20
_OLDEST = 70  # older groups are too small, and have lived through other times
_COMMON = 0.02  # of an age group: a part that never holds so many is not judged
_UNEVEN = 5.0  # times between a part's shares of two age groups; town and country differ by 2


def category_warnings(census: xr.Dataset) -> list[Explained]:
    """A part that is common at one age and rare at another is one that people move into."""
    if not (category := _category_of(census)):
        return []
    launch = census[["population"]].isel(year=[-1], age=census["age_start"].values < _OLDEST)
    summed = aggregate(launch, category)
    people = summed["population"].values.sum((1, 3))
    ages, people = summed["age"].values[people.any(0)], people[:, people.any(0)]
    if len(ages) < 2:
        return []
    shares = divide(people, people.sum(0))
    least, most = shares.min(1), shares.max(1)
    # Against chance in small groups, the rarest is given the benefit of a few people.
    is_uneven = (most >= _COMMON) & (most > _UNEVEN * ((people + 5) / people.sum(0)).min(1))
    if not is_uneven.any():
        return []
    part = np.argmax((most - least) * is_uneven)
    found = (
        f"People move between the categories of {category.replace('_', ' ')} as they age: "
        f"{summed['area'].values[part]!r} holds {least[part]:.0%} of those aged "
        f"{ages[shares[part].argmin()]} and {most[part]:.0%} of those aged "
        f"{ages[shares[part].argmax()]}. No method follows such moves, so the figures of each "
        "category are not to be trusted."
    )
    remedy = "Leave out --split, and give each category's share of an age as rates (--rates)."
    return [Explained(f"{found} {remedy}", found, "alarm")]


def _category_of(census: xr.Dataset) -> str | None:
    """The coordinate that ``split`` made: it holds the part that each area's code ends in."""
    codes = census["area"].values
    if "/" not in codes[0] and len(codes) > _MOST_PARTS:
        return None
    parts = [code.rpartition("/")[2] for code in codes]
    if len(set(parts)) > _MOST_PARTS:
        return None
    along = (str(name) for name, coord in census.coords.items() if coord.dims == ("area",))
    others = (name for name in along if name not in ("area", "name"))
    return next((name for name in others if census[name].values.tolist() == parts), None)
