import json
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from samples import sample_cube

import popcube
from popcube import InputError
from popcube.cube.detail import Detail, full_detail, with_details
from popcube.cube.hierarchy import Grouping
from popcube.cube.schema import DIMS, make_cube
from popcube.cube.variables import count_variable
from popcube.evaluation import error_sources
from popcube.evaluation.intervals import add_intervals, interval
from popcube.evaluation.track_record import track_record
from popcube.methods.project import project


def with_intervals(cube, method="hamilton-perry", years="2024,2029,2039", **options):
    return add_intervals(project(cube, method=method, years=years), cube, **options)


@pytest.fixture(scope="module")
def cube():
    return with_intervals(sample_cube()).compute()


def width(bounds):
    return np.log(bounds["upper"] / bounds["lower"])


def test_bounds_enclose_the_forecast_and_are_exact_at_launch(cube):
    lower, people, upper = (cube[f"population{end}"] for end in ("_lower", "", "_upper"))
    assert ((lower >= 0) & (lower <= people) & (people <= upper)).all()
    assert (lower == upper).sel(year=2019).all()
    assert lower.dtype == people.dtype


def test_widths_grow_with_the_horizon_and_shrink_with_size(cube):
    areas, parents, total = (width(interval(cube, level=n)) for n in (None, "parent", "total"))
    assert (areas.diff("year") > 0).all()
    assert total[0, -1] < parents[:, -1].min() <= parents[:, -1].max() < areas[:, -1].min()


def test_bounds_are_not_summed(cube):
    total, areas = (interval(cube, level=level).sel(year=2029) for level in ("total", None))
    assert total["upper"].item() < areas["upper"].sum() < cube["population_upper"][..., 2].sum()
    assert "population_upper" not in popcube.aggregate(cube, "parent")


def test_one_cell_has_the_same_interval_either_way(cube):
    found = interval(cube, sex="female", ages="20-24")
    assert (found["upper"] == cube["population_upper"].sel(sex="female", age="20-24")).all()


def test_the_unborn_are_less_certain_than_those_counted(cube):
    young, old = (width(interval(cube, ages=ages)).sel(year=2029) for ages in ("0-9", "40-49"))
    assert (young > old).all()


def test_a_range_that_cuts_groups_surrounds_its_indicator(cube):
    found, people = interval(cube, ages="6-13"), popcube.indicator(cube, "ages:6-13")
    assert (found["lower"].values[:, 0] == people.values[:, 0]).all()
    assert (found["lower"].values[:, 1:] < people.values[:, 1:]).all()


def test_groups_are_like_a_level(cube):
    groups = Grouping(np.array(["y", "x"], dtype=object), np.array([1, 1, 1, 0, 0, 0]))
    found = interval(cube, groups=groups)
    assert list(found["area"].values) == ["y", "x"]
    assert (found["upper"].values[::-1] == interval(cube, level="parent")["upper"].values).all()


def test_a_stored_or_cut_cube_gives_the_same_intervals(cube, tmp_path):
    lazy = with_intervals(sample_cube())
    assert lazy["population_lower"].chunks and interval(lazy)["lower"].chunks
    popcube.save_cube(lazy, tmp_path / "c.zarr")
    stored = popcube.open_cube(tmp_path / "c.zarr").chunk(area=2, year=1)
    assert (stored["population_lower"].values == cube["population_lower"].values).all()
    cut = interval(stored.isel(area=[1, 4, 5], year=[2, 3]), ages="15-49")
    assert (
        cut["upper"].values == interval(cube, ages="15-49")["upper"].values[[1, 4, 5], 2:]
    ).all()


def test_two_censuses_use_the_shipped_model_and_say_so(cube):
    assert "modelled on other countries" in interval(cube).attrs["label"]
    assert interval(sample_cube()) is None
    wide = with_intervals(sample_cube(), coverage=0.95)
    assert (width(interval(wide)) > width(interval(cube)))[:, 1:].all()


def test_the_track_record_is_that_of_the_kind_of_run(cube):
    one, two = (with_intervals(sample_cube(years=y), "auto") for y in ((2019,), (2009, 2019)))
    assert "42 times in the worst" in track_record(one)[1]
    assert "69 times in the worst" in track_record(two)[1]
    assert "80 times in 100" in track_record(cube)[0] and "not tested" in track_record(cube)[1]
    assert "no intervals" in track_record(sample_cube())[0]


def test_controlled_totals_keep_an_interval():
    censuses = sample_cube()
    controls = pd.DataFrame({"area": ["P1", "P2"], "year": 2029, "population": 20_000})
    projected = project(censuses, method="logistic", years=2029, controls=controls)
    cube = add_intervals(projected, censuses)
    assert (interval(cube, level="parent")["upper"].sel(year=2029) > 20_500).all()
    assert "controls are taken to be forecasts" in cube.attrs["intervals"]["covers"]


def share_inside(growth, coverage):
    """Of forecasts for 2020, where ``growth`` (area, decade) led to each census since 1980."""
    counts = np.random.default_rng(1).lognormal(10, 1, (1000, 1)) * np.exp(growth.cumsum(-1))
    axes = {"area": range(1000), "sex": ["male"], "age": ["0+"], "year": range(1980, 2021, 10)}
    known = make_cube(counts[:, None, None], **axes).isel(year=slice(-1))
    cube = with_intervals(known, "exponential", 2020, coverage=coverage)
    assert [run["launch"] for run in cube.attrs["intervals"]["backtests"]] == [1990, 2000]
    json.dumps(cube.attrs)
    found, actual = interval(cube).sel(year=2020), counts[:, -1]
    return ((found["lower"].values <= actual) & (actual <= found["upper"].values)).mean()


@pytest.mark.parametrize(("noise", "coverage"), [(0.01, 0.8), (0.2, 0.8), (0.05, 0.5)])
def test_own_backtests_give_the_coverage_claimed(noise, coverage):
    """Each decade keeps 0.7 of the last one's growth, and the areas' spread stays the same."""
    growth = np.random.default_rng(0).normal(0, noise, (3, 1000, 5))
    for decade in range(1, 5):
        growth[..., decade] = 0.7 * growth[..., decade - 1] + 0.51**0.5 * growth[..., decade]
    inside = np.mean([share_inside(country, coverage) for country in growth])
    assert inside == pytest.approx(coverage, abs=0.05)


def test_growth_rates_that_drift_ever_further_apart_make_intervals_too_wide():
    """The limit that docs/intervals.md states: widths follow the spread, and here errors do not."""
    growth = np.random.default_rng(0).normal(0, 0.2, (1000, 5)).cumsum(-1)
    assert share_inside(growth, 0.8) == pytest.approx(0.92, abs=0.03)


def test_a_method_that_cannot_be_backtested_falls_back_openly():
    censuses = sample_cube(years=(1999, 2009, 2019))
    censuses = with_details(
        censuses, [full_detail(censuses), Detail((), (), "parent"), full_detail(censuses)]
    )
    cube = with_intervals(censuses, "auto")
    assert cube.attrs["intervals"]["source"] == "shipped"
    assert "could not be backtested" in cube.attrs["warnings"][0]
    with pytest.raises(InputError, match="not counted in 2009"):
        with_intervals(censuses, "auto", errors="backtests")


def test_draws_are_summed_before_their_quantiles_are_taken():
    cube = make_cube(
        np.full((2, 1, 1, 1), 50.0), area=["A", "B"], sex=["male"], age=["0+"], year=[2030]
    )
    draws = np.stack([np.arange(101.0), 100 - np.arange(101.0)], axis=1).reshape(101, 2, 1, 1, 1)
    cube["population_draws"] = count_variable(("draw", *DIMS), draws, "draws")
    assert interval(cube)["lower"].values.ravel() == pytest.approx([5, 5])
    assert interval(cube, level="total")["lower"].item() == 100


def test_bad_requests_are_refused(cube):
    with pytest.raises(InputError, match="open group"):
        interval(cube, ages="90+")
    with pytest.raises(InputError, match="no level"):
        interval(cube, level="county")
    with pytest.raises(InputError, match="coverage"):
        with_intervals(sample_cube(), coverage=80)


def test_a_young_country_is_covered(data):
    cube = popcube.ingest(data / "backtest" / "brazil_mesoregions.csv.gz")
    found = popcube.backtest(cube, methods="auto", years=[1980, 1991, 2000]).table.loc["auto"]
    assert 70 <= found["coverage"] <= 93 and 70 <= found["cell_coverage"] <= 93


def test_a_summed_cube_has_the_intervals_of_its_level(cube):
    for level in ("parent", "total"):
        summed = popcube.aggregate(cube, level).isel(area=[-1], year=[2])
        asked = interval(cube, level=level, ages="0-14")["upper"].values[-1, 2]
        assert interval(summed, ages="0-14")["upper"].item() == asked


def test_controls_taken_as_given_leave_only_the_doubt_within_them():
    controls = pd.DataFrame({"area": ["P1", "P2"], "year": 2029, "population": 20_000})
    given, whole = (
        popcube.project(
            sample_cube(), method="auto", years=2029, controls=controls, intervals={"controls": how}
        ).sel(year=[2029])
        for how in ("given", "forecasts")
    )
    for level in ("parent", "total"):
        assert (width(interval(given, level=level)) == 0).all()
    assert (width(interval(given, level="parent", ages="0-4")) > 0).all()
    assert (width(interval(given)) > 0).all()
    assert (width(interval(given)) < width(interval(whole))).all()
    across = Grouping(np.array(["x", "y"], dtype=object), np.array([0, 1, 1, 1, 1, 0]))
    assert (width(interval(given, groups=across)) > 0).all()
    assert "given the controls" in interval(given).attrs["label"]


def test_no_controls_cannot_be_taken_as_given(cube):
    asked = with_intervals(sample_cube(), controls="given")
    assert "the whole uncertainty" in asked.attrs["warnings"][-1]
    assert (asked["population_upper"] == cube["population_upper"]).all()


def totals_cube(growth):
    counts = 50_000 * np.stack([np.exp(-np.array(growth)), np.ones(len(growth))], -1)
    areas = range(len(growth))
    return make_cube(
        counts[:, None, None], area=areas, sex=["total"], age=["0+"], year=[2009, 2019]
    )


def test_uneven_growth_widens_every_interval_and_a_boom_most():
    calm, restless = (
        width(interval(with_intervals(totals_cube(0.2 + k * np.linspace(-1, 1, 21)), "auto", 2029)))
        .sel(year=2029)
        .values
        for k in (0.02, 0.4)
    )
    assert (restless > calm).all()
    assert restless[-1] > 1.3 * restless[10]


def test_an_apportioned_trend_is_trusted_less_and_its_interval_is_wider():
    counted = totals_cube(0.1 + 0.2 * np.linspace(-1, 1, 21))
    shares = np.array([*[0] * 19, 0.3, 1])
    plain, doubted = (
        with_intervals(cube, "auto", 2029).sel(year=[2029])
        for cube in (counted, counted.assign_coords(apportioned=("area", shares)))
    )
    lead, less = (np.log(c["population"].values.ravel()) for c in (plain, doubted))
    kept = (less - less[10])[-3:] / (lead - lead[10])[-3:]
    assert kept[0] > 0.85 > kept[1] > 0.6 and 0 < kept[2] < 0.35
    wider = (width(interval(doubted)) / width(interval(plain))).values.ravel()
    assert wider[:19] == pytest.approx(1, abs=0.03) and 1 < wider[19] < 1.1 < wider[20]
    assert "2 areas were partly apportioned" in " ".join(doubted.attrs["steps"])


def test_from_one_census_a_newly_settled_area_is_the_least_certain():
    census = sample_cube(areas=20, years=(2019,), size=50_000)
    census["population"][0, :, 10:] //= 4
    widths = width(interval(with_intervals(census, "auto", 2029))).sel(year=2029).values
    assert widths[0] > 1.3 * np.median(widths)


def test_modelled_dates_are_backtested_as_they_were_counted():
    censuses = sample_cube(years=(1999, 2009, 2019))
    totals = Detail(("total",), ("0+",))
    censuses = with_details(censuses, [totals, totals, full_detail(censuses)])
    found = popcube.backtest(censuses, methods="auto")
    assert found.cube["population"].shape[1:3] == (1, 1)
    assert "Only the areas' totals" in found.notes[-1]
    cube = with_intervals(censuses, "auto", 2029).sel(year=2029)
    assert cube.attrs["intervals"]["source"] == "backtests"
    assert (cube["population_upper"] > cube["population"]).all()


def test_a_large_cube_is_backtested_on_whole_parents(monkeypatch):
    monkeypatch.setattr(error_sources, "MOST_AREAS", 3)
    with patch.object(error_sources, "errors_of", wraps=error_sources.errors_of) as scored:
        with_intervals(sample_cube(years=(1999, 2009, 2019)))
    parents = scored.call_args.args[1]["parent"].values
    assert len(parents) == 3 and len(set(parents)) == 1
