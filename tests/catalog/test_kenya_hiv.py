import json

import numpy as np
import pandas as pd
import pytest
from rate_tables import unexplained

import popcube
from popcube.catalog.readers.kenya import census_2009, census_2019
from popcube.catalog.spec import built_in
from popcube.sources.world_bank import read_world_bank


@pytest.fixture(scope="module")
def scenarios(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "kenya-hiv"
    popcube.run("kenya-hiv", out=out)
    listed = json.loads((out / "run.json").read_text(encoding="utf-8"))["scenarios"]
    return {entry["name"]: popcube.open_cube(out / entry["cube"]).compute() for entry in listed}


def test_the_47_counties_keep_the_census_of_the_43_areas(scenarios, data):
    census = census_2009(ages=data / "kenya/census2009/ageincompletedyears_ruralorurban_sex.sql")
    for cube in scenarios.values():
        assert dict(cube.sizes) == {"area": 47, "sex": 2, "age": 17, "year": 22}
        launch = popcube.aggregate(cube, "comparable").population.sel(area=census.area, year=2009)
        assert (launch.sum("age").values == census.population.values.sum((2, 3))).all()
        assert unexplained(cube) == 0


def test_prevalence_meets_both_sources(scenarios, data):
    cube, code = scenarios["interventions"], "SH.DYN.AIDS.ZS"
    published = read_world_bank(next(data.glob("kenya/worldbank/*.csv")), [code])[code]
    assert published[[1996, 2024]].tolist() == [10.1, 3.0]
    national = (100 * cube.adults_with_hiv.sum("area") / cube.adults.sum("area")).to_series()
    assert (national - published).loc[2010:2024].abs().max() < 0.3

    given = pd.read_csv(built_in()["kenya-hiv"].with_suffix("") / "prevalence.csv")
    then = cube.sel(year=2014, area=given["county"].to_numpy(object))
    targets = (
        given["prevalence"] * published[2014] / np.average(given["prevalence"], weights=then.adults)
    )
    assert np.abs(then.prevalence.values - targets).max() < 0.3


def test_life_expectancy_is_in_order_in_every_county(scenarios):
    free, treated, held, cut = (
        scenarios[name].e0.sel(year=2030)
        for name in ("no-hiv", "interventions", "no-interventions", "treatment-cut")
    )
    assert ((free > treated) & (treated > held) & (treated > cut)).all()


def test_the_scenarios_share_their_past_and_their_other_deaths(scenarios):
    reference = scenarios["interventions"]
    for name, shared in (("no-interventions", 2009), ("treatment-cut", 2025)):
        past = (c.living_with_hiv.sel(year=slice(shared)) for c in (reference, scenarios[name]))
        assert next(past).equals(next(past))
    assert all(c.e0_without_aids.equals(reference.e0_without_aids) for c in scenarios.values())


def test_every_county_passes_through_the_2019_census(scenarios, data):
    census = popcube.aggregate(census_2019(table=data / "kenya/census2019/V3_T2.3.rda"), "county")
    ours, counted = (
        cube.population.sel(year=2019).sum(["sex", "age"])
        for cube in (scenarios["interventions"], census)
    )
    assert abs(ours / counted - 1).max() < 0.015  # the census is eight weeks after 1 July


@pytest.mark.parametrize(
    ("name", "theirs", "within"),
    [
        ("living_with_hiv", "People Living with HIV", 0.1),
        ("new_infections", "New HIV Infections", 0.25),
        ("aids_deaths", "AIDS-Related Deaths", 0.25),
    ],
)
def test_the_country_is_near_unaids(scenarios, data, name, theirs, within):
    years = [2010, 2015, 2020]
    unaids = pd.read_csv(data / "hiv/unaids_kenya.csv", index_col="Year").loc[years]
    children, men, women = (
        unaids[f"Data.{theirs}.{group}"].to_numpy()
        for group in ("Children", "Male Adults", "Female Adults")
    )
    ours = scenarios["interventions"][f"{name}_by_age"].sel(year=years).sum("area").values
    assert ours.sum((0, 1)) == pytest.approx(children + men + women, rel=within)
    assert ours[1, 3:].sum(0) / ours[:, 3:].sum((0, 1)) == pytest.approx(
        women / (men + women), abs=0.06
    )
    if name == "living_with_hiv":
        assert ours[:, :3].sum((0, 1)) == pytest.approx(children, rel=0.25)
