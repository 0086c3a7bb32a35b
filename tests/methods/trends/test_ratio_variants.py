import numpy as np
import pandas as pd
import pytest
from samples import sample_cube

from popcube import InputError
from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.methods.project import project


def flat(*areas):
    """Areas whose every cell holds the same number at each date, so that ratios are plain."""
    counts = np.array(areas, dtype=float)[:, None, None] * np.ones((1, 2, 13, 1))
    years = 2020 - 10 * np.arange(len(areas[0]))[::-1]
    codes = list("ABC"[: len(areas)])
    return make_cube(counts, area=codes, age=age_groups(5, 60), year=years)


def adults(cube, year=2030, **options):
    projected = project(cube, method="hamilton-perry", years=year, fractional=True, **options)
    return projected["population"].sel(year=year, sex="male", age="45-49").values


@pytest.mark.parametrize(
    ("change", "expected"),
    [("ratios", [225, 16]), ("differences", [200, 0]), ("mixed", [200, 16])],
)
def test_differences(change, expected):
    assert adults(flat([100, 150], [100, 40]), change=change) == pytest.approx(expected)


def test_a_difference_stays_the_same_in_later_steps():
    assert adults(flat([100, 150]), 2040, change="mixed") == pytest.approx([250])


def test_averaged_trended_and_parent_led_ratios():
    cube = flat([100, 100, 120], [100, 150, 180])  # ratios 1.0 then 1.2; 1.5 then 1.2
    assert adults(cube, ratios="averaged") == pytest.approx([120 * 1.1, 180 * 1.35])
    assert adults(cube, ratios="trended") == pytest.approx([120 * 1.44, 180 * 0.96])
    # The two together went from 1.25 to 1.2.
    assert adults(cube, ratios="parent-led") == pytest.approx([120 * 1.152, 180 * 1.152])


def test_a_ceiling_holds_a_trend():
    assert adults(flat([100, 100, 120]), ratios="trended", ratio_ceiling=1.25) == pytest.approx(150)


def test_a_third_census_is_asked_for():
    with pytest.raises(InputError, match="third census, 10 years before"):
        adults(flat([100, 120]), ratios="averaged")


def test_small_areas_are_shrunk_most():
    # The pooled ratio is 1; A should hold 100 people and B 900.
    found = adults(flat([100, 190], [900, 810]), shrink_to="parent")
    assert found == pytest.approx([190 * 1.45, 810 * 0.91])


def test_neighbours_from_pairs_and_from_polygons_agree(tmp_path):
    import geopandas as gpd
    from shapely import box

    cube = flat([100, 190], [900, 810], [50, 100])
    shapes = [box(5, 5, 6, 6), box(0, 0, 1, 1), box(1, 0, 2, 1)]
    gpd.GeoDataFrame({"id": list("CAB")}, geometry=shapes, crs=4326).to_file(tmp_path / "m.geojson")
    pairs = pd.DataFrame({"area": ["A", "B"], "neighbour": ["B", "A"]})
    for neighbours in (pairs, pairs[:1], tmp_path / "m.geojson"):
        assert adults(cube, neighbours=neighbours) == pytest.approx([190 * 1.45, 810 * 0.91, 200])


def test_an_unknown_neighbour_is_named():
    with pytest.raises(InputError, match="no area 'Z'"):
        adults(flat([1, 1]), neighbours=pd.DataFrame({"area": ["A"], "neighbour": ["Z"]}))


def test_variants_follow_single_years():
    cube = sample_cube(width=1, years=(2003, 2011, 2019))
    options = {"ratios": "averaged", "change": "differences"}
    found = project(cube, method="hamilton-perry", years=2027, fractional=True, **options)
    first, base, launch = cube["population"].values[0, 0].T
    ratio = (launch[30] / base[22] + base[30] / first[22]) / 2
    assert found["population"].values[0, 0, 30, 1] == pytest.approx(
        launch[22] + (ratio - 1) * base[22]
    )
