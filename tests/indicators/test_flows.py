import numpy as np
import pandas as pd
import pytest
from rate_tables import projected
from samples import sample_cube

import popcube
from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.errors import InputError
from popcube.preparation.graduation import graduate
from popcube.sources.wpp import read_wpp

FLOWS = ["births_per_year", "surviving_infants", "pregnancies"]
SET = {"infant_mortality": 40, "under_5_mortality": 60, "pregnancies_per_birth": 1.2}


def flows(cube, **options):
    return popcube.summarise(cube, indicators=FLOWS, **options).compute()


def steady(ages, years, children):
    counts = np.ones((1, 2, len(ages), len(years))) * np.divide(children, 2)
    return make_cube(counts, area=["A"], age=ages, year=years).assign_attrs(flows=SET)


@pytest.fixture(scope="module")
def closed():
    """Populations that have long had the same rates, projected with them."""
    start = sample_cube(years=[1960], size=40_000)
    census = projected(start, 2020)[["population"]].isel(year=[-1])
    return census.drop_attrs(deep=False).assign_attrs(start.attrs)


def test_worked_by_hand():
    # One birth a year leaves 0.966 + 4 * 0.94 + 1.5 * 0.02 = 4.756 children under five.
    made = flows(steady(age_groups(), [2020, 2025], [4756, 2 * 4756])).isel(area=0)
    assert made.births_per_year.values == pytest.approx([1500, 2350])
    assert made.surviving_infants.values == pytest.approx([1440, 2256])
    assert made.pregnancies.values == pytest.approx([1800, 2820])
    infants = flows(steady(age_groups(1, 80), [2020, 2021], [966, 483]))
    assert infants.births_per_year.values[0] == pytest.approx([1000, 500])


@pytest.mark.parametrize("step", [1, 5])
def test_booked_and_implied_births_agree(closed, step):
    cube = projected(closed, "2021:2040", step=step)
    booked, implied = (flows(each) for each in (cube, cube[["population"]]))
    between = cube.births.values
    calendar = (between[:, 1:-1] + between[:, 2:]) / 2
    assert booked.births_per_year.values[:, 1:-1] == pytest.approx(calendar, rel=0.02 * step**0.5)
    for name in FLOWS:
        assert implied[name].values == pytest.approx(booked[name].values, rel=0.02)
    assert (booked.surviving_infants < booked.births_per_year).all()


def test_a_booked_year_is_the_same_whichever_others_are_asked_for(closed):
    yearly, sparse = (projected(closed, years) for years in ("2021:2035", "2021,2030"))
    assert sparse.births.sel(year=2030).sum() > 8 * yearly.births.sel(year=2030).sum()
    one, other = (flows(cube, years=[2030]).births_per_year.values for cube in (yearly, sparse))
    assert one == pytest.approx(other)


def test_a_table_names_the_period_of_its_births(closed, tmp_path):
    cube = projected(closed, "2021,2030")
    popcube.export(cube, tmp_path / "births.csv", indicators=["births"], years=2030)
    row = pd.read_csv(tmp_path / "births.csv").iloc[0]
    assert row["period"] == "2021-07-01 to 2030-07-01"
    assert row["births"] == cube.births[0, -1] > 8 * row["births_per_year"]


@pytest.mark.parametrize("method", ["cohort-component", "ipf"])
def test_under_controls_infants_do_not_outnumber_births(closed, method):
    census = graduate(closed)
    controls = projected(census, "2021:2030").population.sum("area")[..., 1:] * 1.3
    controls = controls.round().to_series().reset_index()
    if method == "ipf":
        cube = popcube.project(census, method=method, years="2021:2030", controls=controls)
    else:
        cube = projected(census, "2021:2030", controls=controls)
    infants = cube.population.sel(age="0").sum("sex").values
    assert flows(cube).births_per_year.values / infants == pytest.approx(1.04, abs=0.03)


def test_levels_are_sums_and_have_intervals(closed):
    cube = popcube.project(closed, method="auto", years="2021:2030", intervals=True)
    areas, nation = flows(cube), flows(cube, level="total", years=[2030])
    assert nation.pregnancies.item() == pytest.approx(areas.pregnancies.values[:, -1].sum())
    assert nation.pregnancies_lower < nation.pregnancies < nation.pregnancies_upper


@pytest.mark.parametrize("country", ["Niger", "China"])
def test_a_stored_cube_gives_the_uns_births_offline(data, country, tmp_path, monkeypatch):
    wpp = read_wpp(country=country, revision=2024)
    launch = wpp.population.sel(year=[2020]).values[None]
    census = make_cube(launch, area=["all"], age=age_groups(5, 100), year=[2020])
    popcube.project(census, method="ipf", years=2032, country=country, out=tmp_path / "c.zarr")
    monkeypatch.setattr("popcube.sources.wpp.local_files", None)
    women = wpp.population.sel(sex="female", age=wpp.mother_age.values).interp(year=2032).values
    expected = (wpp.tfr * wpp.fertility_share).sel(period=2030).values @ women / 5
    found = flows(tmp_path / "c.zarr", years=[2032]).births_per_year.item()
    assert found == pytest.approx(expected, rel=0.01)


def test_assumptions_are_set_like_options(closed, cli, tmp_path):
    popcube.save_cube(closed, tmp_path / "census.zarr")
    flags = [f"--set={name}={value}" for name, value in SET.items()]
    flags += ["--method=auto", "--years=2025", "-o", tmp_path / "c.zarr"]
    assert cli("project", tmp_path / "census.zarr", *flags).code == 0
    made = flows(tmp_path / "c.zarr").to_dataframe()
    shares = made[FLOWS].div(made.births_per_year, axis=0).drop_duplicates().round(9)
    assert shares.iloc[0].tolist() == [1, 0.96, 1.2]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"infant_mortality": 0.035}, "per 1,000 live births"),
        ({"infant_mortality": 50, "under_5_mortality": 40}, "less than infant_mortality"),
        ({"pregnancy": 1.1}, "no option 'pregnancy'"),
    ],
)
def test_bad_assumptions(given, message):
    with pytest.raises(InputError, match=message):
        flows(sample_cube().assign_attrs(flows=given))


def test_a_cube_without_children_has_no_births():
    for cube in (steady(["0+"], [2020], 10), sample_cube().sel(sex=["female"])):
        with pytest.raises(InputError, match="cannot give births_per_year"):
            flows(cube)
