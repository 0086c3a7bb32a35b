"""The steps that every table of people goes through, whether it becomes a cube or controls."""

from dataclasses import replace

import numpy as np

from popcube.errors import InputError, listing
from popcube.tables import labels as lb
from popcube.tables.age_groups import settle_ages
from popcube.tables.areas.places import is_subtotal
from popcube.tables.files import Table
from popcube.tables.follow.cells import Cells, read_numbers
from popcube.tables.grid.coded import Coded, combine, distinct, firsts
from popcube.tables.keys import keep_places, select
from popcube.tables.layout import find_facts
from popcube.tables.reading import Options, Reading, amount, as_list, many, option


def labelled_counts(table: Table, reading: Reading, spare: dict[str, list[str]]) -> Cells:
    """A table's counts by place, year, sex and age.

    ``spare`` holds the years and sexes given for tables that name none; this one takes its own.
    """
    facts = select(find_facts(table, reading), reading)
    facts = _choose(_choose(facts, "year", spare, reading), "sex", spare, reading)
    facts = keep_places(read_numbers(facts, reading), reading)
    if "age" in facts.labels:
        facts.labels["age"] = settle_ages(facts.labels["age"], reading)
    if "sex" in facts.labels:
        facts.labels["sex"] = facts.labels["sex"].map(lambda sex: sex or lb.TOTAL)
    return _without_timeless_totals(facts, reading)


def spare_labels(options: Options) -> dict[str, list[str]]:
    """The years and sexes that the options give, in order."""
    years = as_list(options.year) or [date.year for date in as_list(options.date)]
    return {"year": [str(x) for x in years], "sex": [lb.parse_sex(x) for x in as_list(options.sex)]}


def _choose(facts: Cells, dim: str, spare: dict[str, list[str]], reading: Reading) -> Cells:
    """An option supplies the label where the table has none, and selects where it has."""
    asked = spare_labels(reading.options)[dim]
    column = facts.labels.get(dim)
    if (
        column is None
        or (all(label in ("", lb.TOTAL) for label in column.labels) and dim == "year")
        or column.blank().all()
    ):
        facts.labels.pop(dim, None)
        if not asked:
            return facts
        if not spare[dim] and len(asked) > 1:
            raise InputError(
                f"no {dim} is left for this table",
                fix=f"Give {option(dim, dim.upper())} once for each table that names none",
            )
        label = spare[dim].pop(0) if spare[dim] else asked[0]
        reading.matched.add(f"{dim} {label}")
        facts.labels[dim] = Coded.constant(label, len(facts))
        return facts
    if not getattr(reading.options, dim):
        return facts
    found = sorted({x[:4] if dim == "year" else x for x in column.labels} - {"", lb.TOTAL})
    chosen = [label for label in asked if label in found]
    if not chosen and len(spare["tables"]) == 1:
        raise InputError(
            f"the table has no {dim} {listing(asked)}, only {listing(found, most=12) or 'totals'}",
            fix=f"Choose one of those, or leave out {option(dim, dim.upper())}",
        )
    reading.matched.update(f"{dim} {label}" for label in chosen)
    spare[dim] = [label for label in spare[dim] if label not in chosen]
    if not chosen or (chosen == found and dim == "year"):
        return facts
    reading.note(f"Only {listing(chosen)} was read, of {listing(found, most=3)}.")
    return facts.take(column.test(lambda label: (label[:4] if dim == "year" else label) in chosen))


def _without_timeless_totals(facts: Cells, reading: Reading) -> Cells:
    """A last row that adds up a whole column has no year. Any other row needs one."""
    if "year" not in facts.labels:
        return facts
    timeless = facts.labels["year"].test(lambda label: label in ("", lb.TOTAL))
    if not timeless.any():
        return facts
    rows = facts.take(timeless)
    is_total = rows.labels["year"].test(lb.TOTAL.__eq__)
    for key in rows.roles:
        is_total |= rows.labels[key].test(is_subtotal)
    if len(set(rows.positions[1])) == 1:
        is_total |= np.isclose(np.nansum(rows.values), np.nansum(facts.values[~timeless]))
    is_total |= np.isnan(rows.values)
    if not is_total.all():
        raise InputError(
            "this count has no year", place=rows.place(np.argmin(is_total)), fix="Fill it in"
        )
    reading.note(f"Set aside totals without a year, from {rows.place(0)}.")
    return facts.take(~timeless)


def without_duplicates(
    facts: Cells, places: np.ndarray, reading: Reading
) -> tuple[Cells, np.ndarray]:
    """Cells with each cell of each place once, and their places; or a refusal of repeats."""
    codes = [places, *(facts.labels[x].codes for x in ("year", "sex", "age") if x in facts.labels)]
    if distinct(codes, len(facts)) == len(facts):
        return facts, places
    cell = combine(codes, len(facts))
    first = np.zeros(len(facts), bool)
    first[firsts(cell)] = True
    entry = int(np.argmin(first))
    policy = reading.options.duplicates
    if policy == "refuse":
        what = ", ".join(filter(None, (column.at(entry) for column in facts.labels.values())))
        raise InputError(
            f"{what[:120] or 'the count'} is given twice, first at "
            f"{facts.place(firsts(cell)[cell[entry]])}"
            f" ({many(int((~first).sum()), 'repeat')} in all)",
            place=facts.place(entry),
            fix="Remove one, add the column that tells them apart, or give "
            f"{option('duplicates', 'sum|first')}",
        )
    reading.warn(
        f"{many(int((~first).sum()), 'repeated cell')} with "
        f"{amount(np.nansum(facts.values[~first]))} people "
        f"{'added to the first' if policy == 'sum' else 'left out'}, from {facts.place(entry)}."
    )
    values = np.bincount(cell, facts.values) if policy == "sum" else facts.values[first]
    return replace(facts.take(first), values=values), places[first]


def refuse_idle_options(options: Options, matched: set[str]) -> None:
    """An option that met nothing is probably misspelt, and the table was not read as meant."""
    spare = spare_labels(options)
    given = {
        **{dim: spare[dim] for dim in ("year", "sex") if getattr(options, dim)},
        **{key: as_list(getattr(options, key)) for key in ("sheet", "sum_over", "ignore", "keep")},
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
