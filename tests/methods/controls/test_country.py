import numpy as np
import pandas as pd
import pytest
import xarray as xr

import popcube
from popcube.cube.ages import age_groups, regroup_ages
from popcube.cube.schema import make_cube
from popcube.errors import InputError
from popcube.methods.project import project
from popcube.sources.wpp import read_wpp

AREAS = {"area": list("abcd"), "parents": {"parent": ["North", "North", "South", "South"]}}


@pytest.fixture(scope="module")
def un(data):
    return read_wpp(country="Kenya", revision=2024).population


@pytest.fixture(scope="module")
def census(un):
    """Kenya in 2020 with 8% fewer people than the UN has, and 15% fewer small children."""
    nation = un.sel(year=2020).values * np.where(np.arange(21) == 0, 0.85, 0.92)
    shares = np.random.default_rng(0).dirichlet([40] * 4, nation.shape).transpose(2, 0, 1)
    counts = np.rint(shares * nation).astype(int)[..., None]
    return make_cube(counts, age=list(un.age.values), year=[2020], **AREAS)


def nation(cube, year):
    return cube.population.sel(year=year).sum("area").values


def followed(census, years="2021,2025,2030", **options):
    return project(census, years=years, **{"method": "ipf", "country": "Kenya", **options})


def test_each_cohort_grows_as_the_uns_does(census, un):
    cube = followed(census)
    ours = nation(cube, 2030)[:, 3:17] / nation(cube, 2020)[:, 1:15]
    theirs = un.sel(year=2030).values[:, 3:17] / un.sel(year=2020).values[:, 1:15]
    assert ours == pytest.approx(theirs, rel=1e-4)
    assert nation(cube, 2021)[:, :14] == pytest.approx(nation(cube, 2020)[:, :14], rel=0.06)
    assert nation(cube, 2021)[:, 0] == pytest.approx(nation(cube, 2020)[:, 0], rel=0.01)
    assert "basis_change" not in cube.attrs
    assert not cube.attrs["warnings"]
    about = {"name": "Kenya", "code": 404, "revision": 2024, "variant": "medium", "un": "growth"}
    assert cube.attrs["country"] == about
    assert "World Population Prospects 2024" in cube.attrs["credits"][0]


def test_levels_are_the_uns_own_and_the_step_is_named(census, un):
    cube = followed(census, "2025,2050", un="levels")
    assert nation(cube, 2050) == pytest.approx(un.sel(year=2050).values, abs=0.5)
    assert nation(cube, 2050).sum() == 83_593_241
    assert f"{52_217_338 / nation(cube, 2020).sum() - 1:+.1%}" in cube.attrs["basis_change"]["text"]


def test_variants_differ_only_in_the_unborn(census):
    low, medium, high = (nation(followed(census, variant=v), 2030) for v in ("low", None, "high"))
    assert (low[:, :2] < medium[:, :2]).all()
    assert (medium[:, :2] < high[:, :2]).all()
    assert low[:, 3:] == pytest.approx(high[:, 3:], abs=1)


def test_a_year_does_not_depend_on_the_others(census):
    alone, among = (followed(census, years) for years in ("2027", "2015:2060:3"))
    assert alone.sel(year=2027).population.equals(among.sel(year=2027).population)


def test_totals_one_sex_and_some_ages(census, un):
    growth = (un.sel(year=2030) / un.sel(year=2020).sum()).sum().item()
    people = census.population.values.sum((1, 2), keepdims=True)
    totals = make_cube(people, sex=["total"], age=["0+"], year=[2020], **AREAS)
    assert nation(followed(totals), 2030).sum() == pytest.approx(people.sum() * growth, abs=1)
    women = regroup_ages(census.sel(sex=["female"]), age_groups(5, 50)[3:-1])
    cube, whole = followed(women), followed(census)
    assert nation(cube, 2030)[0] == pytest.approx(nation(whole, 2030)[1, 3:10], rel=0.012)
    assert not cube.attrs["warnings"]


def test_years_between_censuses_keep_to_both(census, un):
    earlier = np.rint(census.population.values * 0.7).astype(int)
    counts = np.concatenate([earlier, census.population.values], axis=-1)
    both = make_cube(counts, age=list(un.age.values), year=[2010, 2020], **AREAS)
    cube = followed(both, "2010,2015,2025", method="logistic")
    assert nation(cube, 2010) == pytest.approx(earlier.sum(0)[..., 0], abs=1)
    assert nation(cube, 2010).sum() < nation(cube, 2015).sum() < nation(cube, 2020).sum()


def test_national_controls_bind_and_then_grow_as_the_un(census):
    controls = pd.DataFrame({"year": [2025], "population": [50_000_000]})
    cube, free = followed(census, controls=controls), followed(census)
    assert nation(cube, 2025).sum() == 50_000_000
    scale = 50e6 / nation(free, 2025).sum()
    assert nation(cube, 2030) == pytest.approx(nation(free, 2030) * scale, abs=2)


@pytest.mark.parametrize("by_age", [False, True])
def test_areas_without_controls_share_the_rest_of_the_nation(census, by_age):
    free = followed(census)
    north = (free.population.sel(area=["a", "b"], year=[2025]).sum("area") * 1.04).round()
    north = north if by_age else north.sum(["sex", "age"])
    controls = north.to_series().reset_index().assign(area="North")
    cube = followed(census, controls=controls)
    assert cube.population.sel(area=["a", "b"], year=2025).sum() == north.sum()
    for year in (2025, 2030):
        assert nation(cube, year) == pytest.approx(nation(free, year), abs=3)


def test_areas_without_controls_are_not_emptied(census):
    controls = pd.DataFrame({"area": list("abc"), "year": 2025, "population": 17_500_000})
    cube, free = (followed(census, controls=given) for given in (controls, None))
    kept = (cube.population / free.population.sum(["sex", "age"])).sel(area="d", year=2025)
    assert kept.sum() == pytest.approx(2 / 3)
    assert any("lose up to 33%" in warning for warning in cube.attrs["warnings"])


def test_local_knowledge_keeps_the_nation(census):
    cube = followed(
        census,
        limits=[{"area": "a", "ceiling": 13_000_000}],
        additions=[{"area": "c", "year": 2024, "population": 50_000}],
        special=[{"area": "d", "sex": "male", "age": "20-24", "population": 30_000}],
    )
    assert cube.population.sel(area="a", year=2030).sum() == 13_000_000
    assert nation(cube, 2030).sum() == nation(followed(census), 2030).sum()


def test_part_of_a_country_is_noticed(census):
    part = census.isel(area=[0, 1])
    assert "only part of the country" in followed(part).attrs["warnings"][0]
    with pytest.raises(InputError, match="only part of the country"):
        followed(part, un="levels")


def test_the_option_of_cohort_component_keeps_its_meaning(census):
    def credit(**options):
        cube = popcube.project(census, method="cohort-component", years=2025, **options)
        return cube.attrs["credits"][0][43:47], bool(cube.attrs["controls"])

    assert credit(country="Kenya") == ("2019", False)
    assert credit(country="Kenya", revision=2024) == ("2024", False)
    assert credit(country="Kenya", un="growth") == ("2024", True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"country": None, "variant": "low"}, "none is named"),
        ({"variant": "hihg"}, "Did you mean high"),
        ({"un": "level"}, "Did you mean levels"),
        ({"years": 2105}, "cannot give 2105"),
        ({"revision": 2010, "variant": "low"}, "only the medium variant"),
    ],
)
def test_bad_choices(census, options, message):
    with pytest.raises(InputError, match=message):
        followed(census, **options)


def test_malawis_heaped_cohorts_change_little_from_year_to_year(data, cli, tmp_path):
    table = data / "untidy/malawi_2018_series_a.xlsx"
    census = popcube.ingest(table, sheet="A5", year=2018, out=tmp_path / "census.zarr")
    out = tmp_path / "cube.zarr"
    flags = ["--method", "ipf", "--years", "2019:2040", "--country", "MW", "-o", out]
    assert cli("project", tmp_path / "census.zarr", *flags).code == 0
    people = xr.open_zarr(out).population.sum(["area", "sex"]).values
    assert (people[:, 0] == census.population.sum(["area", "sex", "year"])).all()
    assert people[2:62, 2:] / people[1:61, 1:-1] == pytest.approx(1, abs=0.03)
