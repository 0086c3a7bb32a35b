"""Both bounds of every cell in one pass. evaluation/error_model.py explains the variances."""

import numpy as np

from popcube.kernels.jit import compiler

_compiled = compiler(error_model="numpy", fastmath={"contract"})


def cell_bounds(
    counts: np.ndarray,
    size: np.ndarray,
    total: np.ndarray,
    of_bands: np.ndarray,
    of_cell: np.ndarray,
    chance: np.ndarray,
    bands: np.ndarray,
    fewness: np.ndarray,
    *,
    widest: float,
) -> np.ndarray:
    """Lower and upper, before the axes of ``counts`` (area, sex, age, year), and in its type."""
    both = np.empty((2, *counts.shape), counts.dtype)
    is_integer = counts.dtype.kind != "f"
    most = np.nextafter(np.iinfo(counts.dtype).max, 0) if is_integer else np.inf
    arrays = (counts, size, total, of_bands, of_cell, chance, bands, fewness)
    _fill(both, *map(np.ascontiguousarray, arrays), widest, 0.5 * is_integer, most)
    return both


@_compiled
def _exp(x):  # type: ignore[no-untyped-def]
    """Good to nine digits from 0 to 2. Unlike the library's, it runs on several values at once."""
    x = x * (1 / 16)
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    y *= y
    y *= y
    y *= y
    return y * y


@_compiled
def _fill(both, counts, size, total, of_bands, of_cell, chance, bands, fewness, widest, half, most):  # type: ignore[no-untyped-def]
    areas, sexes, ages, years = counts.shape
    shares, variance = np.empty((len(bands), years)), np.empty((ages, years))
    weights, factors = np.empty((ages, years)), np.empty(ages * years)
    for area in range(areas):
        _band_shares(shares, counts[area], size[area], bands)
        in_total = chance[area] / (size[area] + 1)
        for age in range(ages):
            for year in range(years):
                own = total[area, year] + of_cell[area, year] * fewness[age] - in_total[year]
                variance[age, year], weights[age, year] = own, chance[area, year]
            for band in range(len(bands)):
                for year in range(years):
                    mix = bands[band, age, year] - shares[band, year]
                    variance[age, year] += of_bands[band, area, year] * mix * mix
        known, weight = variance.ravel(), weights.ravel()
        for sex in range(sexes):
            people = counts[area, sex].ravel()
            lower, upper = both[0, area, sex].ravel(), both[1, area, sex].ravel()
            for cell in range(len(people)):
                squared = max(known[cell] + weight[cell] / (people[cell] + 1.0), 0.0)
                factors[cell] = _exp(min(np.sqrt(squared), widest))
            for cell in range(len(people)):
                count, factor = people[cell] + 0.0, factors[cell]
                lower[cell] = max(count + (count + 1) * (1 / factor - 1), 0.0) + half
                upper[cell] = min(count + (count + 1) * (factor - 1) + half, most)


@_compiled
def _band_shares(shares, counts, size, bands):  # type: ignore[no-untyped-def]
    shares[:] = 0
    for band in range(len(bands)):
        for sex in range(counts.shape[0]):
            for age in range(counts.shape[1]):
                for year in range(len(size)):
                    shares[band, year] += counts[sex, age, year] * bands[band, age, year]
        for year in range(len(size)):
            shares[band, year] /= max(size[year], 1e-300)
