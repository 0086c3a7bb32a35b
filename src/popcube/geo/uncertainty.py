"""The error of placing people within their areas, which widens the intervals of other shapes.

A shape's share of an area is uncertain on the logit scale, so a share near 0 or 1 stays within
them, and a whole area has no such error. The errors of different areas' shares are independent,
and independent of the forecast's. docs/surfaces.md gives the method.
"""

from statistics import NormalDist

import numpy as np

from popcube.kernels.split import Links, spread

COVERAGE = 0.8  # of the half-widths below, and of the intervals of a cube that has none
# Half-widths of a share's logit, from the tests of scripts/validation/placing.py.
EVEN_SPREAD = 1.4
WITH_SURFACE = 0.25
_UNSEEN = 0.02  # of an even spread: a surface that shows nobody somewhere may be wrong


def with_placing_error(
    people: np.ndarray,
    bounds: list[np.ndarray],
    of_areas: np.ndarray,
    links: Links,
    doubts: np.ndarray,
    coverage: float,
) -> list[np.ndarray]:
    """Widen the forecast's lower and upper ``bounds`` round the (shape, year) ``people``.

    ``of_areas`` are the same people in the areas, and ``doubts`` holds each link's ``land`` and
    ``doubt``, which runs from 0 on a fine surface to 1 for an even spread.
    """
    asked, fitted = (NormalDist().inv_cdf((1 + each) / 2) for each in (coverage, COVERAGE))
    land, doubt = doubts
    half_width = asked / fitted * (WITH_SURFACE + doubt * (EVEN_SPREAD - WITH_SURFACE))
    widened = []
    for sign, bound in zip((-1, 1), bounds, strict=True):
        placing = placing_error(of_areas.astype(float), links, land, sign * half_width)
        found = _combined(people, [placing[: len(people)], np.abs(bound - people)], sign)
        widened.append(found if people.dtype.kind == "f" else found.round().astype(np.int64))
    return widened


def placing_error(
    counts: np.ndarray, links: Links, land: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """How far each target's count moves if the logit of each of its shares moves by ``shift``.

    >>> half = Links(np.array([0]), np.array([0]), np.array([0.5]), 1)
    >>> placing_error(np.array([[1000.0]]), half, half.weight, np.log([3])).round().tolist()
    [[250.0]]
    """
    least, most = _UNSEEN * land, 1 - _UNSEEN * (1 - land).clip(0)
    share = np.where(shift > 0, np.maximum(links.weight, least), np.minimum(links.weight, most))
    odds = share * np.exp(shift)
    moved = odds / (odds + 1 - share) - links.weight
    return np.sqrt(spread(counts**2, links._replace(weight=moved**2)))


def _combined(people: np.ndarray, errors: list[np.ndarray], sign: int) -> np.ndarray:
    """Independent errors add in squares on the log scale, which keeps a bound above 0."""
    logs = [np.log1p(np.maximum(sign * error, -people) / (people + 1.0)) for error in errors]
    return np.maximum(people + (people + 1.0) * np.expm1(sign * np.linalg.norm(logs, axis=0)), 0)
