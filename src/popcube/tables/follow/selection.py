"""Follow a table's recipe, and keep the years, sexes and categories that are wanted."""

import numpy as np

from popcube.errors import InputError, listing
from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.age_groups import settle_ages
from popcube.tables.follow.categories import without_categories
from popcube.tables.follow.cells import Cells, join_cells, read_numbers
from popcube.tables.follow.records import count_records
from popcube.tables.follow.rows import wanted_rows
from popcube.tables.follow.unfold import unfold
from popcube.tables.grid.coded import Coded
from popcube.tables.grid.sheet import Sheet
from popcube.tables.reading import Options, Reading, as_list, option
from popcube.tables.recipe.model import IGNORE, SOURCE, WEIGHT, Block


def labelled_counts(
    blocks: list[tuple[Sheet, Block]], reading: Reading, unused: dict[str, list[str]]
) -> Cells:
    """A table's counts by place, year, sex and age.

    ``unused`` holds the years and sexes given for tables that name none; this one takes its own.
    """
    cells = wanted_cells(blocks, reading)
    for _, block in blocks:
        if block.unit_doubt:
            fix = f"If it counts people, say how many one unit is with {option('scale', 'N')}"
            reading.doubt(block.unit_doubt, f"{fix}: 1 for persons, 1000 for thousands")
    cells = _date_bare_columns(_choose_dates(cells, reading), unused["year"], reading)
    cells = _choose(cells, "year", unused, reading)
    cells = _with_days(_choose(cells, "sex", unused, reading), blocks)
    has_weights = any(block.positions(WEIGHT) for _, block in blocks)
    if has_weights or reading.options.records:
        return count_records(cells, has_weights, reading)
    cells = without_categories(read_numbers(cells, reading), reading)
    if "age" in cells.labels:
        cells.labels["age"] = settle_ages(cells.labels["age"], reading)
    if "sex" in cells.labels:
        cells.labels["sex"] = cells.labels["sex"].map(lambda sex: sex or lb.TOTAL)
    return _without_timeless_totals(cells, reading)


def wanted_cells(blocks: list[tuple[Sheet, Block]], reading: Reading) -> Cells:
    """The cells of all blocks that pass ``where`` and ``ignore``, without the ignored keys."""
    parts = [unfold(sheet, block, reading) for sheet, block in blocks]
    for part, (_, block) in zip(parts, blocks, strict=True):
        part.scales = [reading.options.scale or block.scale] * len(part.sheets)
    cells = join_cells(parts)
    where = {w.fold(key): x for _, block in blocks for key, x in block.where.items()}
    for name, label in (reading.options.where or {}).items():
        where[w.fold(name)] = label
        if w.fold(name) in map(w.fold, cells.roles):
            reading.matched.add(f"where {name}={label}")
    for key in cells.roles:
        if len(cells) and SOURCE.fullmatch(key):
            cells = cells.take(wanted_rows(key, cells.labels[key], where.get(w.fold(key)), reading))
    if not len(cells):
        fix = "Check the rows that the recipe names, or leave out fewer"
        raise InputError("there are no rows of counts", fix=fix)
    return cells.without([key for key, role in cells.roles.items() if role == IGNORE])


def _with_days(cells: Cells, blocks: list[tuple[Sheet, Block]]) -> Cells:
    """Give the years that name no day the one that the recipe has for them, or for all years."""
    days = {block.day[:-6]: block.day[-5:] for _, block in blocks if block.day}
    if days and (years := cells.labels.get("year")):
        dated = {label[:4] for label in years.labels if len(label) > 4}
        bare = [x for x in years.labels if x.isdecimal() and x not in dated]
        found = {x: f"{x}-{day}" for x in bare if (day := days.get(x) or days.get(""))}
        cells.labels["year"] = years.replace(found)
    return cells


def _choose_dates(cells: Cells, reading: Reading) -> Cells:
    """Where a year has several dates, the option ``date`` picks one by its day or its month."""
    years = cells.labels.get("year")
    for date in map(str, as_list(reading.options.date) if years else []):
        rivals = [x for x in cells.labels["year"].labels if x[:4] == date[:4]]
        chosen = [x for x in rivals if x == date] or [x for x in rivals if x[:7] == date[:7]]
        chosen = chosen or [x for x in rivals if x == date[:4]]
        if len(rivals) > 1 and len(chosen) == 1:
            cells = cells.take(~cells.labels["year"].test((set(rivals) - set(chosen)).__contains__))
    return cells


def _date_bare_columns(cells: Cells, asked: list[str], reading: Reading) -> Cells:
    """Beside "Population 2009", the columns that name no year are of the one that is given."""
    years = cells.labels.get("year")
    if years is None or not (bare := years.blank()).any() or bare.all():
        return cells
    if np.isin(cells.positions[2, bare], cells.positions[2, ~bare]).any():
        return cells
    named = sorted({label[:4] for label in years.labels} - {""})
    new = [year for year in asked if year not in named]
    if len(new) == 1:
        cells.labels["year"] = years.replace({"": new[0]})
        reading.warn(
            f"The columns that name no year, from {cells.place(np.argmax(bare))}, were read as "
            f"{new[0]}. The others are of {listing(named)}: give --year for each year to read."
        )
    elif not asked and not reading.is_trial:
        raise InputError(
            f"some columns are of {listing(named)}, and this one names no year",
            place=cells.place(np.argmax(bare)),
            fix=f"Give its year with {option('year', 'YEAR')}, once more for each other to read",
        )
    return cells


def given_labels(options: Options) -> dict[str, list[str]]:
    """The years and sexes that the options give, in order."""
    years = as_list(options.year) or [date.year for date in as_list(options.date)]
    return {"year": [str(x) for x in years], "sex": [lb.parse_sex(x) for x in as_list(options.sex)]}


def _choose(cells: Cells, dim: str, unused: dict[str, list[str]], reading: Reading) -> Cells:
    """An option supplies the label where the table has none, and selects where it has."""
    asked = given_labels(reading.options)[dim]
    column = cells.labels.get(dim)
    if (
        column is None
        or (all(label in ("", lb.TOTAL) for label in column.labels) and dim == "year")
        or column.blank().all()
    ):
        cells.labels.pop(dim, None)
        if not asked:
            return cells
        if not unused[dim] and len(asked) > 1:
            raise InputError(
                f"no {dim} is left for this table",
                fix=f"Give {option(dim, dim.upper())} once for each table that names none",
            )
        label = unused[dim].pop(0) if unused[dim] else asked[0]
        reading.matched.add(f"{dim} {label}")
        cells.labels[dim] = Coded.constant(label, len(cells))
        return cells
    if not getattr(reading.options, dim):
        return cells
    if dim == "sex" and list(column.labels) == [lb.TOTAL] and asked == [lb.TOTAL]:
        reading.matched.add(f"sex {lb.TOTAL}")
        return cells
    found = sorted({x[:4] if dim == "year" else x for x in column.labels} - {""})
    found = [label for label in found if label != lb.TOTAL or label in asked]
    chosen = [label for label in asked if label in found]
    if not chosen and len(unused["tables"]) == 1:
        raise InputError(
            f"the table has no {dim} {listing(asked)}, only {listing(found, most=12) or 'totals'}",
            fix=f"Choose one of those, or leave out {option(dim, dim.upper())}",
        )
    reading.matched.update(f"{dim} {label}" for label in chosen)
    unused[dim] = [label for label in unused[dim] if label not in chosen]
    if not chosen or (chosen == found and dim == "year"):
        return cells
    reading.note(f"Only {listing(chosen)} was read, of {listing(found, most=3)}.")
    return cells.take(column.test(lambda label: (label[:4] if dim == "year" else label) in chosen))


def _without_timeless_totals(cells: Cells, reading: Reading) -> Cells:
    """A last row that adds up a whole column has no year. Any other row needs one."""
    if "year" not in cells.labels:
        return cells
    timeless = cells.labels["year"].test(lambda label: label in ("", lb.TOTAL))
    if not timeless.any():
        return cells
    rows = cells.take(timeless)
    is_total = rows.labels["year"].test(lb.TOTAL.__eq__)
    for key in rows.roles:
        is_total |= rows.labels[key].test(w.is_subtotal)
    if len(set(rows.positions[1])) == 1:
        is_total |= np.isclose(np.nansum(rows.values), np.nansum(cells.values[~timeless]))
    is_total |= np.isnan(rows.values)
    if not is_total.all():
        raise InputError(
            "this count has no year", place=rows.place(np.argmin(is_total)), fix="Fill it in"
        )
    reading.note(f"Set aside totals without a year, from {rows.place(0)}.")
    return cells.take(~timeless)


def refuse_idle_options(options: Options, matched: set[str]) -> None:
    """Refuse an option that matched nothing in any table, since it is probably misspelt."""
    unused = given_labels(options)
    given = {
        **{dim: unused[dim] for dim in ("year", "sex") if getattr(options, dim)},
        **{key: as_list(getattr(options, key)) for key in ("sheet", "sum_over", "ignore", "keep")},
        "split": as_list(options.split),
        "labels": list(options.labels or {}),
        **{
            key: [f"{a}={b}" for a, b in (getattr(options, key) or {}).items()]
            for key in ("columns", "where")
        },
    }
    for key, values in given.items():
        for value in values:
            if f"{key} {value}" not in matched:
                raise InputError(
                    f"{option(key, repr(value))} matches nothing in the table",
                    fix="Check its spelling, or leave it out",
                )
