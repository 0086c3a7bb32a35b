"""Unstated ages, graduation, smoothing and the plain steps."""

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import sample_cube

from popcube.cube.ages import age_groups, regroup_ages
from popcube.cube.schema import make_cube
from popcube.errors import InputError
from popcube.preparation.steps import apply_step

SMOOTHERS = ["arriaga", "carrier-farrag", "karup-king-newton", "united-nations", "strong", "auto"]
LAYOUTS = [
    age_groups(5, 80),
    age_groups(5, 75),
    ["0", "1-4", *age_groups(5, 85)[1:]],
    age_groups(5, 50)[3:-1],
]
seeds = st.integers(0, 10_000)


def ragged(ages, seed):
    """Tiny and large areas, with many zeros and wild jumps."""
    rng = np.random.default_rng(seed)
    shape = (4, 2, len(ages), 2)
    counts = rng.poisson(
        rng.lognormal(0, 2, shape) * np.array([0, 0.1, 5, 1e5])[:, None, None, None]
    )
    return make_cube(counts, area=list("abcd"), age=ages, year=[2000, 2010])


def with_unstated(stated, unstated):
    counts = np.array(stated)[:, None, :, None]
    ages = age_groups(5, 5 * counts.shape[2] - 5)
    cube = make_cube(counts, area=range(len(counts)), sex=["male"], age=ages, year=[2000])
    return cube.assign(unstated=(("area", "sex", "year"), np.array(unstated)[:, None, None]))


def test_unstated_ages_follow_the_area_or_else_all_areas():
    cube = apply_step(with_unstated([[30, 10, 0], [0, 0, 0]], [8, 4]), "spread-unstated")
    assert cube["population"].values[:, 0, :, 0].tolist() == [[36, 12, 0], [3, 1, 0]]
    assert "unstated" not in cube
    assert "12 people" in cube.attrs["steps"][0]
    assert "4 people" in cube.attrs["warnings"][0]


def test_single_unstated_people_do_not_all_join_the_largest_group():
    stated = np.random.default_rng(0).poisson([600, 400], (2000, 2))
    cube = apply_step(with_unstated(stated, [1] * 2000), "spread-unstated")
    added = cube["population"].values[:, 0, :, 0] - stated
    assert (added.sum(1) == 1).all()
    assert added[:, 1].sum() == pytest.approx(800, abs=80)


def test_a_census_with_no_stated_age_is_refused():
    with pytest.raises(InputError, match="every age is unstated"):
        apply_step(with_unstated([[0, 0]], [5]), "spread-unstated")


@given(
    st.sampled_from([*LAYOUTS, age_groups(10, 70), ["0-14", "15-64", "65+"], ["0-17", "18+"]]),
    st.sampled_from(["sprague", "beers", "monotone"]),
    seeds,
)
def test_graduation_keeps_every_group(ages, method, seed):
    cube = ragged(ages, seed)
    singles = apply_step(cube, "graduate", method=method)
    assert singles["population"].dtype.kind == "i"
    assert singles["population"].min() >= 0
    assert singles["age"].values[1].isdigit()
    assert regroup_ages(singles, ages)["population"].equals(cube["population"])


@given(st.sampled_from(LAYOUTS), seeds)
def test_modified_beers_keeps_totals(ages, seed):
    cube = ragged(ages, seed)
    singles = apply_step(cube, "graduate", method="beers-modified")["population"]
    assert singles.min() >= 0
    assert singles.sum("age").equals(cube["population"].sum("age"))


def test_graduation_is_lazy_and_blind_to_chunks():
    def refuse(*_, **__):
        raise AssertionError("computed")

    cube = sample_cube()
    chunked = cube.assign(population=cube["population"].variable.chunk({"area": 4, "year": 1}))
    with dask.config.set(scheduler=refuse):
        lazy = apply_step(chunked, "graduate")
    assert lazy["population"].equals(apply_step(cube, "graduate")["population"])


@given(st.sampled_from([*LAYOUTS, age_groups(1, 100)]), st.sampled_from(SMOOTHERS), seeds)
def test_smoothing_keeps_totals_and_whole_persons(ages, method, seed):
    cube = ragged(ages, seed)
    smoothed = apply_step(cube, "smooth", method=method)["population"]
    assert smoothed.dtype.kind == "i"
    assert smoothed.min() >= 0
    assert smoothed.sum("age").equals(cube["population"].sum("age"))


def zigzag(swings):
    pyramid = 1e5 * np.exp(-0.1 * np.arange(17))
    counts = pyramid * (1 + np.array(swings)[:, None] * (-1) ** np.arange(17))
    counts = np.repeat(counts[:, None, :, None], 2, axis=1).astype(int)
    parents = {"parent": ["P", "P", "Q"]}
    return make_cube(counts, area=list("abc"), parents=parents, age=age_groups(), year=[2000])


def test_auto_smooths_each_area_as_much_as_it_needs():
    cube = zigzag([0, 0.075, 0.3])
    auto = apply_step(cube, "smooth", method="auto")["population"]
    for area, method in enumerate(["none", "arriaga", "strong"]):
        assert auto[area].equals(apply_step(cube, "smooth", method=method)["population"][area])
    assert not auto[1].equals(cube["population"][1])


def test_an_area_overrides_its_parent_and_the_default():
    cube = zigzag([0.2, 0.2, 0.2])
    chosen = apply_step(cube, "smooth", method="none", areas={"a": "strong", "P": "arriaga"})
    assert "arriaga in b; strong in a" in chosen.attrs["steps"][0]
    assert chosen["population"][2].equals(cube["population"][2])


def test_only_the_years_named_are_smoothed():
    cube = sample_cube()
    changed = apply_step(cube, "smooth", years=2009)["population"] != cube["population"]
    assert changed.any(["area", "sex", "age"]).values.tolist() == [True, False]


def test_regrouping():
    cube = sample_cube(width=1, open_age=100)
    broad = apply_step(cube, "regroup-ages", width=10, open_age=25)
    assert list(broad["age"].values) == ["0-9", "10-19", "20-24", "25+"]
    assert broad["population"].sum() == cube["population"].sum()
    assert apply_step(cube, "regroup-ages", open_age=2)["age"].values.tolist() == ["0", "1", "2+"]


def test_selecting_reports_who_is_left():
    cube = sample_cube()
    options = {"years": 2019, "sex": "female", "ages": "15-49", "areas": ["P2"], "level": "parent"}
    women = apply_step(cube, "select", **options)
    assert women["population"].equals(cube["population"][3:, 1:, 3:10, 1:])
    assert f"{women['population'].sum().item():,} of" in women.attrs["steps"][0]


def test_aggregating_sums_land():
    cube = sample_cube().assign_coords(land_km2=("area", [1.0, 2, 3, 4, 5, 6]))
    assert apply_step(cube, "aggregate", level="parent")["land_km2"].values.tolist() == [6, 15]


@pytest.mark.parametrize(
    ("step", "options", "message"),
    [
        ("smoth", {}, "Did you mean smooth"),
        ("smooth", {"metod": "strong"}, "Did you mean method"),
        ("smooth", {"method": "hard"}, "step smooth, option method"),
        ("smooth", {"areas": {"Area 9": "none"}}, "no area 'Area 9'"),
        ("smooth", {"years": 2000}, "no census of 2000"),
        ("regroup-ages", {"ages": ["0-14", "15-64"]}, "leave some ages out"),
        ("regroup-ages", {"open_age": 90}, "cannot give 90"),
        ("regroup-ages", {"width": 3}, "cannot be summed"),
        ("select", {}, "nothing is selected"),
        ("select", {"years": [1999]}, "no year 1999"),
        ("aggregate", {}, "'level' is missing"),
    ],
)
def test_bad_options_are_named(step, options, message):
    with pytest.raises(InputError, match=message):
        apply_step(sample_cube(), step, **options)
