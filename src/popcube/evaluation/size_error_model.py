"""An error model in which widths follow size alone. Stored cubes may hold one, and keep it."""

from collections.abc import Mapping

import numpy as np

from popcube.evaluation.error_model import WIDEST, Sums

_TYPICAL_SIZE = 10_000
_BANDS = ("born", "young", "old", "other")


def half_width(model: Mapping[str, float], sums: Sums, decades: np.ndarray) -> np.ndarray:
    """Of the interval for the log error, from a sum's size, its ages and the horizon alone."""
    size = (sums.size + 1) / _TYPICAL_SIZE
    reach = decades * np.maximum(decades, 0.5)
    total = (model["shared"] ** 2 + model["area"] ** 2 * size ** (-2 * model["size_power"])) * reach
    bands = sum((model[band] * mix) ** 2 for band, mix in zip(_BANDS, sums.mix, strict=True))
    bands = bands * (1 + size ** (-2 * model["age_size_power"])) / 2
    few, all_ = (((n + 1) / 100) ** (-2 * model["chance_power"]) for n in (sums.people, sums.size))
    chance = model["chance"] ** 2 * np.maximum(few - all_, 0)
    parts = (bands + chance) * decades ** (2 * model["age_horizon_power"])
    return np.minimum(np.sqrt(total + parts), WIDEST)
