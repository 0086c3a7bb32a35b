"""The Kenyan run against the published figures."""

import json
from importlib import import_module
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr

from popcube import aggregate, project, summarise
from popcube.catalog.readers import kenya
from popcube.catalog.spec import load_catalog
from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.preparation.joining import add_census

AGES = age_groups(5, 80)


@pytest.fixture(scope="module")
def cube(kenya_run):
    return xr.open_zarr(kenya_run / "cube.zarr").load()


def test_the_launch_is_the_census(cube):
    assert cube.sizes["area"] == 345
    assert cube["year"].values.tolist() == list(range(2019, 2046))
    by_sex = cube["population"].sel(year=2019).sum(("area", "age"))
    assert by_sex.values.tolist() == [23_548_056, 24_014_716]
    assert [str(date)[:10] for date in cube["date"].values[:2]] == ["2019-08-24", "2020-07-01"]


@pytest.mark.filterwarnings("ignore:Missing constructor")
@pytest.mark.parametrize("name", ["pop1", "pop5"])
def test_each_countys_cells_are_the_official_ones_rounded(cube, data, name):
    (official,) = rdata.read_rda(data / f"kenya/knbs_projections/{name}.rda").values()
    official = official.query("county != 'Kenya' and age != 'All Ages' and gender != 'Total'")
    # The official table lists the counties in the order of their codes.
    county = pd.factorize(official["county"].astype(str))[0] + 1
    sums = cube["population"].groupby(cube["county_code"].astype(int)).sum().to_series()
    cells = [county, official["gender"].str.lower(), official["age"], official["year"].astype(int)]
    assert (sums[pd.MultiIndex.from_arrays(cells)].values == official["pop"].round().values).all()


@pytest.mark.parametrize(("layer", "polygons"), [("subcounty", 333), ("county", 47)])
def test_each_layer_sums_to_the_cube(cube, kenya_run, layer, polygons):
    frame = gpd.read_file(kenya_run / "layers.gpkg", layer=layer)
    assert len(frame) == polygons
    assert frame.is_valid.all()
    for (sex, age, year), people in cube["population"].sum("area").to_series().items():
        assert frame[f"{sex}_{age.replace('-', '_').replace('+', 'plus')}_{year}"].sum() == people


def test_the_run_says_what_is_approximate_and_whose_data_it_is(kenya_run):
    run = json.loads((kenya_run / "run.json").read_bytes())
    assert any("approximate" in warning for warning in run["warnings"])
    assert any("Kenya National Bureau of Statistics" in credit for credit in run["credits"])
    assert len(run["inputs"]) == 15
    assert "Sub-county figures are modelled" in run["caveat"]
    assert run["basis_change"]["year"] == 2020
    assert "Nairobi, female 20-24" in run["basis_change"]["text"]


def test_no_sub_county_empties_or_runs_away(cube):
    totals = cube["population"].sum(("sex", "age")).to_pandas()
    growth = (totals[2045] / totals[2019])[totals[2019] >= 20_000]
    assert 0.8 < growth.min() < growth.max() < 2.8
    assert growth["0103"] >= growth["0106"]  # Kisauni and Nyali


@pytest.mark.parametrize("town", ["Juja", "Ruiru", "Athi River"])
def test_a_town_keeps_drawing_young_adults(cube, town):
    people = cube["population"].sum("sex").sel(year=2045)
    own = people[(cube["name"] == town).values][0]
    share = own / people[(cube["county"] == own["county"]).values].sum("area")
    assert share.sel(age=["20-24", "25-29"]).min() > share.sel(age=["50-54", "55-59"]).max()


def test_the_catalog_distrusts_the_trends_that_the_wards_contradict(data, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts/validation")
    script = import_module("kenya_wards")
    found = script.distrusted(script.compared(data / "kenya/census2009/wards.csv"))
    assert found == load_catalog("kenya").census[0]["distrusted"]
    assert found[0]["reason"] == "Kisauni: Bureau +7%, wards +50%, county +29%"


def test_kenya_methods_has_the_inputs_of_kenya():
    plain, methods = load_catalog("kenya"), load_catalog("kenya-methods")
    for key in ("census", "controls", "boundaries", "sources", "caveat", "projection"):
        assert getattr(methods, key) == getattr(plain, key)
    assert (len(plain.scenarios), len(methods.scenarios), methods.intervals) == (0, 5, None)


@pytest.fixture(scope="module")
def bureau(data):
    table = pd.read_excel(data / "kenya/uscb/Kenya_USCB.xlsx", engine="calamine")
    groups = [f"{x:02}{x + 4:02}" for x in range(0, 80, 5)] + ["80PL"]

    def level(depth, years):
        rows = table[table["ADM_LEVEL"] == depth]
        columns = [f"{sex}{age}_{year}" for sex in "MF" for age in groups for year in years]
        people = rows[columns].to_numpy().reshape(len(rows), 2, len(groups), len(years))
        return make_cube(
            people, area=rows["GEO_MATCH"] if depth else ["total"], age=AGES, year=years
        )

    return level


def test_logistic_gives_the_census_bureaus_published_figures(bureau):
    years = [2000, 2014, 2025]
    censuses, published = bureau(2, [2009, 2019]), bureau(2, years)["population"]
    projected = project(censuses, method="logistic", years=years, controls=bureau(0, years))
    gap = projected["population"].sel(year=years) - published
    totals = published.sum(("sex", "age"))
    in_totals = (100 * abs(gap.sum(("sex", "age"))) / totals).median("area").values
    in_cells = (100 * abs(gap).sum(("sex", "age")) / totals).median("area").values
    print(f"Median differences in per cent: totals {in_totals}, summed cells {in_cells}")
    assert published.sizes["area"] == 335
    assert in_totals.max() < 0.01
    assert in_cells.max() < 0.05


def test_hamilton_perry_comes_near_mose_wakibi_and_agwanda(data):
    earlier = kenya.census_2009(
        ages=data / "kenya/census2009/ageincompletedyears_ruralorurban_sex.sql"
    )
    later = aggregate(kenya.census_2019(table=data / "kenya/census2019/V3_T2.3.rda"), "comparable")
    assert (earlier.sizes["area"], earlier["population"].sum()) == (43, 38_610_097)
    projected = project(add_census(later, table=earlier), method="hamilton-perry", years=2029)
    totals = projected["population"].sel(area=["Nyeri", "Vihiga"], year=2029).sum(("sex", "age"))
    print(f"Nyeri and Vihiga in 2029: {totals.values}")
    np.testing.assert_allclose(totals, [806_018, 613_100], rtol=0.015)


@pytest.mark.filterwarnings("ignore:Missing constructor")
def test_households_pupils_and_workers_are_the_censuss(kenya_run, data):
    def published(name):
        return next(iter(rdata.read_rda(data / f"kenya/census2019/{name}.rda").values()))

    names = ["households", "pupils", "labour_force"]
    counties = summarise(kenya_run, level="county", indicators=names, years=2019).isel(year=0)
    households = published("V1_T2.6").groupby("AdminArea", observed=True)["NumberOfHouseholds"]
    at_school = published("V4_T2.6b").query("Age == 'Total'")["StillinSchool_Total"]
    working = (
        published("V4_T2.9a").query("Age == 'Total' and County != 'KENYA'").filter(like="PILF")
    )
    assert sorted(counties["households"].values) == sorted(households.get_group("County"))
    assert sorted(counties["pupils"].values) == sorted(at_school)
    assert sorted(counties["labour_force"].values) == sorted(working.sum(axis=1))
    own = summarise(kenya_run, indicators=["households", "ages:20+"]).compute()
    assert sorted(own["households"].values[:, 0]) == sorted(households.get_group("SubCounty"))
    assert own["households"].sel(area="0101", year=2019) == 46_614  # Changamwe
    growth = own.sel(year=2045) / own.sel(year=2019)
    assert np.allclose(growth["households"], growth["ages:20+"])
    assert growth["households"].median() > growth["population"].median()
