"""Every part of ``auto`` is a plain forecast, corrected by named terms with fitted weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Terms = dict[str, np.ndarray]
Weights = Mapping[str, float]
Model = Mapping[str, Weights]  # the weights of each part of the forecast

PRIOR_PEOPLE = 2.0  # added to both sides of a ratio, so that empty cells stay finite
HALF_TRUSTED = 400  # people in a cell, or in an area, at which its own change counts half
TYPICAL_PEER = 5000  # larger areas weigh about equally as peers; smaller ones less
PEERS_NEEDED = 30  # with this many areas, a regression across them counts half
FEW_AREAS = 100  # what so many areas show together counts half
LASTING_GAIN = 0.25  # booms and busts beyond this share of the people in a step do not last
KEPT_IF_OLD, KEPT_IF_YOUNG = 0.9, 0.8


def kept_trend(youth: Any) -> Any:
    """The part of an area's forecast trend that is left after another decade."""
    return KEPT_IF_OLD + (KEPT_IF_YOUNG - KEPT_IF_OLD) * youth


def weighted(terms: Terms, weights: Weights) -> np.ndarray:
    """The sum of the terms, each times its weight."""
    # Smallest first, so that terms with one value an area are summed before they are broadcast.
    names = sorted(terms, key=lambda name: np.size(terms[name]))
    return sum((weights[name] * terms[name] for name in names), np.zeros(1))


def corrected(plain: np.ndarray, terms: Terms, weights: Weights) -> np.ndarray:
    """``plain`` times the exponential of the weighted terms."""
    return plain * np.exp(weighted(terms, weights))


def log_ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """The logarithm of a ratio of counts, which tends to 0 as both do."""
    return np.log((top + PRIOR_PEOPLE) / (bottom + PRIOR_PEOPLE))


def total(counts: np.ndarray) -> np.ndarray:
    """Sum (area, sex, age) over sex and age, keeping both axes."""
    return np.einsum("asx->a", counts)[:, None, None]


def saturate(values: np.ndarray, limit: float) -> np.ndarray:
    """Leave small values as they are, and bend large ones toward ``limit``."""
    return limit * np.tanh(values / limit)


def trust(people: np.ndarray) -> np.ndarray:
    """How far a change among so many people is more than chance, from 0 to 1."""
    return people / (people + HALF_TRUSTED)
