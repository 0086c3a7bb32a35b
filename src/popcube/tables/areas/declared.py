"""Parents that the table points out: by its columns, by levels and indents, or by codes.

Each is held against the counts, since the codes 1, 10 and 11 may as well number three equals.
"""

import re

import numpy as np
import pandas as pd

from popcube.tables.areas.chance import PlaceCounts
from popcube.tables.areas.neighbours import Families
from popcube.tables.areas.places import Level
from popcube.tables.grid.coded import combine

_CODE = re.compile(r"[\w.-]*\d[\w.-]*|[A-Z]{2,5}")
_LONG_LIST = 5000


def paths(levels: list[Level], depth: int) -> np.ndarray:
    """Number the places by their labels in the highest ``depth`` levels."""
    codes = (pd.factorize(level.code)[0] for level in levels[:depth])
    return combine(codes, len(levels[0].code))


def labelled_sums(levels: list[Level]) -> np.ndarray:
    """For each row labelled as a total, its depth: 0 for the country, 1 for a region; or -1."""
    given = np.array([level.code != "" for level in levels])
    depth = np.where(given.any(axis=0), len(levels) - np.argmax(given[::-1], axis=0), 0)
    scopes = np.full(len(depth), -1)
    for level in np.unique(depth[depth < len(levels)]).tolist():
        above = paths(levels, level)
        has_parts = np.bincount(above, depth > level)[above] > 0
        scopes[(depth == level) & has_parts] = level
    return scopes


def named_parents(levels: list[Level], counts: PlaceCounts, rows: np.ndarray) -> Families:
    """Rows whose code or name is what other rows give as their parent."""
    if len(levels) < 2:
        return {}
    own, parent = levels[-1], levels[-2]
    members = pd.Series(rows).groupby(parent.code[rows]).indices
    known = dict(zip(parent.name, parent.code, strict=True)) | {code: code for code in members}
    known = {label: code for label, code in known.items() if label and code}
    families: Families = {}
    for row in rows[pd.Index(own.code[rows]).isin(known) | pd.Index(own.name[rows]).isin(known)]:
        label = known.get(own.code[row]) or known.get(own.name[row])
        children = [x for x in rows[members.get(label, [])].tolist() if x != row]
        if not children or families.get(children[0]) == [row]:
            continue
        near = 0.01 * (len(children) > 1)
        agrees = counts.is_sum(counts.vectors[row], children, near) or not counts.totals[row]
        if (agrees and (counts.totals[row] or parent.code[row] != label)) or not parent.code[row]:
            families[int(row)] = children
    return families


def outline(ranks: np.ndarray, counts: PlaceCounts, rows: np.ndarray) -> Families:
    """Under a row stand those after it that have a higher level number, or a deeper indent."""
    if not all(rank.isdecimal() for rank in ranks[rows]):
        return {}
    depth, above = np.zeros(len(ranks), int), list[int]()
    depth[rows] = ranks[rows].astype(int)
    families: Families = {}
    for row in rows.tolist():
        while above and depth[above[-1]] >= depth[row]:
            above.pop()
        if above:
            families.setdefault(above[-1], []).append(row)
        above.append(row)
    agree = [counts.is_sum(counts.vectors[row], parts) for row, parts in families.items()]
    holds = (counts.totals[row] >= 0.99 * counts.totals[x].sum() for row, x in families.items())
    return families if 2 * sum(agree) > len(agree) or all(holds) else {}


def nested_codes(levels: list[Level], counts: PlaceCounts, rows: np.ndarray) -> Families:
    """A parent's code starts its children's, alone as DE1 or filled with zeros as 0100."""
    codes = levels[-1].code
    lengths = {len(code) for code in codes[rows]}
    is_plain_list = len(rows) > _LONG_LIST and len(levels) > 1 and len(lengths) == 1
    if is_plain_list or counts.are_proportional:
        return {}
    tops = {row: codes[row] for row in rows.tolist() if _CODE.fullmatch(codes[row])}
    stems = {row: len(re.sub(r"[0.\-_]+$", "", code)) for row, code in tops.items()}
    above, families = paths(levels, len(levels) - 1), Families()
    for width in reversed(range(max(lengths, default=0))):
        groups: dict[tuple[int, str], list[int]] = {}
        for row, code in tops.items():
            if len(code) >= width:
                groups.setdefault((above[row], code[:width]), []).append(row)
        proposed = {}
        for members in groups.values():
            parent = min(members, key=lambda row: (stems[row], len(codes[row])))
            if stems[parent] <= width and len(members) > 1:
                proposed[parent] = [row for row in members if row != parent]
        for parent, children in _confirmed(proposed, codes, width, counts).items():
            families[parent], stems[parent] = children, len(codes[parent])  # it heads no more
            for child in children:
                del tops[child]
    return families


def _confirmed(proposed: Families, codes: np.ndarray, width: int, counts: PlaceCounts) -> Families:
    """The parents that one length of code suggests: all if most add up, or else the sure ones."""
    counted = {
        row: x for row, x in proposed.items() if counts.totals[row] and counts.totals[x].any()
    }
    agree = {row for row, x in counted.items() if counts.is_sum(counts.vectors[row], x)}
    exact = {
        row
        for row in agree
        if counts.is_sum(counts.vectors[row], counted[row], 0)
        and counts.bits(row, counted[row], np.array(counted[row])) >= np.log2(len(counted)) + 7
    }
    holds = {
        row for row, x in counted.items() if counts.totals[row] >= 0.9 * counts.totals[x].sum()
    }
    if 2 * len(agree) > len(counted) and (exact or len(agree) > 2):
        return {row: x for row, x in proposed.items() if row in holds or row not in counted}
    are_plain_heads = all(
        codes[row].isalpha() or not width or re.search(r"^0|000$", codes[row]) for row in counted
    )
    is_series = any(len(x) < 2 for x in counted.values()) or len(counted) == 1 > len(exact)
    if counted and holds == set(counted) and are_plain_heads and not is_series:
        return counted
    return {row: counted[row] for row in exact}


def complete_level(ranks: np.ndarray, counts: PlaceCounts) -> str | None:
    """The level with most rows among those that add up to the same people as another does."""
    members = {label: np.flatnonzero(ranks == label) for label in pd.unique(ranks)}
    sums = {label: counts.vectors[rows].sum(axis=0) for label, rows in members.items()}
    complete = [
        label
        for label, rows in members.items()
        if sums[label].sum() >= 0.999 * counts.totals.max()
        and any(counts.is_sum(sums[other], rows, 2e-4) for other in members if other != label)
    ]
    return max(complete[::-1], key=lambda label: len(members[label]), default=None)
