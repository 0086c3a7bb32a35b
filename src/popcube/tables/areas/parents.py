"""Set aside the totals and parents that a table lists among its areas, and check them."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from popcube.errors import InputError, listing
from popcube.kernels.groups import sum_by
from popcube.tables import words as w
from popcube.tables.areas.chance import PlaceCounts
from popcube.tables.areas.declared import paths
from popcube.tables.areas.double_counting import refuse_double_counting
from popcube.tables.areas.finding import find_hierarchy
from popcube.tables.areas.geographies import refuse_several_geographies
from popcube.tables.areas.hierarchy import Hierarchy, keep_only
from popcube.tables.areas.neighbours import Families
from popcube.tables.areas.places import Level, TablePlaces
from popcube.tables.grid.coded import firsts
from popcube.tables.reading import Reading, amount, many, option
from popcube.tables.totals import check_totals

_NO_AREA = "the counts that name no area"


@dataclass
class Areas:
    """The places that are no sums of others, and their levels, highest first."""

    places: np.ndarray
    levels: list[Level]
    country: str
    into: np.ndarray | None = None  # where places are summed to a higher level, each one's area
    sums: dict[str, int] = field(default_factory=dict)  # the rows that were set aside, by label


def find_areas(
    places: TablePlaces,
    counts: np.ndarray,
    comparable: np.ndarray | None,
    cell_name: Callable[[int], str],
    reading: Reading,
) -> Areas:
    """``counts`` has a row for each place, with NaN in the cells that the table does not give.

    Sums are looked for in ``comparable``; without it, every place is an area.
    """
    levels = places.levels
    if len(counts) == 1 or comparable is None:
        areas = Areas(np.arange(len(counts)), _fill_levels(levels), places.country)
        return _summed_to_level(areas, reading) if reading.options.level is not None else areas
    try:
        found = find_hierarchy(places, PlaceCounts(comparable), reading)
    except RecursionError:
        cause = "hundreds of rows seem to lie each within the one before"
        raise InputError(cause, fix="Look for rows that are repeated") from None
    if found.is_sum().all():
        raise InputError("every area is labelled as a total", fix=f"Give {option('keep', 'LABEL')}")
    is_chosen = found.is_level_chosen or (
        reading.options.level is not None and _keep_level(found, places, reading)
    )
    refuse_several_geographies(found)
    refuse_double_counting(found, places.is_tidy, reading)
    if not is_chosen and not found.repeats and found.grand_total() is None:
        _warn_of_kinds(found, places, reading)
    _check(levels, counts, found, cell_name, reading)
    sums = np.flatnonzero(found.is_sum()).tolist()
    if sums:
        named = listing(dict.fromkeys(found.own.name[row] or _name(levels, row) for row in sums))
        reading.note(f"Totals and parents among the areas were set aside: {named}.")
    leaves = _without_empty_areas(found, counts, reading)
    above, root = _ancestors(levels[-1], found.families, leaves)
    kept = [level.take(leaves) for level in levels]
    kept = [level for level in kept[:-1] if (level.code != "").any()] + kept[-1:]
    by_label = {x: row for row in sums for x in (levels[-1].code[row], _name(levels, row))}
    kept = _fill_levels([*above, *kept] if len(kept) == 1 else kept)
    areas = Areas(leaves, kept, places.country or root, sums=by_label)
    is_pending = reading.options.level is not None and not is_chosen
    return _summed_to_level(areas, reading) if is_pending else areas


def _warn_of_kinds(found: Hierarchy, places: TablePlaces, reading: Reading) -> None:
    """Counties and cities may lie side by side, or one within the other."""
    for ranks in places.ranks[: len(places.ranks) - places.has_indents]:
        if len(kinds := dict.fromkeys(ranks[found.leaves()])) > 1 and not found.is_sum().any():
            reading.warn(
                f"The areas are of several kinds ({listing(kinds)}), and no total shows that they "
                f"do not overlap. If they do, keep one kind with {option('level', 'KIND')}.",
                "background",
            )


def _keep_level(found: Hierarchy, places: TablePlaces, reading: Reading) -> bool:
    """Keep the rows of the level asked for, if the table lists that level as rows."""
    asked = w.fold(str(reading.options.level))
    is_kept = np.zeros(len(found.counts), bool)
    for ranks in places.ranks[: len(places.ranks) - places.has_indents]:
        is_kept |= np.array([w.fold(rank) == asked for rank in ranks])
    if not is_kept.any():
        if (
            not asked.isdecimal()
            or len(places.levels) > 1
            or not (found.families or found.groupings)
        ):
            return False
        parts = found.groupings | found.families
        rows = np.flatnonzero(~found.children() & (found.scopes < 0)).tolist()
        largest = max(parts, key=found.counts.totals.__getitem__)
        is_national = len(rows) == 1 or (largest not in found.declared and _is_disputed(found))
        rows = [largest] if is_national else [row for row in rows if row not in found.groupings]
        for _ in range(int(asked) - (not is_national)):
            rows = [x for row in rows for x in parts.get(row, [row])]
        is_kept[rows] = True
    keep_only(found, is_kept)
    reading.note(f"Only the {many(int(is_kept.sum()), 'area')} of level {asked} were kept.")
    return True


def _is_disputed(found: Hierarchy) -> bool:
    """Whether the largest sum may be the whole, although other rows lie outside it."""
    try:
        refuse_double_counting(found, False, Reading())
    except InputError as error:
        return "--level 1" in str(error.fix)
    return False


def _summed_to_level(areas: Areas, reading: Reading) -> Areas:
    asked, stems = w.fold(str(reading.options.level)), [level.stem for level in areas.levels]
    names = {str(depth): depth for depth in range(1, len(stems) + 1)}
    names |= {stem: depth for depth, stem in enumerate(stems, 1) if stem}
    if len(stems) > 1:
        names.setdefault("parent", len(stems) - 1)
    if asked not in names:
        raise InputError(
            f"the table has no level {asked!r}", fix=f"Choose from: {listing(names, 12)}"
        )
    into = paths(areas.levels, names[asked])
    levels = [level.take(firsts(into)) for level in areas.levels[: names[asked]]]
    reading.note(f"The areas were summed to the {len(levels[0].code):,} of level {asked}.")
    return Areas(areas.places, levels, areas.country, into)


def _without_empty_areas(found: Hierarchy, counts: np.ndarray, reading: Reading) -> np.ndarray:
    """The kept rows, less those without any count for which the sums leave no one."""
    leaves = found.leaves()
    blank = leaves[found.counts.totals[leaves] == 0]
    blank = blank[np.isnan(counts[blank]).all(axis=1)]
    if not len(blank) or reading.options.missing != "refuse":
        return leaves
    sums = found.families | (
        {} if (whole := found.grand_total()) is None else {whole: leaves.tolist()}
    )
    proven = [x for row, x in sums.items() if found.counts.is_sum(found.counts.vectors[row], x, 0)]
    blank = np.intersect1d(blank, [x for parts in proven for x in parts])
    if len(blank):
        reading.warn(
            f"Left out {found.names(blank)}: they have no counts, and the table's totals leave no "
            "one for them."
        )
    return np.setdiff1d(leaves, blank)


def _name(levels: list[Level], place: int) -> str:
    names = (level.name[place] for level in levels[::-1])
    return str(next(filter(None, names), _NO_AREA))


def _check(
    levels: list[Level],
    counts: np.ndarray,
    found: Hierarchy,
    cell_name: Callable[[int], str],
    reading: Reading,
) -> None:
    """Hold every sum against the rows that are kept under it."""
    rows, sums = [], []
    is_sum, scopes = found.is_sum(), found.scopes
    families = {row: found.under(row) for row in [*found.families, *found.groupings]}
    if not is_sum.any():
        return
    known = np.nan_to_num(counts)
    for depth in np.unique(scopes[scopes >= 0]).tolist():
        path = paths(levels, depth)
        at = np.flatnonzero(scopes == depth)
        rows += at.tolist()
        sums += list(sum_by(known[~is_sum], path[~is_sum], int(path.max()) + 1)[path[at]])
    rows += list(families)
    sums += [known[children].sum(axis=0) for children in families.values()]

    names = [found.own.name[row] or _name(levels, row) for row in rows]

    def describe(cell: tuple[int, ...]) -> str:
        return f"{names[cell[0]]} ({cell_name(cell[1])})"

    if rows:
        stated, summed = counts[rows], np.array(sums)
        stated[:, np.isnan(counts[~is_sum]).all(axis=0)] = np.nan
        stated[len(rows) - len(families) :][
            np.array([np.isnan(counts[x]).all(axis=0) for x in families.values()], bool).reshape(
                -1, counts.shape[1]
            )
        ] = np.nan
        _doubt_labels(names, stated, summed, reading)
        # A row that says nothing of itself is a total only if it adds up.
        rounding = found.counts.rounding(len(counts))
        is_named = _NO_AREA not in names
        check_totals(stated, summed, "totals of areas", describe, reading, is_named, rounding)


def _doubt_labels(
    names: list[str], stated: np.ndarray, summed: np.ndarray, reading: Reading
) -> None:
    """A place may be called what totals are called, as Tot in Kenya is.

    Each row is judged alone, because the table's true totals would drown its gap.
    """
    own, parts = np.nansum(stated, axis=1), np.where(np.isnan(stated), 0, summed).sum(axis=1)
    far = np.abs(own - parts) > 0.25 * np.maximum(own, parts) + 10  # well past any rounding
    rows = np.flatnonzero(far & (own > 0) & (np.array(names) != _NO_AREA))
    if not len(rows):
        return
    row = rows[np.argmax(parts[rows] / own[rows])]
    said = (
        f"{names[row]} is labelled as a total, but its counts sum to {amount(own[row])}, and "
        f"those of its parts to {amount(parts[row])}"
    )
    keep = f"If it is an area, give {option('keep', repr(names[row]))}"
    if own[row] < parts[row] and reading.options.totals == "check":
        raise InputError(
            said,
            fix=f"{keep}. If not, some rows count people twice: keep one level with "
            f"{option('level', 'N')}, or leave them out with {option('ignore', 'LABEL')}",
        )
    reading.warn(f"{said}. It was left out. {keep}.", "background")


def _ancestors(own: Level, families: Families, leaves: np.ndarray) -> tuple[list[Level], str]:
    """The levels that the parents found by their counts make, and the name of the one above all."""
    parent = np.arange(len(own.code))
    for row, children in families.items():
        parent[children] = row
    levels: list[Level] = []
    below, above = leaves, parent[leaves]
    while (above != below).any() and len(set(above)) > 1:
        # An area directly under the whole country is its own parent.
        roots = [
            row
            for row in set(above)
            if parent[row] == row and any(x in families for x in families.get(row, []))
        ]
        alone = (
            np.isin(above, roots) & (len(set(parent[above])) == 1) & ~np.isin(below, list(families))
        )
        at = np.where(alone, below, above)
        level = own.take(at)
        level.name = np.array([w.without_total(name) for name in level.name], dtype=object)
        level.code = np.where(level.code == "", level.name, level.code)
        if (level.code == "").any():
            break
        levels.insert(0, Level("", level.code, level.name, own.is_coded))
        below, above = at, parent[at]
        if (above == below).any():
            break
    root = above[0] if len(set(above)) == 1 and own.code[above[0]] else None
    return levels, "" if root is None or len(leaves) == 1 else str(own.name[root])


def _fill_levels(levels: list[Level]) -> list[Level]:
    """A parent without children stands for itself at the levels below; orphans are refused."""
    for above, level in itertools.pairwise(levels):
        blank = level.code == ""
        level.name = level.name.copy()
        for row in np.flatnonzero(blank):
            level.name[row] = w.without_total(level.name[row]) or above.name[row]
        level.code = np.where(blank, above.code, level.code)
    orphans = levels[0].code == ""
    if orphans.any() and len(orphans) > 1:
        raise InputError(
            f"{listing(levels[-1].name[orphans])} {'has' if orphans.sum() == 1 else 'have'} no "
            f"{levels[0].stem or 'parent'}, while other areas have one",
            fix=f"Fill it in, or leave the area out with {option('ignore', 'LABEL')}",
        )
    return levels
