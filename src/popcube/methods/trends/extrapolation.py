"""Area totals from the change between the last two censuses (Kodiko 2014; Nthenge 2018)."""

from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from popcube.cube.matching import find_areas
from popcube.errors import InputError, in_file, listing
from popcube.kernels.groups import divide, prorate, sum_by
from popcube.methods.engine.parts import History


def linear(history: History) -> np.ndarray:
    """The same number of people is gained or lost each year, down to zero."""
    base, launch, elapsed = _last_two(history, "linear")
    return _held_at_zero(launch + (launch - base) * elapsed, history, "linear")


def geometric(history: History) -> np.ndarray:
    """``P(launch) * (1 + r) ** years``, where ``r`` is the yearly growth between the censuses."""
    return _compounded(history, "geometric")


def exponential(history: History) -> np.ndarray:
    """``P(launch) * exp(r * years)``: the geometric curve, with its rate stated continuously."""
    return _compounded(history, "exponential")


def logistic_curve(
    history: History,
    *,
    ceiling_ratio: Annotated[float, Field(gt=1)] = 2.0,
    ceilings: dict[str, float] | Path | pd.DataFrame | None = None,
) -> np.ndarray:
    """``ceiling / (1 + b * exp(-c * years))``, through both censuses (Nthenge, eq. 12).

    ``ceilings`` gives areas' ceilings in persons, by code or as a table of ``area, ceiling``.
    Any other area's is ``ceiling_ratio`` times the larger of its two counts.
    """
    base, launch, elapsed = _last_two(history, "logistic-curve")
    larger = np.maximum(base, launch)
    ceiling = ceiling_ratio * larger
    if ceilings is not None:
        with in_file(ceilings):
            rows, given = _given_ceilings(ceilings, history, larger[:, 0])
        ceiling[rows, 0] = given
    steady = _without_rate(base, launch, history)
    before, after = (
        np.log(np.where(steady, 1, divide(ceiling - count, count))) for count in (base, launch)
    )
    room = np.exp(np.minimum(after + (after - before) * elapsed, 700))
    return np.where(steady, launch, ceiling / (1 + room))


def share_of_growth(history: History) -> np.ndarray:
    """Each area takes the share of its parent's growth that it took before.

    Where some areas gained and others lost, plain shares explode as the parent's net growth nears
    zero. So gains are scaled one way and losses the other (the plus-minus method), and neither
    changes its sign. Whatever that cannot place is shared by size.
    """
    base, launch, elapsed = _last_two(history, "share-of-growth")
    parent, wanted = history.parent, _parent_targets(history)
    change = (launch - base) * elapsed
    missing = wanted - sum_by(launch + change, parent, len(wanted))
    pull = divide(missing, sum_by(np.abs(change), parent, len(wanted)))[parent]
    totals = launch + change * np.maximum(1 + np.sign(change) * pull, 0)
    return _prorated(_held_at_zero(totals, history, "share-of-growth"), history)


def growth_difference(history: History) -> np.ndarray:
    """Over each census gap, an area's growth ratio exceeds its parent's by as much as before."""
    base, launch, elapsed = _last_two(history, "growth-difference")
    parent_base, parent_launch = history.parent_totals[history.parent, -2:].T[..., None]
    difference = divide(launch, base) - divide(parent_launch, parent_base)
    difference[_without_rate(base, launch, history)] = 0
    growth = np.maximum(divide(_parent_targets(history)[history.parent], parent_launch, 1.0), 1e-9)
    each_gap = np.exp(np.clip(divide(np.log(growth), elapsed), -50, 50))
    relative = np.log(np.maximum(1 + difference / each_gap, 1e-9))
    return _prorated(launch * np.exp(np.minimum(relative * elapsed, 300)), history)


def _last_two(history: History, method: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Totals (area, 1) at the last two censuses, and the time from launch in units of their gap."""
    elapsed = history.gaps_ahead(method)
    return history.totals[:, -2:-1], history.totals[:, -1:], elapsed


def _compounded(history: History, method: str) -> np.ndarray:
    base, launch, elapsed = _last_two(history, method)
    ratio = np.where(_without_rate(base, launch, history), 1, divide(launch, base))
    return launch * np.exp(np.minimum(np.log(ratio) * elapsed, 300))


def _without_rate(base: np.ndarray, launch: np.ndarray, history: History) -> np.ndarray:
    """The areas that were empty at either census."""
    history.warn_of_new((base == 0) & (launch > 0), "has no growth rate of its own")
    return (base == 0) | (launch == 0)


def _held_at_zero(totals: np.ndarray, history: History, method: str) -> np.ndarray:
    history.warn_of_emptied((totals < 0) & (history.totals[:, -1:] > 0), method)
    # An area that is empty at launch has no age structure to give to anyone.
    return np.maximum(totals, 0) * (history.totals[:, -1:] > 0)


def _parent_targets(history: History) -> np.ndarray:
    assert history.parent_targets is not None
    return history.parent_targets


def _prorated(totals: np.ndarray, history: History) -> np.ndarray:
    """Meet the parents' totals. A parent whose areas all ran out shares by their launch sizes."""
    wanted, parent = _parent_targets(history), history.parent
    emptied = sum_by(totals, parent, len(wanted))[parent] == 0
    return prorate(np.where(emptied, history.totals[:, -1:], totals), parent, wanted)


def _given_ceilings(
    ceilings: dict[str, float] | Path | pd.DataFrame, history: History, counted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    from popcube.tables import read_frame

    if isinstance(ceilings, dict):
        ceilings = pd.DataFrame({"area": list(ceilings), "ceiling": list(ceilings.values())})
    table = read_frame(ceilings, required=("area", "ceiling"), numeric=("ceiling",))
    rows = find_areas(history.censuses.cube, table["area"], "area").positions
    given = table["ceiling"].to_numpy()
    for faulty, cause, fix in (
        (pd.Index(rows).duplicated(), "has two ceilings", "Keep one"),
        (~(given > counted[rows]), "needs a ceiling above its last two counts", "Raise it"),
    ):
        if faulty.any():
            areas = listing(table["area"][faulty])
            raise InputError(f"area {areas} {cause}", place="option ceilings", fix=fix)
    return rows, given
