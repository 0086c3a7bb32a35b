"""Work out the area totals that additions and limits lead to, and who takes up the difference.

People move within the parent first, then within each wider level, and no area gains or loses more
than ``MOST_SHIFT`` allows while there is anywhere else to go. Arrays are (area, year), and each
year is settled by itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from popcube.kernels.bounded import prorate_within
from popcube.kernels.groups import divide, sum_by
from popcube.kernels.growth import NOTABLE, OF_AREA
from popcube.kernels.rounding import round_progressive

MOST_SHIFT = 1.5  # an area takes in up to half of its projected people, or gives up to a third
SLACK = 1e-6  # persons


@dataclass(frozen=True)
class Demands:
    """What is asked of some areas."""

    totals: np.ndarray  # as projected
    added: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray

    def without_runaways(self, counted: np.ndarray, years: np.ndarray) -> "Demands":
        """Less the people above a ceiling that only an unbelievable trend puts there.

        All are real up to the fastest plausible growth from the ``counted`` (area, 1), in so many
        ``years``. Beyond it one fewer is for each one more, so that the result has no step.
        """
        reach = np.maximum(counted * OF_AREA.most_growth(years), NOTABLE)
        believed = np.maximum(np.rint(2 * reach) - self.totals, self.ceiling)
        return replace(self, totals=np.minimum(self.totals, believed))


class Settled(NamedTuple):
    """The areas' new totals."""

    totals: np.ndarray
    from_afar: np.ndarray  # the part of each area's additions that its parent could not supply
    is_spent: np.ndarray  # whether the area has taken in, or given up, all that it plausibly can


def settled(demands: Demands, rings: Sequence[np.ndarray], is_controlled: np.ndarray) -> Settled:
    """Meet the demands within the first of the ``rings`` that can: groups of areas, ever wider.

    A group of the last keeps its total at any cost if its areas are controlled (area,), and
    otherwise only as far as is plausible.
    """
    totals, added, floor, ceiling = demands.totals, demands.added, demands.floor, demands.ceiling
    fewest, most = totals / MOST_SHIFT, totals * MOST_SHIFT
    left, unmet = _drawn(totals, added, fewest, rings[0])
    from_afar = unmet
    for ring in rings[1:]:
        left, unmet = _drawn(left, unmet, fewest, ring)
    left = _drawn(left, unmet, left * ~is_controlled[:, None], rings[-1])[0]

    people = planned = left + added
    least = np.clip(np.minimum(left, fewest) + added, floor, ceiling)
    most = np.clip(most + added, floor, ceiling)
    for ring in rings:
        people = keeping(planned, people, ring, least, most)
    is_full = (people >= most - SLACK) & (people > planned + SLACK)
    is_drained = (people <= least + SLACK) & (people < totals + added - SLACK)
    is_spent = (is_full | is_drained) & (floor < people) & (people < ceiling)
    if is_controlled.any():
        forced = keeping(planned, people, rings[-1], floor, ceiling)
        people = np.where(is_controlled[:, None], forced, people)
    return Settled(people, from_afar, is_spent)


def keeping(
    wanted: np.ndarray, people: np.ndarray, group: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Scale ``people`` within bounds, until each group has as many as it has in ``wanted``."""
    size, within = int(group.max()) + 1, np.clip(people, least, most)
    sums = sum_by(wanted, group, size)
    is_off = np.abs(sum_by(within, group, size) - sums) > SLACK
    if (years := is_off.any(0)).any():
        people, sums, least, most = (each[:, years] for each in (people, sums, least, most))
        scaled = prorate_within(people, group, sums, least, most)
        within[:, years] = np.where(is_off[group][:, years], scaled, within[:, years])
    return within


def drawn_from_others(added: np.ndarray, people: np.ndarray, group: np.ndarray) -> np.ndarray:
    """What each area loses when every addition comes from the group's other areas, by their size.

    >>> people = np.array([50.0, 30.0, 10.0])
    >>> drawn_from_others(np.array([8.0, 0.0, 0.0]), people, np.zeros(3, int)).tolist()
    [0.0, 6.0, 2.0]
    """
    return people * _of_others(divide(added, _of_others(people, group)), group)


def _drawn(
    people: np.ndarray, wanted: np.ndarray, fewest: np.ndarray, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Who is left when others supply what each area wants, and what is still wanted then."""
    if not wanted.any():
        return people, wanted
    spare = (people - fewest).clip(0)
    rate = divide(wanted, _of_others(spare, group))
    asked = _of_others(rate, group)
    supplied = rate * _of_others(spare / np.maximum(asked, 1), group)
    unmet = wanted - supplied
    return people - spare * np.minimum(asked, 1), np.where(unmet > SLACK, unmet, 0)


def _of_others(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The sum over each area's group, without the area itself."""
    sums = sum_by(values, group, int(group.max()) + 1)[group]
    return np.where(sums - values > 1e-12 * sums, sums - values, 0)


def in_persons(totals: np.ndarray, rings: Sequence[np.ndarray]) -> np.ndarray:
    """Round each total up or down. Every group whose sum is an integer keeps it."""
    order, rounded = np.lexsort(tuple(rings)), np.empty(totals.shape)
    rounded[order] = round_progressive(totals[order], rings[-1][order])
    return rounded
