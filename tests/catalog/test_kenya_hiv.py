import json

import numpy as np
import pandas as pd
import pytest
from rate_tables import unexplained

import popcube
from popcube.catalog.readers.kenya import census_2009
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
        assert (launch.values == census.population.values[..., 0]).all()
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


def test_life_expectancy_is_in_order_in_every_county_and_year(scenarios):
    free, treated, untreated = (
        scenarios[n].e0 for n in ("no-hiv", "interventions", "no-interventions")
    )
    assert ((free > treated) & (treated > untreated)).all()
