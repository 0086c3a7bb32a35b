import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rate_tables import FERTILITY, MORTALITY, projected, table, unexplained
from samples import sample_cube, tidy

import popcube
from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.errors import InputError
from popcube.methods.project import project
from popcube.sources.wpp import read_wpp


def on_census_night(cube):
    dates = np.array([f"{year}-08-24" for year in cube.year.values], dtype="datetime64[ns]")
    return cube.assign_coords(date=("year", dates))


def test_one_step_worked_by_hand():
    people = np.zeros((1, 2, 101, 1))
    people[0, 1, 30] = 1000
    cube = make_cube(people, area=["A"], age=age_groups(1, 100), year=[2020])
    flat = table("sex age mx", *((s, a, 0.02) for s in ("male", "female") for a in range(101)))
    fertility = table("age asfr", ("30", 0.2), ("31", 0.1))
    made = projected(cube, 2021, mortality=flat, fertility=fertility, fractional=True).isel(
        area=0, year=1
    )
    survivors = 1000 * 0.99 / 1.01
    births = (0.2 * 1000 + 0.1 * survivors) / 2
    assert made.population.sel(sex="female", age="31") == pytest.approx(survivors)
    assert made.births == pytest.approx(births)
    a0 = 0.045 + 2.684 * 0.02
    boys = births * 1.05 / 2.05 / (1 + (1 - a0) * 0.02)
    assert made.population.sel(sex="male", age="0") == pytest.approx(boys)
    assert made.e0 == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize("step", [1, 5])
@pytest.mark.parametrize("country", ["Kenya", "Brazil", "France"])
def test_wpp_medium_variant_in_2050(data, country, step):
    wpp = read_wpp(country=country).population
    launch = wpp.sel(year=[2020]).values[None]
    cube = make_cube(launch, area=["all"], age=list(wpp.age.values), year=[2020])
    made = project(cube, method="cohort-component", years=2050, country=country, step=step)
    forecast, published = made.population.values[0, ..., -1], wpp.sel(year=2050).values
    assert forecast.sum() == pytest.approx(published.sum(), rel=0.003)
    assert np.abs(forecast - published).sum() / published.sum() < 0.03
    assert "World Population Prospects" in made.attrs["credits"][0]
    assert "mxF.txt" in [entry["file"] for entry in made.attrs["inputs"]]


@settings(max_examples=25)
@given(
    size=st.sampled_from([0.02, 0.5, 400]),
    step=st.sampled_from([1, 5]),
    years=st.lists(st.integers(2020, 2045), min_size=1, max_size=4),
    level=st.sampled_from([None, "parent", "total"]),
    fractional=st.booleans(),
    migration=st.sampled_from([None, -30.0, 12.5, "residual"]),
    seed=st.integers(0, 99),
)
def test_accounts_balance(size, seed, years, **options):
    cube = on_census_night(sample_cube(size=size, seed=seed))
    made = projected(cube, years, **options)
    assert unexplained(made) <= (1e-7 if options["fractional"] else 0)
    assert "adjustment" not in made
    assert min(made.births.min(), made.deaths.min(), made.population.min()) >= 0
    assert (made.population[..., 0] == cube.population[..., -1]).all()


def test_a_year_is_the_same_whichever_others_are_asked_for():
    cube = on_census_night(sample_cube())
    yearly, sparse = projected(cube), projected(cube, [2023, 2030])
    assert (yearly.births.sel(year=slice(2024, 2030)).sum("year") == sparse.births[:, -1]).all()
    assert (
        yearly.population[..., -1].sum("age").sum("sex")
        == sparse.population[..., -1].sum(["sex", "age"])
    ).all()


def test_the_first_year_runs_from_census_night():
    cubes = on_census_night(sample_cube()), sample_cube()
    part, whole = (projected(cube, 2020, fractional=True).births[:, 1] for cube in cubes)
    np.testing.assert_allclose(part / whole, (10 + 8 / 31) / 12)


def test_controls_are_met_and_their_adjustment_is_stored():
    cube = sample_cube()
    rows = [(area, year, 30_000) for area in ("P1", "P2") for year in (2022, 2030)]
    made = projected(cube, [2022, 2030], controls=table("area year population", *rows))
    by_parent = popcube.aggregate(made, "parent")
    assert (by_parent.population.sum(["sex", "age"])[:, 1:] == 30_000).all()
    assert unexplained(made) == unexplained(by_parent) == 0
    assert abs(made.adjustment).max() > 100
    assert (made.births == projected(cube, [2022, 2030]).births).all()


def test_results_carry_down_and_sum_to_the_modelled_level():
    cube = sample_cube()
    moves = table("parent migrants", ("P1", 40), ("P2", -40))
    options = {"fractional": True, "internal_migration": moves}
    parts = projected(cube, level="parent", **options)
    whole = projected(popcube.aggregate(cube, "parent"), **options)
    summed = popcube.aggregate(parts, "parent")
    for name in ("population", "births", "deaths", "net_migrants"):
        np.testing.assert_allclose(summed[name], whole[name], atol=1e-7)
    shares = parts.population[0] / summed.population[0]
    np.testing.assert_allclose(shares[..., -1], shares[..., 0])


def test_a_fractional_census_balances_in_whole_persons():
    cube = sample_cube()
    assert unexplained(projected(cube.assign(population=cube.population * 0.37))) == 0


@pytest.mark.parametrize(
    ("cube", "options", "message"),
    [
        (sample_cube(), {"mortality": None}, "no death rates.*--country NAME"),
        (sample_cube(), {"years": [2015, 2025]}, "forward from 2019.*2015"),
        (sample_cube(width=1), {"step": 5}, "steps of 5 years cannot give"),
        (sample_cube().sel(sex=["female"]), {}, "needs both sexes"),
        (sample_cube(open_age=45), {}, "hides women"),
        (sample_cube(years=[2019]), {"migration": "residual"}, "needs two censuses"),
    ],
)
def test_refusals(cube, options, message):
    with pytest.raises(InputError, match=message):
        projected(cube, **options)


def test_from_the_command_line(cli, tmp_path):
    files = {"census": tidy(sample_cube()), "mortality": MORTALITY, "fertility": FERTILITY}
    for name, frame in files.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    settings = [f"--set={name}={tmp_path / name}.csv" for name in ("mortality", "fertility")]
    settings += ["--set=tfr={2020=3.0,2030=2.0}", "--set=e0=[66,70]", "--set=step=5"]
    out = tmp_path / "out.zarr"
    method = ["--method", "cohort-component", "--years", "2020:2030:5"]
    assert cli("project", tmp_path / "census.csv", *method, *settings, "-o", out).code == 0
    stored = popcube.open_cube(out).compute()
    assert stored.tfr[0].values == pytest.approx([3, 3, 2.5, 2])
    assert stored.e0_female.values == pytest.approx(70)
    assert unexplained(stored) == 0
