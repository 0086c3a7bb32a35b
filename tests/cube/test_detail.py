import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import sample_cube

from popcube import InputError, aggregate, open_cube
from popcube.cube.ages import age_groups
from popcube.cube.detail import Detail, as_counted, details, full_detail, is_modelled
from popcube.cube.join_dates import join_dates
from popcube.store.cubes import save_cube

TOTALS = Detail(("total",), ("0+",))
DETAILS = [
    TOTALS,
    Detail(("male", "female"), ("0+",)),
    Detail(("total",), ("0-14", "15-64", "65+")),
    Detail(("male", "female"), tuple(age_groups(5, 65))),
]


def dates(**options):
    cube = sample_cube(**options)
    return cube.isel(year=[0]), cube.isel(year=[1])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(DETAILS), st.booleans(), st.sampled_from([1, 400]), st.integers(0, 99))
def test_a_modelled_date_sums_to_all_that_was_counted(detail, with_parents, size, seed):
    base, launch = dates(size=size, seed=seed)
    counted, parents = as_counted(base, detail), aggregate(base, "parent")
    cube = join_dates(launch, [counted.isel(area=slice(None, None, -1))] + [parents] * with_parents)
    modelled = cube.isel(year=[0])
    assert cube["population"].dtype.kind == "i"
    assert (as_counted(modelled, detail)["population"] == counted["population"]).all()
    assert (cube["population"][..., 1] == launch["population"][..., 0]).all()
    if with_parents:
        assert (aggregate(modelled, "parent")["population"] == parents["population"]).all()
    assert details(cube)[0] == Detail(detail.sexes, detail.ages, "parent" * with_parents)


def test_the_record_of_detail_is_stored_and_follows_sums(tmp_path):
    base, launch = dates()
    joined = join_dates(launch, [as_counted(base, TOTALS), aggregate(base, "parent")])
    save_cube(joined, tmp_path / "cube.zarr")
    cube = open_cube(tmp_path / "cube.zarr")
    assert is_modelled(cube).tolist() == [True, False]
    assert "modelled from the areas' totals and the table for each" in cube.attrs["warnings"][0]
    assert not is_modelled(aggregate(cube, "parent")).any()
    assert not is_modelled(as_counted(cube, TOTALS)).any()


def test_areas_that_were_not_counted_keep_their_share_of_the_parent():
    base, launch = dates()
    cube = join_dates(launch, [aggregate(base, "parent")])
    girls = cube["population"].values[:3, 1, 0]
    assert girls[:, 0] == pytest.approx(girls[:, 1] * girls[:, 0].sum() / girls[:, 1].sum(), abs=1)
    assert details(cube) == [Detail((), (), "parent"), full_detail(launch)]


def test_parents_that_disagree_with_their_areas_are_reported():
    base, launch = dates()
    parents = aggregate(base, "parent")
    parents["population"] = parents["population"] * 2
    cube = join_dates(launch, [as_counted(base, TOTALS), parents])
    assert cube["population"][..., 0].sum() == base["population"].sum()
    assert any("differs from the sum of the areas" in text for text in cube.attrs["warnings"])


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"area": np.arange(5)}, "2009 has no counts for 006"),
        ({"sex": [1]}, "2009 holds female"),
        ({"age": [3, 4]}, "2009 covers ages 15-24"),
    ],
)
def test_a_date_that_covers_other_people_is_refused(part, message):
    base, launch = dates()
    with pytest.raises(InputError, match=message):
        join_dates(launch, [base.isel(part)])
