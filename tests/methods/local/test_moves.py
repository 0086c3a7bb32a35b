"""Where the people go whom a limit or an addition moves."""

import numpy as np
import pandas as pd
import pytest
from projection_laws import totals

from popcube import aggregate
from popcube.api.project import project


@pytest.fixture
def projected(cases):
    def run(census, method, years=2030, **tables):
        files = {name: cases / f"{file}.csv" for name, file in tables.items()}
        return project(cases / f"{census}.csv", method=method, years=years, **files)

    return run


def said(cube):
    return " ".join(cube.attrs["warnings"])


def test_a_later_year_does_not_change_what_a_ceiling_does(projected):
    alone, extended = (
        projected("towns", "exponential", years, limits="boomtown_ceiling")
        for years in (2030, [2030, 2045])
    )
    # Boomtown's 64,800 become 40,000. Farm and Hill grow by half, and the South takes the rest.
    assert totals(alone)[2030].tolist() == [40_000, 48_050, 15_913, 62_512, 45_567]
    assert totals(extended)[2030].equals(totals(alone)[2030])
    assert "Boomtown is too fast to be believed" in said(extended)
    assert "69,160 in 2045" in said(extended)


def test_a_later_year_does_not_change_what_an_addition_does(projected):
    tables = {"additions": "village_additions", "controls": "village_nation"}
    for years in (2030, [2030, 2040]):
        found = totals(projected("villages", "linear", years, **tables))[2030]
        assert found.tolist() == [24_000 + 2500, 2667, 59_327, 43_506]


def test_a_hamlet_does_not_take_a_citys_overflow(projected):
    free = totals(projected("city", "auto"))[2030]
    cube = projected("city", "auto", limits="city_ceiling")
    found = totals(cube)[2030]
    assert found["City"] == 570_000
    np.testing.assert_allclose(found.drop("City"), 1.5 * free.drop("City"), atol=1)
    assert f"Hamlet (+{found['Hamlet'] - free['Hamlet']:,} in 2030)" in said(cube)
    assert f"the whole country ({found.sum() - free.sum():,} in 2030)" in said(cube)


def test_a_larger_addition_takes_no_less_from_its_neighbour(projected):
    for additions, people in (("lake_additions", 59_000), ("lake_additions_larger", 70_000)):
        cube = projected("towns", "linear", additions=additions)
        assert totals(cube).loc[["Port", "Lake"], 2030].tolist() == [40_000, 44_000 + people]
        assert "Port (-20,000 in 2030)" in said(cube)
        assert "The likely cause is the planned additions" in said(cube)


def test_nobody_vanishes_beside_a_controlled_area(projected):
    cube = projected("towns", "linear", limits="boomtown_ceiling", controls="farm_control")
    assert totals(cube)[2030].tolist()[:3] == [40_000, 33_000, 15_900]
    assert totals(cube, "parent")[2030].tolist() == [95_600 - 6700, 104_000 + 6700]
    assert "North (-6,700 in 2030), South (+6,700 in 2030)" in said(cube)


def test_a_control_goes_on_as_its_area_grows_within_its_ceiling(cases):
    controls = pd.DataFrame({"area": ["Boomtown"], "year": 2025, "population": 39_000})
    options = {"limits": cases / "boomtown_ceiling.csv", "controls": controls}
    cube = project(cases / "towns.csv", method="linear", years=2040, **options)
    assert totals(cube)[2040].tolist() == [39_000, 33_000, 10_900, 65_000, 46_000]


def test_additions_from_other_parents_keep_their_ages(base):
    """Gamma stands alone, so the North supplies its estate."""
    census = base.sel(area=["Alpha", "Beta", "Gamma"])
    estate = {"area": "Gamma", "year": 2024, "population": 4000, "age": "20-29"}
    options = {"method": "hamilton-perry", "years": 2030}
    after, before = (
        aggregate(project(census, **options, **local), "parent")["population"].sel(year=2030)
        for local in ({"additions": estate}, {})
    )
    gain = (after - before).sum("sex").to_pandas()
    assert gain[["20-24", "25-29"]].sum(axis=1).tolist() == [-4000, 4000]
    assert gain.abs().sum().sum() == 8000


def test_a_hamlet_that_is_made_to_grow_gets_people_of_all_ages(base):
    census = base.copy(deep=True)
    census["population"][0] = 0
    census["population"][0, :, 4] = 10
    cube = project(census, method="linear", years=2030, limits={"area": "Alpha", "floor": 20_000})
    hamlet, town = cube["population"].values[:2, ..., -1]
    np.testing.assert_allclose(hamlet / hamlet.sum(), town / town.sum(), atol=0.001)
