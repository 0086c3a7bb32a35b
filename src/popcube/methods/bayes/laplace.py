"""The posterior's mode and curvature: the quick fit, and the sampler's coordinates.

The parameters are optimised given the scales, and the scales are moved by Fisher scoring on the
Laplace approximation of their marginal posterior, in turn. The first rounds also move the outliers
to their expected values, so that a few wild areas do not widen the scales of all.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from popcube.methods.bayes.curvature import Point, expand, factor_districts
from popcube.methods.bayes.density import Density
from popcube.methods.bayes.outliers import Outliers, usual_rates
from popcube.methods.bayes.whitening import Whitening, displace, slope

_ROUNDS = 40
_OUTLIER_ROUNDS = 8
_TURNS = 15
_SETTLED = 0.1  # the largest step that is left, in posterior standard deviations
_OUTLIERS_SETTLED = 0.01  # the largest change in any of them
_LONGEST_STEP = 0.7  # of a log scale


class Mode(NamedTuple):
    white: Whitening
    outliers: Outliers
    settled: bool


def find_mode(density: Density) -> Mode:
    """Fit the Laplace approximation, and leave ``density.outliers`` at their expected values."""
    areas, common = density.start
    log_scales, settled = density.prior_mean, False
    pace, last = 1.0, np.zeros_like(log_scales)
    rates, updates, moved = usual_rates(density.inputs), 0, np.inf
    for done in range(_ROUNDS):
        point = Point(areas, common, log_scales)
        blocks = factor_districts(density, point)
        if done and updates < _OUTLIER_ROUNDS and moved > _OUTLIERS_SETTLED:
            outliers = Outliers(density, point, blocks, rates)
            expected, rates = outliers.expected()
            point = point._replace(areas=areas + outliers.response(expected))
            moved = np.abs(expected - density.outliers).max()
            density.outliers, updates = expected, updates + 1
        white = expand(density, point, blocks)
        areas, common, distance = _descend(density, white)
        if distance > 30:  # the curvature was taken too far away to judge the scales by
            continue
        step = white.scale_root.T @ _score(density, white, areas, common)
        if settled := bool(np.abs(step).max() < _SETTLED and distance < 1):
            break
        # Where the scores overshoot, the steps swing back and forth: shorten them.
        swung = step @ np.linalg.solve(white.scale_root, last) < 0
        pace = pace * 0.6 if swung else min(1, pace * 1.2)
        last = step = pace * white.scale_root @ step
        log_scales = log_scales + step / max(1, np.abs(step).max() / _LONGEST_STEP)
    point = Point(areas, common, log_scales)
    blocks = factor_districts(density, point, _TURNS)
    white = expand(density, point, blocks, _TURNS)
    return Mode(white, Outliers(density, point, blocks, rates), settled)


def _descend(density: Density, white: Whitening) -> tuple[np.ndarray, np.ndarray, float]:
    """The best parameters for the present scales, and how far off they were."""

    def point(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        areas, common = displace(white, steps)
        return white.areas + areas, white.common + common

    def exact(steps: np.ndarray) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
        value, gradient = density.energy_and_gradient(
            *point(steps), white.log_scales, density.outliers
        )
        return float(value), gradient

    start = np.zeros(len(white.precision))
    highest = exact(start)[0]

    def energy(steps: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = exact(steps)
        # A trial step can go so far that populations overflow. It is turned back by a steep bowl.
        if not all(np.isfinite(part).all() for part in (value, *gradient)):
            return highest + steps @ steps, 2 * steps
        return value, slope(white, *map(np.asarray, gradient))

    found = minimize(energy, start, jac=True, method="L-BFGS-B", options={"maxiter": 15})
    return *point(found.x), float(np.abs(found.x).max())


def _score(density: Density, white: Whitening, areas: np.ndarray, common: np.ndarray) -> np.ndarray:
    """The gradient of the log marginal posterior in the log scales."""
    by_area, nationwide = density.standardised(areas, common, white.log_scales, density.outliers)
    kinds = np.append(density.area_kinds, density.common_kinds)
    squares = np.bincount(kinds, np.append((by_area**2).sum(0), nationwide**2))
    prior = (white.log_scales - density.prior_mean) / density.prior_sd**2
    return (squares + white.precision.sum(0))[1:] - density.rows - prior
