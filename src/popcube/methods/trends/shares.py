"""Area totals as shares of a parent's, and two fixed age structures (Leddy 2017)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from popcube.errors import InputError
from popcube.kernels.bounded import prorate_within
from popcube.kernels.groups import divide, prorate, sum_by
from popcube.methods.engine.parts import Censuses, History, Structure

GrowthRate = Annotated[float, Field(gt=-1, lt=1)]
Share = Annotated[float, Field(ge=0, le=1)]


def constant_share(history: History) -> np.ndarray:
    """Each area keeps the share of its parent that it had at launch."""
    return _shares(history, -1)[:, None] * _parent_targets(history)


def shift_share(
    history: History, *, min_growth: GrowthRate | None = None, max_growth: GrowthRate | None = None
) -> np.ndarray:
    """Shares move on in a straight line (eq. 6), and stop at zero.

    The bounds are yearly rates of an area's own growth from the launch, such as -0.01 and 0.05.
    """
    base, launch, elapsed = _last_two_shares(history, "shift-share")
    shares = np.maximum(launch + (launch - base) * elapsed, 0)
    if min_growth is None:
        remedy = "The option min_growth bounds a decline"
        history.warn_of_emptied((shares == 0) & (launch > 0), "shift-share", remedy)
    totals = shares * _parent_targets(history)
    if min_growth is None and max_growth is None:
        return _prorated(totals, history)
    return _bounded(totals, history, min_growth, max_growth)


def logistic(
    history: History, *, lower_asymptote: Share = 0.0, upper_asymptote: Share = 1.0
) -> np.ndarray:
    """Shares move along a logistic curve between two asymptotes (eq. 7-8), and are prorated."""
    base, launch, elapsed = _last_two_shares(history, "logistic")
    low, high = lower_asymptote, upper_asymptote
    # A share of none or of all has no logit: such an area keeps its launch share.
    steady = (np.minimum(base, launch) == 0) | (np.maximum(base, launch) == 1)
    outside = ~steady & ((np.minimum(base, launch) <= low) | (np.maximum(base, launch) >= high))
    if outside.any():
        raise InputError(
            f"the census share of area {history.named(outside)} does not lie between the "
            f"asymptotes {low} and {high}",
            fix="Widen lower_asymptote and upper_asymptote; they are shares of the parent",
        )
    history.warn_of_new((base == 0) & (launch > 0), "has no logistic trend and keeps its share")
    before, after = (
        np.log(np.where(steady, 1, divide(high - share, share - low))) for share in (base, launch)
    )
    shares = (after - before) * elapsed
    shares += after
    np.exp(np.minimum(shares, 700, out=shares), out=shares)
    shares += 1
    np.divide(high - low, shares, out=shares)
    shares += low
    shares[steady[:, 0]] = launch[steady[:, 0]]
    return _prorated(shares, history)


def shift_logistic(
    history: History,
    *,
    min_growth: GrowthRate | None = None,
    max_growth: GrowthRate | None = None,
    lower_asymptote: Share = 0.0,
    upper_asymptote: Share = 1.0,
) -> np.ndarray:
    """The mean of ``shift_share`` and ``logistic``."""
    totals = shift_share(history, min_growth=min_growth, max_growth=max_growth)
    totals += logistic(history, lower_asymptote=lower_asymptote, upper_asymptote=upper_asymptote)
    return totals / 2


def census_structure(censuses: Censuses) -> Structure:
    """Each area's own pattern of sex and age at launch."""
    return Structure(censuses.times[-1:], (censuses.counts[..., -1],), _as_counted)


def parent_structure(censuses: Censuses) -> Structure:
    """One pattern for all: the controls' where they give sex and age, else the country's."""
    country = censuses.survey.national[..., -1]
    pattern = divide(country, np.sum(country))
    if censuses.controlled_by_age:  # any pattern is raked to theirs; this one has no zero
        pattern = np.full(pattern.shape, 1 / pattern.size)
    inputs = (censuses.totals[:, -1], np.broadcast_to(pattern, censuses.counts.shape[:3]))
    return Structure(censuses.times[-1:], inputs, _in_pattern)


def _as_counted(launch: np.ndarray) -> np.ndarray:
    return launch[None]


def _in_pattern(totals: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    return (totals[:, None, None] * pattern)[None]


def _shares(history: History, date: int) -> np.ndarray:
    return divide(history.totals[:, date], history.parent_totals[history.parent, date])


def _parent_targets(history: History) -> np.ndarray:
    assert history.parent_targets is not None
    return history.parent_targets[history.parent]


def _prorated(totals: np.ndarray, history: History) -> np.ndarray:
    assert history.parent_targets is not None
    return prorate(totals, history.parent, history.parent_targets)


def _last_two_shares(history: History, method: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shares at the last two censuses, and the time from launch in units of their gap."""
    elapsed = history.gaps_ahead(method)
    launch = _shares(history, -1)
    base = np.where(history.parent_totals[history.parent, -2] > 0, _shares(history, -2), launch)
    return base[:, None], launch[:, None], elapsed


def _bounded(
    totals: np.ndarray, history: History, slowest: float | None, fastest: float | None
) -> np.ndarray:
    """Scale each parent's areas by the one factor that meets its total once they are clipped."""
    if slowest is not None and fastest is not None and slowest > fastest:
        raise InputError("min_growth is above max_growth", fix="Swap them")
    wanted, parent = history.parent_targets, history.parent
    assert wanted is not None
    years = history.targets - history.times[-1]
    rates = np.log1p(
        [-1 + 1e-9 if slowest is None else slowest, 1e9 if fastest is None else fastest]
    )
    reach = np.exp(np.clip(np.sort(rates[:, None] * years, axis=0), -50, 50))
    least, most = history.totals[:, -1:] * reach[:, None]
    totals = np.maximum(totals, 1e-9 * history.totals[:, -1:])
    clipped = prorate_within(totals, parent, wanted, least, most)
    held = sum_by(clipped, parent, len(wanted))
    if (broken := (np.abs(held - wanted) > 1e-6 * wanted).any(1)[parent]).any():
        history.censuses.notes.warnings.append(
            f"The growth bounds give way in {history.named(broken)}: their parent's own "
            "growth lies outside the bounds."
        )
    return _prorated(clipped, history)
