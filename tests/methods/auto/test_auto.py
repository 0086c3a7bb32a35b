import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import sample_cube

import popcube
from popcube.cube.ages import age_bounds, age_groups
from popcube.cube.detail import Detail, as_counted
from popcube.cube.join_dates import join_dates
from popcube.cube.schema import make_cube
from popcube.methods.auto import first_pass, lexis
from popcube.methods.auto.age_step import AgeStep
from popcube.methods.engine import combine, parts
from popcube.methods.project import project

AGES = [
    age_groups(5, 80),
    age_groups(5, 100),
    age_groups(5, 20),
    age_groups(1, 83),
    age_groups(10, 70),
    ["0", "1-4", *age_groups(5, 65)[1:]],
    age_groups(5, 50)[3:-1],
    [str(age) for age in range(18, 65)],
    ["0-14", "15-64", "65+"],
    ["0-4", "5-17", "18-24", "25-44", "45-64", "65+"],
    ["0+"],
]


def people(cube, year, **options):
    projected = project(cube, method="auto", years=year, fractional=True, **options)
    return projected["population"].sel(year=year).values


def totals_of(cube):
    return as_counted(cube, Detail(("total",), ("0+",)))


@settings(max_examples=50)
@given(
    ages=st.sampled_from(AGES),
    sex=st.sampled_from([["male", "female"], ["female"], ["male"], ["total"]]),
    gaps=st.lists(st.sampled_from([1, 3, 5, 8, 10, 13, 25]), max_size=3),
    sizes=st.lists(st.sampled_from([0, 0.05, 3, 5000]), min_size=1, max_size=4),
    vanished=st.integers(0, 8),
    ahead=st.sampled_from([-2, 1, 7, 30]),
    total=st.none() | st.integers(0, 10**6),
)
def test_any_valid_cube_gets_a_sane_forecast(ages, sex, gaps, sizes, vanished, ahead, total):
    years = 1950 + np.cumsum([0, *gaps])
    shape = (len(sizes), len(sex), len(ages), len(years))
    counts = np.random.default_rng(0).poisson(np.reshape(sizes, (-1, 1, 1, 1)), shape)
    counts[0, ..., vanished : vanished + 1] = 0
    cube = make_cube(counts, area=range(len(sizes)), sex=sex, age=ages, year=years)
    year = int(years[-1] + ahead)
    controls = None if total is None else pd.DataFrame({"year": [year], "population": [total]})
    projected = project(cube, method="auto", years=year, controls=controls)
    found = projected["population"].sel(year=year).values
    assert found.min() >= 0
    if total is not None:
        assert found.sum() == total
    elif vanished >= len(years):
        assert found.sum() <= 30 * counts.sum((0, 1, 2)).max()
    json.dumps(projected.attrs)


@pytest.mark.parametrize("ages", AGES, ids=lambda ages: f"{len(ages)} to {ages[-1]}")
@pytest.mark.parametrize("gap", [2, 5, 12])
def test_a_population_that_never_changed_hardly_does(ages, gap):
    single = 2000 * np.exp(-((np.arange(110) / 75) ** 5))
    bounds = [age_bounds(age) for age in ages]
    pyramid = np.array([single[start : int(min(end, 110))].sum() for start, end in bounds])
    counts = np.array([1, 2, 5])[:, None, None, None] * pyramid[:, None] * np.ones((2, 1, 2))
    cube = make_cube(counts, area=list("ABC"), age=ages, year=[2000, 2000 + gap])
    found = people(cube, 2007 + gap)
    assert np.abs(found - counts[..., 0]).sum() < 0.03 * counts[..., 0].sum()
    assert found.sum((1, 2)) / found[0].sum() == pytest.approx([1, 2, 5], rel=0.002)


def test_a_boom_goes_on_but_is_damped():
    cube = sample_cube(areas=40, size=2000)
    cube["population"][0, ..., 0] = cube["population"][0, ..., 1] // 3
    growth = people(cube, 2029).sum((1, 2)) / cube["population"].values[..., 1].sum((1, 2))
    assert 1.05 < growth[0] / np.median(growth) < 1.35


def test_an_area_that_was_empty_gets_a_plausible_forecast():
    cube = sample_cube(areas=40, size=2000)
    cube["population"][0, ..., 0] = 0
    cube["population"][1] = 0
    found = people(cube, 2029)
    assert not found[1].any()
    assert np.abs(found[0] / found[0].sum() - found.sum(0) / found.sum()).sum() < 0.1
    assert 1 < found[0].sum() / cube["population"][0, ..., 1].sum() < 2


@pytest.mark.parametrize("heaping", [0, 0.2])
def test_between_dates_a_boom_climbs_and_heaping_stays(heaping):
    step = AgeStep(0, 17, True, 10)

    def pyramid(years):
        boom = 1 + 0.5 * np.exp(-0.5 * ((step.middles - 22.5 - years) / 4) ** 2)
        heaps = 1 + heaping * (-1) ** np.arange(17)
        return np.tile(1e5 * np.exp(-0.02 * step.middles) * boom * heaps, (1, 2, 1))

    sums = np.concatenate([pyramid(0), pyramid(10)])
    middle = lexis.between(sums, step, 10, 5, lexis.likeliest_bumps(sums, step, 10))
    missed = np.abs(middle(pyramid(0), pyramid(10)) - pyramid(5)).sum()
    assert missed < 0.4 * np.abs(sums.mean(0) - pyramid(5)).sum()


def test_it_learns_that_trends_reverse_here_and_says_so():
    cube = totals_of(sample_cube(areas=200, years=(1990, 2000, 2010, 2020), size=2000))
    swing = np.random.default_rng(1).normal(0, 0.08, (200, 1, 1, 1)) * [1, -1, 1, -1]
    cube["population"] = cube["population"] * np.exp(swing)
    projected = project(cube, method="auto", years=2030)
    launch, last_swing = cube["population"].values[..., -1].ravel(), np.diff(swing)[:, 0, 0, -1]
    carried = [
        np.polyfit(last_swing, np.log(people(known, 2030).ravel() / launch), 1)[0]
        for known in (cube, cube.isel(year=[2, 3]))
    ]
    # The whole swing would be undone. Two dates cannot know that, and four mostly do.
    assert -1 < carried[0] < -0.5 and carried[1] > 0
    assert "adjusted by 2 backtests of this cube" in " ".join(projected.attrs["steps"])


def test_an_area_whose_trend_is_not_trusted_grows_as_its_parent():
    cube = totals_of(sample_cube(areas=40, parents=1, size=40_000))
    cube["population"][0, ..., 0] = cube["population"][0, ..., 1] // 2
    launch = cube["population"].values[..., 1].ravel()
    own, set_aside = (people(cube, 2029, no_trend=names).ravel() for names in ([], ["Area 1"]))
    assert own[0] / launch[0] > 1.1 * own.sum() / launch.sum()
    assert set_aside[0] / launch[0] == pytest.approx(set_aside.sum() / launch.sum(), rel=0.02)
    with pytest.raises(popcube.InputError, match="no area or parent 'Atlantis'"):
        people(cube, 2029, no_trend=["Atlantis"])


def test_a_small_areas_doubling_is_carried_less_and_can_be_set_aside_too():
    def lead(size, **options):
        cube = totals_of(sample_cube(areas=40, parents=1, size=size))
        cube["population"][0, ..., 0] = cube["population"][0, ..., 1] // 2
        launch, ahead = cube["population"].values[..., 1].ravel(), people(cube, 2029, **options)
        return ahead.ravel()[0] / launch[0] / (ahead.sum() / launch.sum())

    assert 1.05 < lead(2000) < lead(40_000)
    assert lead(2000, no_trend=["Area 1"]) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("width", [1, 5])
def test_a_prison_and_a_campus_keep_their_size_and_ages(width):
    cube = sample_cube(size=600 * width, width=width)
    counts, ages = cube["population"].values, cube["age_start"].values
    counts[0] = 0
    counts[0, 0, (ages >= 20) & (ages < 40)] = 200 * width
    counts[1] //= 10
    counts[1, :, (ages >= 15) & (ages < 25)] += 500 * width
    found = people(cube, 2044)
    assert found[0] == pytest.approx(counts[0, ..., 1], abs=1)
    students = found[1][:, (ages >= 15) & (ages < 25)].sum()
    assert 10_000 < students < 13_000
    assert found[1][:, (ages >= 40) & (ages < 50)].sum() < 2000


def test_a_town_whose_ages_were_counted_once_keeps_drawing_young_adults():
    cube = sample_cube(areas=20, size=20_000)
    cube["population"][0, :, 4:7] = cube["population"][0, :, 4:7] * 1.8
    base = cube.isel(year=[0])
    known = join_dates(cube.isel(year=[1]), [totals_of(base), popcube.aggregate(base, "parent")])
    found = people(known, 2039).sum(1)
    standing = found[0] / found[0].sum() / (found.sum(0) / found.sum())
    assert standing[4:7].mean() > 1.2
    assert standing[4:7].mean() > standing[8:11].mean()


def test_a_cube_read_by_blocks_gives_the_same_bytes_and_a_sample_nearly_so(monkeypatch):
    cube = sample_cube(areas=600, parents=30)
    exact = people(cube, 2041)
    monkeypatch.setattr(first_pass, "SAMPLE", 200)
    sampled = people(cube, 2041)
    assert sampled.sum(0) == pytest.approx(exact.sum(0), rel=0.02)
    monkeypatch.setattr(combine, "LAZY_FROM", 0)
    assert np.array_equal(people(cube.chunk(area=170), 2041), sampled)


@pytest.mark.parametrize("lazy", [False, True])
def test_blocks_that_cut_through_parents_change_no_forecast(monkeypatch, lazy):
    cube = sample_cube(areas=200, parents=7)
    exact = people(cube, 2041)
    monkeypatch.setattr(parts, "BLOCK_AREAS", 33)
    monkeypatch.setattr(combine, "LAZY_FROM", 0)
    assert people(cube.chunk(area=70) if lazy else cube, 2041) == pytest.approx(exact, rel=1e-9)


def test_a_negative_count_in_a_later_block_is_named(monkeypatch):
    cube = sample_cube(areas=20)
    cube["population"][17, 1, 2, 0] = -4
    monkeypatch.setattr(parts, "BLOCK_AREAS", 6)
    monkeypatch.setattr(combine, "LAZY_FROM", 0)
    with pytest.raises(popcube.InputError, match=f"{cube['area'].values[17]}, sex female.*is -4"):
        people(cube.chunk(area=7), 2030)


@pytest.mark.parametrize(
    ("name", "years", "plain"),
    [
        ("usa_texas_counties_census", None, 14.15),
        ("france_departements", "1999,2009,2019", 4.45),
    ],
)
def test_it_beats_plain_hamilton_perry(data, name, years, plain):
    table = data / "backtest" / f"{name}.csv.gz"
    found = popcube.backtest(table, methods=["auto", "hamilton-perry"], years=years).table
    assert found["age_sex_error"]["hamilton-perry"] == pytest.approx(plain, abs=0.005)
    assert found["age_sex_error"]["auto"] < 0.9 * plain
