"""Who starts and who stops antiretroviral therapy (ART), so that its coverage is met."""

from collections.abc import Mapping

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.hiv.disease import ADULT_AGE, Disease
from popcube.methods.hiv.parameters import Parameters

ART_GROUPS = ("art_children", "art_men", "art_women")
_UPTAKE_YEARS = (2010.5, 2013.5)


def uptake_at(p: Parameters, time: float) -> np.ndarray:
    """Each group's uptake of ART over that of women."""
    men = np.interp(time, _UPTAKE_YEARS, [p["art_uptake_men_early"], p["art_uptake_men"]])
    return np.array([p["art_uptake_children"], men, 1])


def treat(
    shares: np.ndarray,
    weights: np.ndarray,
    reach: Mapping[str, np.ndarray],
    disease: Disease,
    uptake: np.ndarray,
) -> np.ndarray:
    """Bring children, men and women to their coverage, in place. The sickest start first.

    ``shares`` is (cohort, state, risk group, sex, area) and ``weights`` (cohort, sex, area), the
    newborn first. Gives the share of each cohort that the first year on ART takes.
    """
    untreated, treated = shares[:, disease.untreated], shares[:, disease.treated]
    risk = np.concatenate([disease.starting_risk[:1], disease.starting_risk])[..., None]
    waiting = untreated.sum(2) * weights[:, None]
    counts, at_risk = _by_group(waiting), _by_group(waiting * risk)
    on_art = _by_group((treated.sum((1, 2)) * weights)[:, None])[:, 0]
    infected = counts.sum(1) + on_art
    coverage = _group_coverage(infected, reach, uptake)
    lacking = coverage * infected - on_art

    # Some who start die soon after, so a few more must start.
    surviving = counts - at_risk * (1 - coverage[:, None])
    starting = chances(surviving.swapaxes(0, 1), disease.priority[:, None, None], lacking.clip(0))
    started = untreated * _by_cohort(starting.swapaxes(0, 1), len(shares))[:, :, None]
    untreated -= started
    dying = (started.sum(2) * risk).sum(1)
    started *= 1 - risk[:, :, None]
    treated += started
    if (lacking < 0).any():
        part = divide(-lacking, on_art).clip(0, 1)[:, None]
        stopped = treated * _by_cohort(part, len(shares))[:, :, None]
        treated -= stopped
        flat = stopped.reshape(*stopped.shape[:2], -1)
        untreated += (disease.stopping @ flat).reshape(stopped.shape)
    return dying


def chances(counts: np.ndarray, priority: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Chances 1 - exp(-rate priority) that pick ``wanted`` of ``counts``, along the first axis.

    >>> chances(np.array([100.0, 100.0]), np.array([1, 2]), np.array(125.0)).round(3).tolist()
    [0.5, 0.75]
    """
    rate = np.zeros_like(wanted)
    for _ in range(30):  # Newton's method, from below
        left = counts * np.exp(-rate * priority)
        short = wanted - (counts - left).sum(0)
        if (short <= 1e-10 * wanted).all():
            break
        rate = rate + divide(short, (priority * left).sum(0))
    return -np.expm1(-rate.clip(0) * priority)


def _group_coverage(
    infected: np.ndarray, reach: Mapping[str, np.ndarray], uptake: np.ndarray
) -> np.ndarray:
    """(group, area). Groups with no coverage of their own share the general one, by uptake."""
    given = np.array([np.broadcast_to(reach.get(g, np.nan), infected[0].shape) for g in ART_GROUPS])
    sharing = np.where(np.isnan(given), infected, 0)
    shared = chances(sharing, uptake[:, None], reach["art"] * sharing.sum(0))
    return np.where(np.isnan(given), shared, given)


def _by_group(counts: np.ndarray) -> np.ndarray:
    """Sum (cohort, state, sex, area) to (group, state, area)."""
    men, women = np.moveaxis(counts[ADULT_AGE:].sum(0), 1, 0)
    return np.array([counts[:ADULT_AGE].sum((0, 2)), men, women])


def _by_cohort(values: np.ndarray, cohorts: int) -> np.ndarray:
    """Spread (group, state, area) over (cohort, state, sex, area)."""
    spread = np.empty((cohorts, values.shape[1], 2, values.shape[2]))
    spread[:ADULT_AGE] = values[0][:, None]
    spread[ADULT_AGE:] = np.moveaxis(values[1:], 0, 1)
    return spread
