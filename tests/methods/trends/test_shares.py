import numpy as np
import pandas as pd
import pytest
from samples import sample_cube

from popcube import InputError
from popcube.cube.schema import make_cube
from popcube.methods.project import project


def two_areas(base, launch):
    counts = np.stack([base, launch], axis=-1)[:, None, None, :] * np.full((1, 2, 1, 1), 0.5)
    return make_cube(counts, area=["A", "B"], age=["0+"], year=[2000, 2010])


def totals(cube, method, year, total=1000, **options):
    controls = pd.DataFrame({"year": [year], "population": [total]})
    projected = project(
        cube, method=method, years=year, controls=controls, fractional=True, **options
    )
    return projected["population"].sel(year=year).sum(("sex", "age")).values


@pytest.mark.parametrize(
    ("method", "year", "expected"),
    [
        ("constant-share", 2020, 110),
        ("ipf", 2020, 110),
        ("shift-share", 2020, 120),  # Leddy's own example: 10, 11, 12 and 13 per cent
        ("shift-share", 2030, 130),
        ("shift-share", 2005, 105),
        ("shift-share", 1990, 90),
        ("logistic", 2020, 1000 / (1 + (89 / 11) ** 2 / 9)),
        ("shift-logistic", 2020, 60 + 500 / (1 + (89 / 11) ** 2 / 9)),
    ],
)
def test_shares_worked_by_hand(method, year, expected):
    result = totals(two_areas([100, 900], [110, 890]), method, year)
    np.testing.assert_allclose(result, [expected, 1000 - expected])


def test_asymptotes_hold_a_share_in_the_long_run():
    cube = two_areas([400, 600], [500, 500])
    result = totals(cube, "logistic", 2200, lower_asymptote=0.3, upper_asymptote=0.7)
    np.testing.assert_allclose(result, [700, 300])
    with pytest.raises(InputError, match="area B does not lie between"):
        totals(cube, "logistic", 2020, upper_asymptote=0.55)


def test_shift_share_stops_at_zero_and_bounds_hold_after_prorating():
    cube = two_areas([300, 700], [100, 900])
    np.testing.assert_allclose(totals(cube, "shift-share", 2020), [0, 1000])
    assert totals(cube, "shift-share", 2020, min_growth=-0.01)[0] == pytest.approx(100 * 0.99**10)
    assert totals(cube, "shift-share", 2020, max_growth=0.005)[1] == pytest.approx(900 * 1.005**10)


def test_bounds_that_the_parent_breaks_give_way_with_a_warning():
    controls = pd.DataFrame({"year": [2020], "population": [5000]})
    cube = two_areas([300, 700], [100, 900])
    projected = project(cube, method="shift-share", years=2020, controls=controls, max_growth=0.01)
    assert projected["population"].sel(year=2020).sum() == 5000
    assert any("give way" in warning for warning in projected.attrs["warnings"])


def test_constant_share_gives_every_area_the_countrys_pattern():
    projected = project(sample_cube(), method="constant-share", years=2030, fractional=True)
    people = projected["population"].sel(year=2030)
    pattern = (people / people.sum(("sex", "age"))).values
    np.testing.assert_allclose(pattern, np.broadcast_to(pattern[0], pattern.shape))


@pytest.mark.parametrize(
    ("years", "how"), [((2009, 2019), "Hamilton-Perry"), ((2012, 2019), "growth")]
)
def test_without_controls_the_top_level_is_projected_and_said_to_be(years, how):
    cube = sample_cube(years=years)
    projected = project(cube, method="logistic", years=2029)
    assert "No controls" in projected.attrs["warnings"][-1]
    assert how in projected.attrs["warnings"][-1]
    launch, later = projected["population"].sum(("area", "sex", "age")).values
    assert 1.1 < later / launch < 1.4


def test_one_census_needs_controls():
    with pytest.raises(InputError, match="--controls"):
        project(sample_cube(years=(2019,)), method="ipf", years=2029)
