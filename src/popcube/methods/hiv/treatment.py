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
    risks: np.ndarray,
    weights: np.ndarray,
    reach: Mapping[str, np.ndarray],
    disease: Disease,
    uptake: np.ndarray,
    time: float,
    dying: np.ndarray,
) -> None:
    """Bring children, men and women to their coverage, in place. The sickest start first.

    The arrays are laid out as in kernels/epidemic_step.py, the newborn first. The share of each
    cohort that the first year on ART takes is added to ``dying``.
    """
    from popcube.kernels.epidemic_step import count_for_treatment, start_and_stop

    groups = np.outer(np.arange(len(shares)) >= ADULT_AGE, [1, 2])  # positions in ART_GROUPS
    by_age = disease.starting_risk(time)
    risk = np.concatenate([by_age[:1], by_age])
    counts, at_risk = count_for_treatment(shares, risks, weights, groups, risk)
    infected, on_art = counts.sum(1), counts[:, disease.treated].sum(1)
    coverage = _group_coverage(infected, reach, uptake)
    lacking = coverage * infected - on_art

    # Some who start die soon after, so a few more must start.
    surviving = (counts - at_risk * (1 - coverage[:, None]))[:, disease.untreated]
    starting = chances(surviving.swapaxes(0, 1), disease.priority[:, None, None], lacking.clip(0))
    starting, stopping = starting.swapaxes(0, 1).copy(), divide(-lacking, on_art).clip(0, 1)
    start_and_stop(shares, risks, groups, starting, risk, stopping, disease.after_art, dying)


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
