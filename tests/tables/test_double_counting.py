"""Parents and groupings among the areas: the right total or a refusal, never another number."""

import numpy as np
import pandas as pd
import pytest
from hierarchies import random_table

from popcube.errors import InputError
from popcube.tables.cubes import read_cube

CELLS = [f"{sex} {age}" for sex in ("Male", "Female") for age in ("0-14", "15-39", "40-64", "65+")]
TOWNS = ["Varnock", "Elsmere", "Tobrin", "Quillay", "Dunmarrow", "Hesket", "Orlen", "Pellam"]
COUNTS = dict(zip(TOWNS, np.random.default_rng(3).integers(500, 9000, (8, 8)), strict=True))
EVERYONE = sum(COUNTS.values())


def of(*towns):
    return sum(COUNTS[TOWNS[town]] for town in towns)


def table(*rows, header="Place"):
    """Rows are a town's name, or a label with its counts."""
    pairs = [(row, COUNTS[row.lstrip(".")]) if isinstance(row, str) else row for row in rows]
    return pd.DataFrame([[name, *counts] for name, counts in pairs], columns=[header, *CELLS])


def read(frame, **options):
    return read_cube(frame, year=2020, **options)


def test_any_hierarchy_gives_its_total_or_is_refused():
    outcomes = []
    for seed in range(60):
        sample = random_table(seed)
        try:
            people = read(sample.table).population.sum()
        except InputError:
            outcomes.append("refused")
        else:
            assert people == sample.people, (seed, sample.about)
            outcomes.append("read")
    assert outcomes.count("read") >= 52


def test_groupings_that_overlap_are_set_aside():
    groups = [("Coast", of(0, 3, 5)), ("Cities", of(3, 4, 7))]
    cube = read(table(("Zembria", EVERYONE), *groups, *TOWNS))
    assert cube.area.values.tolist() == TOWNS
    assert cube.attrs["levels"] == ["area"]


def test_a_second_partial_level_is_refused_and_the_advice_gives_the_whole():
    metros = [("Metro Varnock", COUNTS["Varnock"] * 3 // 5 + np.arange(8) * 37)]
    metros += [("Metro Tobrin", COUNTS["Tobrin"] // 2 + np.arange(8) ** 2 * 5)]
    frame = table(("Zembria", EVERYONE), "Varnock", metros[0], *TOWNS[1:3], metros[1], *TOWNS[3:])
    with pytest.raises(InputError, match=r"Zembria .* also lists Metro Varnock.*--level 1"):
        read(frame)
    assert read(frame, level=1).area.values.tolist() == TOWNS
    for whole in ("Canada", "Total"):  # a row that is called the whole needs no advice
        cube = read(frame.replace({"Zembria": whole}))
        assert cube.area.values.tolist() == TOWNS
        assert "Metro Varnock, Metro Tobrin were left out" in cube.attrs["warnings"][0]


def test_dropping_an_area_without_counts_does_not_let_its_parent_in():
    frame = table(("Zembria", EVERYONE), ("Varnock", [".."] * 8), *TOWNS[1:])
    with pytest.raises(InputError, match=r"Varnock have no counts.*--ignore 'Zembria'"):
        read(frame, missing="drop")
    assert read(frame, missing="drop", ignore="Zembria").area.values.tolist() == TOWNS[1:]


def test_a_parent_with_only_some_of_its_parts_loses_no_one():
    north, south = ("North", of(0, 1, 2)), ("South", of(3, 4))
    frame = table(north, "..Varnock", "..Elsmere", south, "..Quillay", "..Dunmarrow")
    with pytest.raises(InputError, match=r"North has .* only .*--level N"):
        read(frame)
    assert read(frame, level=1).population.sum() == of(0, 1, 2, 3, 4).sum()
    assert read(frame, totals="warn").population.sum() == of(0, 1, 3, 4).sum()


def test_a_country_above_a_selection_of_its_areas_is_no_area():
    cube = read(table(("Sweden", EVERYONE * 9), *TOWNS[:3]))
    assert cube.area.values.tolist() == TOWNS[:3]
    assert "--keep 'Sweden'" in " ".join(cube.attrs["warnings"])
    assert read(table(("Sweden", EVERYONE), *TOWNS[:2], header="Country")).sizes["area"] == 3


def test_equal_rows_are_settled_by_their_names_or_refused():
    twin = COUNTS["Tobrin"]
    assert read(table(*TOWNS[:4], ("Tobrin Province", twin))).sizes["area"] == 4
    frame = table(*TOWNS[:4], ("Upland", twin))
    with pytest.raises(InputError, match="Tobrin has the same counts as Upland"):
        read(frame)
    assert read(frame, keep="Tobrin").sizes["area"] == 5
    assert read(frame, expect_total=of(0, 1, 2, 3, 2).sum()).sizes["area"] == 5


def test_a_level_column_chooses_among_lists_that_do_not_nest():
    zones = [("Dry", EVERYONE // 3), ("Wet", EVERYONE - EVERYONE // 3), ("Capital", of(1) // 2)]
    frame = table(*zones, *TOWNS).assign(Type=["Zone", "Zone", "City", *["District"] * 8])
    assert read(frame).area.values.tolist() == TOWNS
    assert read(frame, level="zone").area.values.tolist() == ["Dry", "Wet"]


def test_totals_alone_show_parents_that_stand_above_their_parts():
    rows = [("North", 912_345), ("Aa", 400_111), ("Bb", 512_234), ("South", 745_678)]
    rows += [("Cc", 45_001), ("Dd", 300_600), ("Ee", 400_077)]
    cube = read(pd.DataFrame(rows, columns=["District", "Population"]))
    assert cube.parent.values.tolist() == ["North"] * 2 + ["South"] * 3


def test_two_tables_of_the_same_people_are_not_added():
    regions = table(("North", of(0, 1, 2)), ("South", of(3, 4, 5, 6, 7)))
    with pytest.raises(InputError, match="counted twice"):
        read([table(*TOWNS), regions])


@pytest.mark.parametrize(
    ("factor", "message"), [(0.5, "sums among the areas"), (2, "left out"), (1000, "--scale 1000")]
)
def test_an_unexpected_total_is_refused_with_its_likely_cause(factor, message):
    with pytest.raises(InputError, match=message):
        read(table(*TOWNS), expect_total=factor * EVERYONE.sum())


def test_only_what_was_compared_is_called_checked():
    assert read(table(*TOWNS)).attrs["checks"] == []
    (check,) = read(table(*TOWNS), expect_total=EVERYONE.sum()).attrs["checks"]
    assert f"{EVERYONE.sum():,} expected" in check
    off = table(("Total", EVERYONE + 9), *TOWNS)
    assert read(off).attrs["checks"] == []


def test_an_area_without_counts_goes_only_where_the_total_leaves_no_one():
    blank = ("Oldtown", [":"] * 8)
    assert read(table(("Total", EVERYONE), blank, *TOWNS)).area.values.tolist() == TOWNS
    with pytest.raises(InputError, match="no counts for Oldtown"):
        read(table(("Total", EVERYONE), blank, *TOWNS[1:]))
