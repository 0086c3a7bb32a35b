"""Signs that the rows kept still hold some people twice. Each is settled or refused."""

import numpy as np

from popcube.errors import listing
from popcube.tables.areas.hierarchy import Hierarchy, is_series
from popcube.tables.areas.subsets import LIKELY
from popcube.tables.reading import Reading, amount, option

_EXPECT = f"Or let {option('expect_total', 'N')} decide"


def refuse_double_counting(found: Hierarchy, is_tidy: bool, reading: Reading) -> None:
    """Refuse what suggests double counting. A table that ``is_tidy`` means to list areas only."""
    if reading.options.totals == "check":
        _parents_that_do_not_add_up(found, reading)
    if found.repeats or found.grand_total() is not None:
        return
    _parents_of_blanks(found, reading)
    if not found.is_area.any():
        _rows_outside_the_tree(found, reading)
    _weak_matches(found, reading)
    _row_like_a_total(found, is_tidy, reading)


def _has_labelled_total(found: Hierarchy) -> bool:
    """Whether a labelled total is near the sum of the areas. One far above it confirms nothing."""
    totals = found.counts.totals
    return bool((totals[found.scopes == 0] < 1.05 * totals[found.leaves()].sum()).any())


def _either(name: str, what: str) -> str:
    return (
        f"If it is {what}, give {option('ignore', repr(name))}; if it is an area of its own, give "
        f"{option('keep', repr(name))}"
    )


def _parents_that_do_not_add_up(found: Hierarchy, reading: Reading) -> None:
    """Refuse a parent far from its parts' sum. Only a grand total may stand over a selection."""
    counts, has_parent = found.counts, found.children()
    is_one_tree = np.count_nonzero(~has_parent & (found.scopes < 0)) == 1
    for row in (row for row in found.families if row in found.declared):
        parts, stated = found.under(row), counts.totals[row]
        summed = counts.totals[parts].sum()
        allowed = 0.25 if row in found.in_format else 0.02  # a smaller gap is still reported
        if not stated or not summed or abs(summed - stated) <= allowed * stated:
            continue
        is_selection = summed < stated and is_one_tree and not has_parent[row]
        if (
            is_selection
            or counts.is_sum(counts.vectors[row], parts)
            or counts.is_blank[parts].any()
        ):
            continue
        other = f"To keep only the areas listed, and lose the rest, give {option('totals', 'warn')}"
        if summed > stated:
            other = f"Or leave out the areas that overlap others with {option('ignore', 'LABEL')}"
        only = "only " if summed < stated else ""
        reading.doubt(
            f"{found.own.name[row]} has {amount(stated)} people, and the areas listed under it "
            f"({found.names(found.families[row])}) {only}{amount(summed)}",
            f"Keep a higher level with {option('level', 'N')}, where 1 is the highest. {other}",
        )


def _weak_matches(found: Hierarchy, reading: Reading) -> None:
    # On real lists of areas, chance stays below 3 bits with ages, and reaches 6 with totals only.
    least = LIKELY if found.counts.vectors.shape[1] < 3 else 3
    least -= 5 * bool(found.is_sum().any())
    suspects = {row: match for row, match in found.suspects.items() if match.bits >= least}
    repeats = [row for row, match in suspects.items() if len(match.parts) == 1]
    if repeats and found.is_one_level():
        pairs = (" and ".join(found.own.name[[row, *suspects.pop(row).parts]]) for row in repeats)
        reading.warn(
            f"Different areas have the same counts, which their publisher may have copied from "
            f"one to the other: {listing(pairs)}. All were kept.",
            "decision",
        )
    for row, match in sorted(suspects.items(), key=lambda pair: -pair[1].bits)[:3]:
        name, is_repeat = found.own.name[row], len(match.parts) == 1
        cause = f"{name} has the same counts as {found.names(match.parts)}"
        cause += "" if is_repeat else " together, or nearly"
        cells = found.counts.vectors[row]
        is_example = is_series(found.own.name[[row, *match.parts]]) or not found.own.name[row]
        if is_repeat and (is_example or 2 * len(np.unique(cells)) <= len(cells)):
            reading.warn(f"{cause}. Both were kept. {_either(name, 'a parent or a repeat')}.")
        else:
            reading.doubt(
                cause, _either(name, "a parent or a repeat" if is_repeat else "their sum")
            )


def _parents_of_blanks(found: Hierarchy, reading: Reading) -> None:
    """A parent does not add up if one of its parts has no counts, and would pass for an area."""
    leaves, totals = found.leaves(), found.counts.totals
    blank = leaves[found.counts.is_blank[leaves]]
    if not len(blank) or (found.scopes >= 0).any():
        return
    loose = leaves[(totals[leaves] > 0) & ~found.children()[leaves]]
    for row in loose[np.argsort(-totals[loose])[:3]]:
        is_outer = len(loose) > 2 and row in loose[[0, -1]]
        heads = (is_outer or found.families) and 2 * totals[row] > totals[loose].sum()
        if heads and len(loose) > 1 and not found.is_area[row]:
            name = found.own.name[row]
            cause = f"{found.names(blank)} have no counts, so {name} cannot be told from a parent"
            reading.doubt(cause, _either(name, "a total or a parent"))


def _rows_outside_the_tree(found: Hierarchy, reading: Reading) -> None:
    """Where some rows are sums, a row under none of them may be a part of any."""
    sums = [*found.families, *found.groupings]
    if _has_labelled_total(found) or not (sums or found.is_under_total.any()):
        return
    totals, leaves = found.counts.totals, found.leaves()
    loose = np.setdiff1d(leaves[totals[leaves] > 0], [x for row in sums for x in found.under(row)])
    loose = loose[~found.is_under_total[loose]]
    if set(sums) <= found.declared and found.national_row() not in sums:
        _doubt_undivided(found, loose, reading)
        return
    largest = max(sums, key=totals.__getitem__)
    kept, name = totals[leaves].sum(), found.own.name[largest]
    peers = [row for row in found.families if not found.children()[row]]
    are_peers = len(peers) > 1 and len(loose) <= min(len(peers), 2) and not found.groupings
    is_like_total = totals[largest] >= max(0.25 * kept, totals[leaves].max())
    is_named = largest == found.national_row()
    is_open = bool(found.not_searched.intersection(loose.tolist()))
    times = kept / totals[largest]
    is_multiple = times > 1.5 and found.counts.is_sum(
        round(times) * found.counts.vectors[largest], leaves, 2e-3
    )
    if is_multiple or (len(loose) and (is_named or (is_like_total and not are_peers))):
        others = loose if len(loose) else np.setdiff1d(leaves, found.under(largest))
        parts = found.families.get(largest) or found.under(largest)
        reading.doubt(
            f"{name} ({amount(totals[largest])}) is the sum of {found.names(parts, 3)}, and the "
            f"table also lists {found.names(others, 3)}, which bring the sum to {amount(kept)}",
            f"If {name} is the whole, keep its parts with {option('level', '1')}. If the others "
            f"lie outside it, give {option('keep', repr(found.own.name[others[0]]))}. {_EXPECT}",
        )
    elif (is_open and (found.is_shuffled or len(loose) > 2)) or 2 < len(loose) < 0.7 * len(leaves):
        first = found.own.name[loose[np.argmax(totals[loose])]]
        reading.doubt(
            f"the table lists sums among its areas ({found.names(sums, 3)}), and "
            f"{found.names(loose, 3)} belong to none, so some may be sums that do not add up",
            f"Leave out every sum with {option('ignore', 'LABEL')}; if all of those are areas, "
            f"give {option('keep', repr(first))}. {_EXPECT}",
        )
    elif len(loose):
        reading.warn(
            f"{found.names(loose)} lie under none of the table's sums, and were kept as areas."
        )


def _doubt_undivided(found: Hierarchy, loose: np.ndarray, reading: Reading) -> None:
    """Beside parents with their parts, a row without parts is an area, or a grouping of others."""
    rows = [row for row in loose.tolist() if row in found.not_searched]
    if rows and found.counts.vectors.shape[1] > 2 and 3 * len(loose) < len(found.leaves()):
        name = found.own.name[max(rows, key=found.counts.totals.__getitem__)]
        cause = f"{name} has no parts and no parent, unlike most rows, and no total confirms it"
        reading.doubt(cause, f"{_either(name, 'a grouping of other areas')}. {_EXPECT}")
    elif len(loose):
        reading.note(f"{found.names(loose)} have no parts in the table, and were kept as areas.")


def _row_like_a_total(found: Hierarchy, is_tidy: bool, reading: Reading) -> None:
    """Doubt a row so large that it may be a grand total which does not add up."""
    counts, leaves = found.counts, found.leaves()
    largest = leaves[np.argmax(counts.totals[leaves])]
    if len(leaves) < 3 or found.is_area[largest] or _has_labelled_total(found):
        return
    own, name = counts.vectors[largest], found.own.name[largest]
    others = counts.vectors[leaves].sum(axis=0) - own
    rest = leaves[leaves != largest]
    if not others.any():
        return
    times = others.sum() / own.sum()
    gap = np.abs(own * max(1, round(times)) - others).sum() / others.sum()
    is_real = not counts.are_proportional and not is_series(found.own.name[leaves[:50]])
    is_outer = largest in leaves[[0, -1]]
    # The whole has the age structure of its parts together, which no part has.
    is_average = is_real and len(leaves) > 5 and len(own) > 5
    is_average &= _unlikeness(own, others) < 0.1 * _usual_unlikeness(found, rest, others)
    is_multiple = is_real and times < 6.5 and gap < 3e-4 * np.sqrt(len(own)) and len(leaves) > 5
    covers = (own + 1 >= 0.9 * others).all() and times < 1.04 and is_outer and len(leaves) > 3
    towers = counts.totals[rest].max() < 0.7 * own.sum()
    is_named = largest == found.national_row() and is_outer
    if times < 1.5 and gap < 0.04 and (len(leaves) > 8 or is_average or is_named):
        cause = f"{name} has almost as many people of each age and sex as all other areas together"
        reading.doubt(cause, _either(name, "their total"))
    elif times > 1 and towers and (is_named or is_multiple or (is_average and times < 4)):
        reading.doubt(
            f"{name} looks like the whole, and the other rows hold {times:.2f} times its people",
            "If it is, they list people more than once: keep one level, with "
            f"{option('where', 'HEADER=LABEL')} or {option('rows', 'FIRST:LAST')}. If it is an "
            f"area, give {option('keep', repr(name))}",
        )
    elif covers:
        cause = f"{name} holds more people than all other areas together, or as many"
        stands_out = times < 0.5 or (name.isupper() and not found.own.name[rest[0]].isupper())
        if is_real and not is_tidy and stands_out and largest == 0:
            reading.doubt(cause, _either(name, "their total"))
        else:
            reading.warn(f"{cause}, and was kept. {_either(name, 'a total')}.", "background")


def _unlikeness(one: np.ndarray, other: np.ndarray) -> float:
    """How far two age and sex structures are apart."""
    return float(np.abs(one / one.sum() - other / other.sum()).sum())


def _usual_unlikeness(found: Hierarchy, rows: np.ndarray, summed: np.ndarray) -> float:
    large = rows[np.argsort(-found.counts.totals[rows])[:5]]
    vectors = [x for x in found.counts.vectors[large] if x.any()]
    return float(np.median([_unlikeness(x, summed) for x in vectors]))
