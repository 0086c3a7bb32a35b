"""Find obvious special populations, such as prisons, barracks and campuses, by their ages."""

import numpy as np

from popcube.kernels.groups import divide

OBVIOUS = 4.0  # times the usual number in an age group: no town's young adults come near it
FEWEST = 50  # people beyond that, so that chance in a village is not taken for one
RAISED = 1.3  # beside an obvious age group, others this far above the usual belong to it too
ADULT = (15, 65)


def special_people(counts: np.ndarray, pattern: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The people of (area, sex, age) ``counts`` who seem to live in institutions.

    ``pattern`` is the whole population by sex and age, and ``ages`` the middle of each five-year
    group. An area's ordinary people are measured by its median cell, which a few swollen ones do
    not move.

    >>> counts, ages = np.array([[[10.0, 10, 10, 10, 510, 10]]]), np.arange(2.5, 30, 5)
    >>> special_people(counts, np.ones((1, 6)), ages).ravel().tolist()
    [0.0, 0.0, 0.0, 0.0, 500.0, 0.0]
    """
    special = np.zeros(counts.shape)
    adult = (ages > ADULT[0]) & (ages < ADULT[1])
    # Most areas are ruled out at once: in them no cell holds much more than its share.
    fair = np.einsum("asx->a", counts)[:, None, None] * divide(pattern, pattern.sum())
    rows = np.flatnonzero(((counts > 1.5 * fair + FEWEST) & adult).any((1, 2)))
    if len(rows):
        usual = ordinary_people(counts[rows], pattern, ages)
        obvious = ((counts[rows] > OBVIOUS * usual + FEWEST) & adult).any(2, keepdims=True)
        special[rows] = (counts[rows] - usual) * (obvious & adult & (counts[rows] > RAISED * usual))
    return special


def ordinary_people(counts: np.ndarray, pattern: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """``pattern`` at the level of each area's median cell, the oldest ages aside."""
    cells = np.broadcast_to((ages < 70) | (ages == ages[0]), pattern.shape)
    level = np.median(divide(counts, pattern)[:, cells], axis=1)
    return level[:, None, None] * pattern
