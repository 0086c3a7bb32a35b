"""Age groups: their labels, their bounds, and sums into broader groups."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.variables import additive_variables, without_dimension
from popcube.errors import InputError, listing

_LABEL = re.compile(r"(\d{1,3})(?:-(\d{1,3})|(\+))?")


def age_bounds(label: str) -> tuple[int, float]:
    """A group's first age, and the first age past it.

    >>> age_bounds("5-9"), age_bounds("7"), age_bounds("80+")
    ((5, 10), (7, 8), (80, inf))
    """
    match = _LABEL.fullmatch(str(label).strip())
    if not match or (match[2] and int(match[2]) < int(match[1])):
        raise InputError(f"{label!r} is not an age group", fix="Write it as 7, 5-9 or 80+")
    return int(match[1]), math.inf if match[3] else int(match[2] or match[1]) + 1


def age_label(start: int, end: float) -> str:
    """The inverse of ``age_bounds``."""
    if math.isinf(end):
        return f"{start}+"
    return str(start) if end == start + 1 else f"{start}-{int(end) - 1}"


def age_groups(width: int = 5, open_age: int = 80) -> list[str]:
    """Equal groups from birth, closed by an open one.

    >>> age_groups(5, 10)
    ['0-4', '5-9', '10+']
    """
    return [age_label(x, x + width) for x in range(0, open_age, width)] + [f"{open_age}+"]


def age_coords(labels: Sequence[str]) -> dict[str, Any]:
    """The ``age`` coordinate and its bounds. Groups must follow each other without a gap."""
    bounds = [age_bounds(label) for label in labels]
    for before, after in pairwise(bounds):
        if before[1] != after[0]:
            fault = "leave a gap" if before[1] < after[0] else "overlap or are out of order"
            raise InputError(
                f"the age groups {age_label(*before)} and {age_label(*after)} {fault}",
                fix="Give every age once, youngest first",
            )
    return {
        "age": np.array([age_label(*pair) for pair in bounds], dtype=object),
        "age_start": ("age", np.array([start for start, _ in bounds], dtype=np.int32)),
        "age_end": ("age", np.array([end for _, end in bounds], dtype=np.float64)),
    }


def age_width(cube: xr.Dataset) -> int | None:
    """The width that all closed groups share, or None where they differ."""
    widths = (cube["age_end"] - cube["age_start"]).values
    closed = np.unique(widths[np.isfinite(widths)])
    return int(closed[0]) if closed.size == 1 else None


def age_membership(fine: Sequence[str], broad: Sequence[str]) -> np.ndarray:
    """A (fine, broad) matrix: True where the fine group lies in the broad one.

    Each broad group must be made of whole fine groups.
    """
    start, end = np.array([age_bounds(label) for label in fine], dtype=float).T
    low, high = np.array([age_bounds(label) for label in broad], dtype=float).T
    cut = ~(np.isin(low, start) & np.isin(high, end))
    if cut.any():
        raise InputError(
            f"ages {listing(np.array(broad)[cut])} cannot be summed from the groups "
            f"{listing(fine, most=4)} (the last is {fine[-1]})",
            fix="Use bounds that those groups have, or split the groups first",
        )
    return (start[:, None] >= low) & (end[:, None] <= high)


def regroup_ages(cube: xr.Dataset, groups: Sequence[str]) -> xr.Dataset:
    """Sum counts into broader age groups. Ages outside ``groups`` are left out."""
    coords = age_coords(groups)
    if list(coords["age"]) == list(cube["age"].values):
        return cube
    inside = age_membership(list(cube["age"].values), groups)
    regrouped = without_dimension(cube, "age").assign_coords(coords)
    for name in additive_variables(cube, along="age"):
        counts = cube[name].variable
        sums = [counts.isel(age=np.flatnonzero(column)).sum("age") for column in inside.T]
        regrouped[name] = xr.Variable.concat(sums, "age").transpose(*counts.dims)
    return regrouped
