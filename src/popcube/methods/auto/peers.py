"""What similar areas, and the other areas of the same parent, say of an area's cohorts."""

from dataclasses import dataclass

import numpy as np

from popcube.methods.auto.areas import Change, net_pattern
from popcube.methods.auto.terms import (
    LASTING_GAIN,
    PEERS_NEEDED,
    TYPICAL_PEER,
    Terms,
    saturate,
    total,
    trust,
)


@dataclass(frozen=True)
class Regression:
    """What areas with the same traits show: a ridge regression, which few areas pull to zero."""

    centre: np.ndarray  # (trait,)
    slopes: np.ndarray  # (trait, value)
    mean: np.ndarray  # (value,)

    @classmethod
    def fit(cls, values: np.ndarray, traits: np.ndarray, weight: np.ndarray) -> "Regression":
        weight = (weight + 1e-9) / (weight + 1e-9).mean()
        centre = np.average(traits, 0, weight)
        spread = np.sqrt(np.average((traits - centre) ** 2, 0, weight)) + 1e-3
        design = np.column_stack([np.ones(len(traits)), (traits - centre) / spread])
        gram = (design.T * weight) @ design + PEERS_NEEDED * np.eye(design.shape[1])
        slopes = np.linalg.solve(gram, (design.T * weight) @ values.reshape(len(values), -1))
        return cls(centre, slopes[1:] / spread[:, None], slopes[0])

    def __call__(self, traits: np.ndarray) -> np.ndarray:
        return self.mean + (traits - self.centre) @ self.slopes


def peer_weight(size: np.ndarray) -> np.ndarray:
    """How much an area of this size counts in a regression across areas."""
    return size / (size + TYPICAL_PEER)


def largeness(size: np.ndarray, median: float) -> np.ndarray:
    """Size from 0 to 1, so that its pull is not stretched to the few giants and hamlets."""
    return size / (size + 2 * median + 1)


@dataclass(frozen=True)
class Peers:
    """The change of areas like each one in size, growth and age structure."""

    pattern: Regression
    gain: Regression
    median: float

    @classmethod
    def fit(cls, change: Change, stands_for: np.ndarray, median: float) -> "Peers":
        """From a sample of areas, each of which ``stands_for`` so many."""
        size = change.launch.size[:, 0]
        weight = stands_for * peer_weight(size[:, 0])
        gain = saturate(change.gain, 2 * LASTING_GAIN)
        by_size = Regression.fit(gain, largeness(size, median), weight)
        return cls(Regression.fit(change.pattern, _traits(change), weight), by_size, median)

    def terms(self, change: Change, parent: np.ndarray) -> Terms:
        """``parent`` is (area, 2, sex, cohort): what each one's parent found, and expected."""
        peers = self.pattern(_traits(change)).reshape(change.pattern.shape)
        found = np.maximum(parent[:, 0] - change.found, 0)
        expected = np.maximum(parent[:, 1] - change.expected, 0)
        siblings = trust(found) * net_pattern(found, expected)
        of_size = self.gain(largeness(change.launch.size[:, 0], self.median))[..., None]
        own = saturate(change.gain - of_size, LASTING_GAIN) * trust(total(change.people))
        return {
            "trend": own,
            "trend_if_young": own * change.youth,
            "trend_of_size": of_size,
            "trend_of_size_if_young": of_size * change.youth,
            "peers": peers,
            "peers_if_small": (1 - change.trust) * peers,
            "siblings": (1 - 0.7 * change.trust) * siblings,
        }


def _traits(change: Change) -> np.ndarray:
    base = change.base
    structure = base.above_share(*(c.sum(1, keepdims=True) for c in (base.people, base.nation)))
    gain = saturate(change.gain, 2 * LASTING_GAIN)
    return np.concatenate([np.log(change.launch.size + 50), gain, structure], axis=-1)[:, 0]
