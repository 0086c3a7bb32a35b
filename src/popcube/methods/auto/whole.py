"""What moves the whole population: its survival, its net migration and its fertility.

Each function gives plain Hamilton-Perry's forecast, and named terms that correct its logarithm.
Arrays are (population, sex, age); each population stands alone.
"""

import numpy as np

from popcube.methods.auto.ladder import Ladder

Terms = dict[str, np.ndarray]

PRIOR_PEOPLE = 2.0  # added to both sides of a ratio, so that empty cells stay finite
REPLACEMENT = 0.33  # children in a five-year group per woman of 15-44, at two children a woman
LOWEST_LOW = 1.3  # children a woman; fertility is taken to fall no further of itself


def log_ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """The logarithm of a ratio of counts, which tends to 0 as both do."""
    return np.log((top + PRIOR_PEOPLE) / (bottom + PRIOR_PEOPLE))


def total(counts: np.ndarray) -> np.ndarray:
    """Sum over sex and age, keeping both axes."""
    return counts.sum((1, 2), keepdims=True)


def saturate(values: np.ndarray, limit: float) -> np.ndarray:
    """Leave small values as they are, and bend large ones toward ``limit``."""
    return limit * np.tanh(values / limit)


def cohort_ratios(base: np.ndarray, launch: np.ndarray, ladder: Ladder) -> np.ndarray:
    """Cohort change ratios. Standard survival decides one only where next to nobody was counted."""
    after = launch[..., ladder.shift :] + PRIOR_PEOPLE * ladder.survival
    return after / (ladder.origins(base) + PRIOR_PEOPLE)


def cohort_terms(base: np.ndarray, launch: np.ndarray, ladder: Ladder) -> tuple[np.ndarray, Terms]:
    """The cohorts a step after ``launch``."""
    ages, before, after = ladder.cohort_ages, ladder.origins(base), launch[..., ladder.shift :]
    old = 1 / (1 + np.exp((65 - ages) / 6))
    young = ages < 45
    young[-1] &= not ladder.is_open  # its deaths would be taken for emigration
    gain = log_ratio(total(after * young), total(before * ladder.survival * young))
    terms = {"whole_migration": gain * (1 - old), "longer_lives": ladder.decades * old}
    return cohort_ratios(base, launch, ladder) * ladder.origins(launch), terms


def entrant_terms(
    base: np.ndarray, launch: np.ndarray, ahead: np.ndarray, ladder: Ladder
) -> tuple[np.ndarray, Terms]:
    """The entrants a step after ``launch``; ``ahead`` holds the cohorts of that date."""
    shift, bearers = ladder.shift, ladder.bearers(launch)
    plain = launch[..., :shift] * np.exp(log_ratio(ladder.bearers(ahead), bearers))
    if not ladder.has_births:
        return plain, {}
    children = launch[..., :shift].mean(1, keepdims=True)
    earlier = base[..., :shift].mean(1, keepdims=True)
    change = log_ratio(children, earlier) - log_ratio(bearers, ladder.bearers(base))
    level = log_ratio(children, bearers * REPLACEMENT / 2).mean(-1, keepdims=True)
    # Changes are compared, never the two groups' levels: censuses miss more of the youngest.
    turn = change[..., :1] - change[..., -1:]
    return plain, {
        "fertility_decline": ladder.decades * np.clip(1 + level / np.log(2 / LOWEST_LOW), 0, 1),
        "fertility_trend": saturate(change[..., :1], 0.5),
        "fertility_turn": saturate(turn, 0.15),
    }
