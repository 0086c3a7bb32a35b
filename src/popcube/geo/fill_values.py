"""Find the values that stand for no data in a raster that does not declare them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

# The tops of the integer types, and rows of nines.
_USUAL = sorted(
    {255.0, *(2.0**bits - less for bits in (15, 16, 31, 32) for less in (0, 1, 2))}
    | {10.0**digits - less for digits in range(3, 11) for less in (1, 2)}
)
_VAST, _VAST_TIMES = 1e6, 1000
_KEPT = 50_000  # large values of each sample
_HEAPED = 10  # times as many cells as hold any value between its half and its double


def fill_values(samples: Iterable[np.ndarray]) -> tuple[float, ...]:
    """The fill values among a raster's positive cells.

    A usual one, such as 65,535, counts if it is twice any true value, or if far more cells hold it
    than anything near it. Any other must be vast, and a thousand times the next value.

    >>> fill_values([np.array([3, 40, 65535])]), fill_values([np.array([200, 255, 300])])
    ((65535.0,), ())
    """
    large, small = [], 0.0
    for values in samples:
        is_large = values >= _USUAL[0] // 2
        kept = values[is_large]
        if len(kept) > _KEPT:
            kept = np.append(kept[:: len(kept) // _KEPT + 1], kept.max())
        large.append(pd.Series(kept, dtype=float).value_counts())
        small = max(small, float(values[~is_large].max(initial=0)))
    counts = pd.concat([pd.Series({small: 0}), *large]).groupby(level=0).sum()
    values, cells = counts.index.to_numpy(float), counts.to_numpy()
    is_fill = np.zeros(len(values), bool)
    is_usual = np.isin(values, _USUAL)
    # From the top down, while a true value remains below: a mask of 0 and 255 is all weight.
    for at in range(len(values) - 1, 0, -1):
        below = values[at - 1]
        is_vast = values[at] >= _VAST and values[at] > _VAST_TIMES * below
        if below == 0 or not (is_usual[at] or is_vast):
            break
        if values[at] >= 2 * below:
            is_fill[at:] = True
    for at in np.flatnonzero(is_usual).tolist():
        near = cells[(values > values[at] / 2) & (values < 2 * values[at]) & ~is_usual].sum()
        is_fill[at] |= cells[at] > _HEAPED * (near + 1) and (values[~is_usual] > 0).any()
    return tuple(values[is_fill].tolist())
