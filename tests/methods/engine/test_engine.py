"""Properties of any projection."""

import tracemalloc
from unittest import mock

import dask
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import sample_cube

from popcube import InputError, aggregate
from popcube.methods.engine import combine as engine
from popcube.methods.engine import large_groups
from popcube.methods.project import project
from popcube.store import layout

METHODS = ["hamilton-perry", "constant-share", "ipf", "shift-share", "logistic", "shift-logistic"]


@st.composite
def jobs(draw):
    seed, areas = draw(st.integers(0, 999)), draw(st.integers(3, 30))
    cube = sample_cube(areas, 3, size=draw(st.sampled_from([0.3, 5, 2000])), seed=seed)
    cube["population"][draw(st.integers(0, areas - 1))] = 0
    if draw(st.booleans()):
        cube = cube.isel(area=np.random.default_rng(seed).permutation(areas))
    level = draw(st.sampled_from([None, "total", "parent"]))
    future = sample_cube(areas, 3, years=(2015, 2021, 2034), size=40, seed=seed + 1)
    options = {
        "method": draw(st.sampled_from(METHODS)),
        "years": [2015, 2021, 2034],
        "controls": level and aggregate(future, level),
        "rounding": draw(st.sampled_from(["controlled", "controlled", "progressive"])),
        "spare_seed": 0.001,
    }
    return cube, level, options


@given(jobs())
def test_margins_and_the_launch_are_kept_and_nothing_is_negative(job):
    cube, level, options = job
    projected = project(cube, **options).compute()
    people = projected["population"]
    assert people.dtype.kind == "i"
    assert people.min() >= 0
    assert (people.sel(year=2019).values == cube["population"].sel(year=2019).values).all()
    if level:
        summed = aggregate(projected, level)["population"].drop_sel(year=2019)
        wanted = options["controls"]["population"].sel(area=summed["area"])
        assert (summed.values == wanted.values).all()
    fitted = project(cube, fractional=True, **options)["population"].values
    assert np.isfinite(fitted).all()
    assert np.abs(fitted - people.values).max() < 1


@given(jobs(), st.integers(1, 9), st.sampled_from([1, 2000]), st.booleans(), st.booleans())
def test_any_chunking_gives_the_same_result(job, areas, cells, fractional, compiled):
    cube, _, options = job
    with mock.patch.object(engine, "COMPILE_FROM", 0 if compiled else 10**9):
        whole = project(cube, fractional=fractional, **options)["population"].values
        with (
            mock.patch.object(layout, "area_chunk", lambda shape: areas),
            mock.patch.object(engine, "BLOCK_CELLS", cells),
            mock.patch.object(engine, "LAZY_FROM", 0),
        ):
            cut = project(cube.chunk(area=areas, age=5), fractional=fractional, **options)
    assert (cut["population"].values == whole).all()


@pytest.mark.parametrize("method", ["hamilton-perry", "logistic"])
@pytest.mark.parametrize("kinds", [["ages"], ["total"], ["ages", "parents"]])
def test_a_large_group_fitted_in_runs_meets_its_controls_alike(method, kinds, monkeypatch):
    cube, future = sample_cube(40, 8), sample_cube(40, 8, years=(2025, 2034), size=500)
    sums = aggregate(future, "parent")["population"].sum(("sex", "age")).to_series()
    tables = {
        "ages": aggregate(future, "total"),
        "total": pd.DataFrame(sums.groupby("year").sum()).reset_index(),
        "parents": sums.reset_index(),
    }
    options = {"method": method, "years": "2025,2034", "controls": [tables[k] for k in kinds]}
    together = project(cube, **options)
    monkeypatch.setattr(large_groups, "LARGEST_GROUP", 10)
    monkeypatch.setattr(large_groups, "RUN", 7)
    monkeypatch.setattr(layout, "area_chunk", lambda shape: 7)
    apart = project(cube, **options)
    assert len(apart.chunks["area"]) > 3
    gap = (apart["population"] - together["population"]).compute()
    assert abs(gap).max() <= 2
    assert not gap.sum("area" if "ages" in kinds else ...).any()
    assert "parents" not in kinds or not gap.sum(("sex", "age")).groupby("parent").sum().any()


@pytest.mark.parametrize("method", METHODS)
def test_building_a_projection_computes_nothing_of_its_size(method):
    def refuse(*arguments, **keywords):
        raise AssertionError("computed")

    cube = sample_cube(2000, 20)
    project(cube, method=method, years=2020)  # imports are not the projection's memory
    tracemalloc.start()
    with dask.config.set(scheduler=refuse):
        projected = project(cube, method=method, years="2020:2119")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert dask.is_dask_collection(projected)
    assert peak < projected["population"].nbytes / 2


def test_totals_of_one_method_combine_with_the_structure_of_another():
    cube, common = sample_cube(), {"years": 2030, "fractional": True}

    def people(**options):
        return project(cube, **common, **options)["population"].sel(year=2030).values

    cohorts, mixed = people(method="hamilton-perry"), people(method="ipf", totals="hamilton-perry")
    launch = cube["population"].values[..., -1]
    growth = cohorts.sum((1, 2)) / launch.sum((1, 2))
    np.testing.assert_allclose(mixed, launch * growth[:, None, None])
    other = people(method="hamilton-perry", totals="logistic")
    np.testing.assert_allclose(other.sum((1, 2)), people(method="logistic").sum((1, 2)))
    assert not np.allclose(other, people(method="logistic"))


@pytest.mark.parametrize("lazy_from", [0, 10**9])
def test_a_fractional_launch_is_rounded_with_its_total_kept(lazy_from, monkeypatch):
    monkeypatch.setattr(engine, "LAZY_FROM", lazy_from)
    cube = sample_cube().chunk(area=4)
    cube["population"] = cube["population"] * 1.37
    launch = project(cube, method="ipf", years=2020)["population"].sel(year=2019)
    assert launch.sum() == np.rint(cube["population"].sel(year=2019).sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "logistc"}, "Did you mean logistic"),
        ({"method": "logistic", "upper_asymtote": 1}, "Did you mean upper_asymptote"),
        ({"method": "shift-share", "max_growth": 5}, "option max_growth: 5 is not valid"),
        ({"method": "ipf", "rounding": "up"}, "option rounding"),
        ({"method": "hamilton-perry", "ratios_from": "county"}, "no level 'county'"),
        ({"method": "hamilton-perry", "years": "2030:2020"}, "rising range"),
        ({"method": "hamilton-perry", "years": 2000}, "before the first census"),
        ({"method": "hamilton-perry", "years": 2200, "ratio_floor": 9}, "ceiling"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(InputError, match=message):
        project(sample_cube(), **{"years": 2030} | options).compute()
