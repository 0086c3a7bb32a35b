"""Single years of age from age groups. Age is the last axis, and every group is closed."""

import numpy as np

from popcube.kernels.groups import divide

# A row gives one single year from five consecutive groups. Ten rows serve the first two groups,
# and mirrored the last two; three begin the panel of every other group, which is symmetric.
# Sprague (1880), Beers (1944) for the ordinary formula and Beers (1945) for the modified one.
_MULTIPLIERS = {
    "sprague": (
        (3616, -2768, 1488, -336, 0),
        (2640, -960, 400, -80, 0),
        (1840, 400, -320, 80, 0),
        (1200, 1360, -720, 160, 0),
        (704, 1968, -848, 176, 0),
        (336, 2272, -752, 144, 0),
        (80, 2320, -480, 80, 0),
        (-80, 2160, -80, 0, 0),
        (-160, 1840, 400, -80, 0),
        (-176, 1408, 912, -144, 0),
        (-128, 848, 1504, -240, 16),
        (-16, 144, 2224, -416, 64),
        (64, -336, 2544, -336, 64),
    ),
    "beers": (
        (3333, -1636, -210, 796, -283),
        (2595, -780, 130, 100, -45),
        (1924, 64, 184, -256, 84),
        (1329, 844, 54, -356, 129),
        (819, 1508, -158, -284, 115),
        (404, 2000, -344, -128, 68),
        (93, 2268, -402, 28, 13),
        (-108, 2272, -248, 112, -28),
        (-198, 1992, 172, 72, -38),
        (-191, 1468, 822, -84, -15),
        (-117, 804, 1570, -284, 27),
        (-20, 160, 2200, -400, 60),
        (50, -280, 2460, -280, 50),
    ),
    "beers-modified": (
        (3332, -1938, 702, -118, 22),
        (2569, -753, 205, -27, 6),
        (1903, 216, -146, 32, -5),
        (1334, 969, -351, 59, -11),
        (862, 1506, -410, 54, -12),
        (486, 1831, -329, 21, -9),
        (203, 1955, -123, -31, -4),
        (8, 1893, 193, -97, 3),
        (-108, 1677, 577, -153, 7),
        (-159, 1354, 972, -170, 3),
        (-160, 973, 1321, -121, -13),
        (-129, 590, 1564, 18, -43),
        (-85, 260, 1650, 260, -85),
    ),
}
# Ages 2 to 8 from age 1, ages 2-4, ages 5-8, age 9 and age 10 (Johnson, U.S. Census Bureau).
_JOHNSON = (
    (2333, 3445, -1222, 3778, -1556),
    (-875, 3847, -236, 389, -111),
    (-1458, 2708, 1458, -4167, 1667),
    (-833, 1151, 2817, -6111, 2222),
    (0, -80, 3254, -3889, 1111),
    (458, -613, 2637, 1833, -1000),
    (375, -458, 1292, 8167, -2333),
)
FEWEST_GROUPS = 5


def osculate(groups: np.ndarray, method: str) -> np.ndarray:
    """Single years from five or more five-year groups. Values may be negative.

    >>> osculate(np.full(5, 50.0), "sprague").round(9).tolist() == [10] * 25
    True
    """
    table = np.array(_MULTIPLIERS[method]) / 10_000
    ends, middle = table[:10], np.vstack([table[10:], table[11:9:-1, ::-1]])
    size = groups.shape[-1]
    matrix = np.zeros((5 * size, size))
    matrix[:10, :5], matrix[-10:, -5:] = ends, ends[::-1, ::-1]
    for group in range(2, size - 2):
        matrix[5 * group : 5 * group + 5, group - 2 : group + 3] = middle
    return groups @ matrix.T


def with_infants(singles: np.ndarray, infants: np.ndarray) -> np.ndarray:
    """Redraw ages 0 to 8 of an ordinary Beers series so that age 0 is the count given."""
    known = [
        singles[..., 1],
        singles[..., :5].sum(-1) - infants - singles[..., 1],
        singles[..., 5:9].sum(-1),
        singles[..., 9],
        singles[..., 10],
    ]
    redrawn = singles.copy()
    redrawn[..., 0] = infants
    redrawn[..., 2:9] = np.stack(known, axis=-1) @ np.array(_JOHNSON).T / 10_000
    return redrawn


def monotone(groups: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Single years from groups of any widths, by a monotone cubic through their running sum."""
    from scipy.interpolate import PchipInterpolator

    edges = np.concatenate([[0], np.cumsum(widths)])
    running = np.insert(np.cumsum(groups, axis=-1, dtype=np.float64), 0, 0, axis=-1)
    return np.diff(PchipInterpolator(edges, running, axis=-1)(np.arange(edges[-1] + 1)), axis=-1)


def keep_groups(shape: np.ndarray, groups: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Share each group's total among its ``widths`` cells as the positive part of ``shape``.

    >>> keep_groups(np.array([-1.0, 2, 0, 0]), np.array([6, 4]), np.array([2, 2])).tolist()
    [0.0, 6.0, 2.0, 2.0]
    """
    shape = np.maximum(shape, 0)
    sums = np.add.reduceat(shape, np.cumsum(widths) - widths, axis=-1)
    shares = divide(shape, np.repeat(sums, widths, axis=-1), np.repeat(1 / widths, widths))
    return shares * np.repeat(groups, widths, axis=-1)
