"""Work out the area totals that additions and limits lead to, and who takes up the difference."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.schema import TOTAL
from popcube.errors import InputError, listing
from popcube.kernels.bounded import prorate_within
from popcube.kernels.groups import divide, sum_by
from popcube.kernels.rounding import round_in_groups
from popcube.methods.controls.control import Controls


@dataclass(frozen=True)
class Demands:
    """What is asked of some areas, by (area, year)."""

    totals: np.ndarray  # as projected
    added: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray


def sharing_groups(cube: xr.Dataset, controls: Controls) -> list[np.ndarray]:
    """Each area's group, first by its parent and then by each wider one that may help it out.

    Nobody moves across the edge of a place that has a control, and a controlled area stands alone.
    """
    cells = np.zeros(cube.sizes["area"], np.int64)  # the innermost controlled place around each
    for control in reversed(controls.given):
        cells = np.where(control.holds, cells.max() + 1 + control.groups.index, cells)
    wider = [*levels(cube)[1:], TOTAL] if controls else [*levels(cube), TOTAL][1:2]
    groups = [cells * (len(cells) + 1) + grouping(cube, level).index for level in wider]
    return [np.unique(group, return_inverse=True)[1] for group in groups]


def is_controlled(cube: xr.Dataset, controls: Controls) -> np.ndarray:
    """Whether each area lies in a place whose total was given."""
    held = np.zeros(cube.sizes["area"], dtype=bool)
    for control in controls.given:
        held |= control.holds
    return held


def drawn_from_others(added: np.ndarray, people: np.ndarray, group: np.ndarray) -> np.ndarray:
    """What each area loses when every addition comes from the group's other areas, by their size.

    >>> people = np.array([50.0, 30.0, 10.0])
    >>> drawn_from_others(np.array([8.0, 0.0, 0.0]), people, np.zeros(3, int)).tolist()
    [0.0, 6.0, 2.0]
    """
    size = int(group.max()) + 1
    others = sum_by(people, group, size)[group] - people
    rate = divide(added, np.where(others > 1e-6, others, 0))
    return people * (sum_by(rate, group, size)[group] - rate)


def settled(demands: Demands, group: np.ndarray, *, whole: bool) -> tuple[np.ndarray, np.ndarray]:
    """The new totals, and the (area, year) whose group cannot keep its own total."""
    size, totals = int(group.max()) + 1, demands.totals
    kept = sum_by(totals, group, size)
    left = totals - drawn_from_others(demands.added, totals, group)
    planned = left.clip(0) + demands.added
    stuck = np.abs(sum_by(planned, group, size) - kept) > 1e-3
    bounded = prorate_within(planned, group, kept, demands.floor, demands.ceiling)
    stuck |= np.abs(sum_by(bounded, group, size) - kept) > 1e-3
    # Where the others cannot take up the difference, they stay as projected.
    alone = np.clip(totals + demands.added, demands.floor, demands.ceiling)
    wanted = np.where(stuck[group], alone, bounded)
    return (round_in_groups(wanted, group).astype(np.float64) if whole else wanted), stuck[group]


def conflict(names: np.ndarray, year: int, *, projected: float, wanted: float) -> InputError:
    """The error for limits or additions that the controls leave no room for."""
    return InputError(
        f"the controls put {projected:,.0f} people in {listing(names)}, but the limits and "
        f"additions lead to {wanted:,.0f}, and no other area can take up the difference",
        place=str(year),
        fix="Ease the limits or additions, correct the controls, or control a higher level",
    )
