"""One step of the forecast: the whole population first, then each area's part of it."""

from collections.abc import Mapping, Sequence

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto import local, whole
from popcube.methods.auto.ladder import Ladder
from popcube.methods.auto.whole import Terms

Weights = Mapping[str, float]


def corrected(plain: np.ndarray, terms: Terms, weights: Weights) -> np.ndarray:
    """``plain`` times the exponential of the weighted terms."""
    return plain * np.exp(sum(weights[name] * term for name, term in terms.items()))


def whole_step(
    base: np.ndarray, launch: np.ndarray, ladder: Ladder, weights: Weights
) -> np.ndarray:
    """Whole populations (population, sex, age) a step after ``launch``."""
    ahead = np.zeros_like(launch)
    ahead[..., ladder.shift :] = corrected(*whole.cohort_terms(base, launch, ladder), weights)
    entrants = whole.entrant_terms(base, launch, ahead, ladder)
    ahead[..., : ladder.shift] = corrected(*entrants, weights)
    return ahead


def changes(
    states: Sequence[np.ndarray], ladder: Ladder
) -> tuple[local.Change, local.Change | None]:
    """The last change among dates a step apart, and the one before it if there is one."""
    earlier = local.Change(states[-3], states[-2], ladder) if len(states) > 2 else None
    return local.Change(states[-2], states[-1], ladder), earlier


def share_out(parts: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Scale the areas of each cell to its sum."""
    return parts * divide(sums, parts.sum(0))


def step(
    states: Sequence[np.ndarray], ladder: Ladder, parent: np.ndarray, weights: Weights
) -> np.ndarray:
    """The areas (area, sex, age) a step after the last of ``states``, which are a step apart."""
    shift = ladder.shift
    base, launch = (state.sum(0, keepdims=True) for state in states[-2:])
    sums = whole_step(base, launch, ladder, weights)
    change, earlier = changes(states, ladder)
    ahead = np.zeros_like(change.launch)
    cohorts = corrected(*local.cohort_terms(change, earlier, parent), weights)
    ahead[..., shift:] = share_out(cohorts, sums[..., shift:])
    entrants = corrected(*local.entrant_terms(change, ahead), weights)
    ahead[..., :shift] = share_out(entrants, sums[..., :shift])
    return ahead
