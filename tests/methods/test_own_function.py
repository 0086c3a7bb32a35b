"""A user's function as a method."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import sample_cube, tidy

from popcube import InputError, aggregate
from popcube.api.backtest import backtest
from popcube.api.project import project

CENSUS = sample_cube(years=(2000, 2010, 2020))
YEARS = [2025, 2030]


def steady(census, years, rate: float = 0.02):
    launch = census["population"].isel(year=-1, drop=True)
    ahead = xr.DataArray(years, {"year": years}) - census["year"].values[-1]
    return launch * (1 + rate) ** ahead


def changed(change):
    return lambda census, years: change(steady(census, years))


@pytest.mark.parametrize(
    "form",
    [
        lambda people: people,
        lambda people: people.transpose(*people.dims[::-1]).isel(area=[3, 1, 0, 2, 5, 4]),
        lambda people: people.sortby("age").sortby("year", ascending=False).chunk(area=2),
        lambda people: people.reindex(year=[2020, *YEARS]).to_dataset(name="population"),
        lambda people: people.to_series(),
        lambda people: people.to_dataframe("population").reset_index().sample(frac=1),
        lambda people: people.values,
    ],
)
def test_the_result_may_come_in_any_order_and_form(form):
    cube = project(CENSUS, method=changed(form), years=YEARS, fractional=True)
    expected = CENSUS["population"].values[..., -1:] * 1.02 ** np.array([0, 5, 10])
    np.testing.assert_allclose(cube["population"], expected)
    assert cube.indexes["area"].equals(CENSUS.indexes["area"])


def test_the_engine_adds_controls_local_knowledge_and_rounding():
    controls = pd.DataFrame({"area": ["P1", "P2"], "year": 2030, "population": [40_001, 30_003]})
    cube = project(
        CENSUS,
        method=steady,
        years=[2030, 2035],
        controls=controls,
        limits={"area": "001", "ceiling": 9000},
        rate="0.01",
    )
    totals = aggregate(cube, "parent")["population"].sum(("sex", "age"))
    assert cube["population"].dtype.kind == "i"
    assert totals.sel(year=2030).values.tolist() == [40_001, 30_003]
    np.testing.assert_allclose(totals.sel(year=2035), controls["population"] * 1.01**5, atol=1)
    assert cube["population"].sel(area="001", year=2030).sum() == 9000
    assert cube.attrs["method"]["name"] == "steady"
    assert cube.attrs["method"]["parameters"]["rate"] == 0.01


def test_a_function_cannot_change_the_census():
    def in_place(census, years):
        census["population"] *= 2
        return steady(census, years)

    cube = project(CENSUS, method=in_place, years=2030)
    assert (
        cube["population"].sel(year=2020).sum()
        == sample_cube(years=(2000, 2010, 2020))["population"].sel(year=2020).sum()
    )


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda p: None, "returned nothing"),
        (lambda p: p.sum("sex"), "no dimension sex"),
        (lambda p: p.drop_vars("area"), "no labels along area"),
        (lambda p: p.expand_dims(draw=2), "has the dimension draw"),
        (lambda p: p.isel(area=[0, 1, 2, 3, 4]), "lacks the area '006'"),
        (lambda p: p.isel(year=0), "lacks the year 2030"),
        (lambda p: p.isel(area=[0, 0, 1, 2, 3, 4, 5]), "area 001 twice"),
        (lambda p: p.assign_coords(sex=["M", "F"]), "lacks the sex 'male'.* has the sex 'M'"),
        (lambda p: p.assign_coords(area=range(1, 7)), "lacks the area '001'.* has the area 1,"),
        (lambda p: p.where(p["area"] != "002", -1), "is -1 for Area 2, male, age 0-4, 2025.*clip"),
        (lambda p: p.where(p["age"] != "80+"), r"nan for Area 1, male, age 80\+, 2025, and 23"),
        (lambda p: p.to_series().iloc[1:], "nan for Area 1.*missing row"),
        (lambda p: p.to_series().iloc[[0, 0]], "two rows for 001, male, 0-4, 2025"),
        (lambda p: p.values.T, r"shape \(2, 17, 2, 6\)"),
    ],
)
def test_a_wrong_result_is_named(fault, message):
    with pytest.raises(InputError, match=f"the method lambda: .*{message}"):
        project(CENSUS, method=changed(fault), years=YEARS)


def test_wrong_arguments_are_named():
    with pytest.raises(InputError, match="first two arguments"):
        project(CENSUS, method=lambda census: census, years=2030)
    with pytest.raises(InputError, match="Did you mean rate"):
        project(CENSUS, method=steady, years=2030, rat=0.1)


def test_intervals_come_from_its_backtests_or_say_whose_they_borrow():
    def width(rate):
        cube = project(CENSUS, method=steady, years=2030, intervals=True, rate=rate)
        assert cube.attrs["intervals"]["backtests"] == [{"launch": 2010, "targets": [2020]}]
        return float((cube["population_upper"].sum() / cube["population_lower"].sum()).values)

    assert width(-0.03) > width(0.02)
    two = project(CENSUS.isel(year=[1, 2]), method=steady, years=2030, intervals=True)
    assert "borrow the errors of hamilton-perry" in two.attrs["warnings"][-1]


def test_a_backtest_ranks_functions_among_the_methods():
    found = backtest(CENSUS, methods=[steady, partial(steady, rate=-0.03), "linear"])
    assert found.table.index[-1] == "steady (2)"
    assert set(found.table.index) == {"steady", "steady (2)", "linear"}


def test_an_installed_package_adds_a_name(cli, tmp_path, monkeypatch):
    (tmp_path / "office.py").write_text(
        "def halved(census, years, *, part: float = 0.5):\n"
        "    return (part * census.population.isel(year=-1, drop=True)).expand_dims(year=years)\n"
    )
    (package := tmp_path / "office-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: office\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[popcube.methods]\nhalved = office:halved\nlost = office:lost\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    tidy(CENSUS).to_csv(table := tmp_path / "census.csv", index=False)
    arguments = ("project", table, "--years", 2030, "-o", tmp_path / "x.zarr", "--method")
    assert cli(*arguments, "halved", "--set", "part=2").code == 0
    before, after = xr.open_zarr(tmp_path / "x.zarr")["population"].values.sum((0, 1, 2))
    assert after == 2 * before
    assert "Did you mean halved" in cli(*arguments, "halve").err
    assert "cannot be loaded from office:lost" in cli(*arguments, "lost").err
    assert cli("run", table, "--method", "halved", "--out", tmp_path / "run").code == 0
    assert json.loads((tmp_path / "run/run.json").read_bytes())["method"]["name"] == "halved"
