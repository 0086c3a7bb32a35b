"""Tell the rows labelled as totals from places with such names.

Jumla is Swahili for total and a district of Nepal; Alle, Tot and Tong are places too. So a word
that may be a name marks a sum only if the table's layout or its counts bear that out.
"""

import numpy as np

from popcube.tables import words as w
from popcube.tables.grid.coded import Coded, combine
from popcube.tables.reading import Reading

_MOST_LEVELS = 5  # that one list holds, so that its rows may add up to so many times the whole


def named_as_sums(
    levels: list[list[Coded]], people: np.ndarray, reading: Reading
) -> list[np.ndarray]:
    """For each level, highest first, which places are labelled as sums.

    A level has a column of codes, one of names, or both. ``people`` gives each place's size.
    """
    found = [np.any([x.test(w.is_subtotal) for x in own], axis=0) for own in levels]
    for depth, own in reversed(list(enumerate(levels))):
        is_sure = found[depth].copy()
        is_sure[is_sure] = np.any([x.take(is_sure).test(w.is_surely_total) for x in own], axis=0)
        for label in set(own[-1].take(found[depth] & ~is_sure).labels):
            rows = found[depth] & ~is_sure & own[-1].test(label.__eq__)
            if depth + 1 < len(levels):
                found[depth][rows] = not _has_own_areas(rows, levels[depth + 1], found[depth + 1])
            elif rows.sum() == 1:
                above = combine((x[0].codes for x in levels[:-1]), len(people))
                found[depth][rows] = _holds_others(int(np.argmax(rows)), people, above)
        if reading.options.keep:
            for column in own:
                found[depth] &= ~column.test(lambda label: reading.lists("keep", label))
    return found


def _has_own_areas(rows: np.ndarray, below: list[Coded], is_sum: np.ndarray) -> bool:
    """Whether places under a label lie under no other, as a real parent's do."""
    labels = below[0]
    own = rows & ~is_sum & ~labels.blank() & ~np.isin(labels.codes, labels.codes[~rows])
    return bool(own.any())


def _holds_others(row: int, people: np.ndarray, parent: np.ndarray) -> bool:
    """Whether a row is the sum of its siblings or of the table, or the largest and at one end."""
    own, others = people[row], np.delete(people, row)
    if not own or not others.any():
        return True
    siblings = people[parent == parent[row]].sum() - own
    times = others.sum() / own
    is_multiple = round(times) <= _MOST_LEVELS and abs(times - round(times)) < 0.02
    is_outer = row in (0, len(people) - 1)
    is_largest = own >= others.max()
    return bool(abs(own - siblings) < 0.05 * own or (is_largest and (is_outer or is_multiple)))
