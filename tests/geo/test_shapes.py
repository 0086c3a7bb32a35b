import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from popcube.geo.shapes import equal_area, intersected, mended, multipolygons, square_km, swept


def test_the_projection_is_projs():
    points = np.random.default_rng(0).uniform([-180, -89], [180, 89], (50, 2))
    expected = pyproj.Proj("+proj=cea +ellps=WGS84 +units=km")(*points.T)
    np.testing.assert_allclose(equal_area(points).T, expected, rtol=1e-10)


def test_the_earth_has_its_known_size():
    earth = np.array([shapely.box(-180, -90, 180, 90)])
    assert square_km(earth)[0] == pytest.approx(510_065_622, abs=1)


def test_a_polygon_across_the_date_line_keeps_its_size():
    sizes = square_km(np.array([shapely.box(179, -17, 181, -16), shapely.box(9, -17, 11, -16)]))
    assert sizes[0] == pytest.approx(sizes[1])


@given(st.integers(0, 10**6), st.booleans())
def test_the_sweep_agrees_with_geos(seed, on_grid):
    """Tangled rings mend into holes and parts; on a grid, edges coincide and stand upright."""
    rng = np.random.default_rng(seed)
    corners = rng.integers(0, 5, (6, 9, 2)) if on_grid else rng.uniform(0, 4, (6, 9, 2))
    shapes = mended(shapely.polygons(corners / 1000))
    shapes[0] = shapely.box(0, 0, 0.004, 0.004).difference(shapes[0])
    shapes[1] = shapely.reverse(shapes[1])
    shapes = multipolygons(np.insert(shapes, 2, None))
    one, other = np.triu_indices(len(shapes))
    for ours, theirs in zip(
        swept(shapes, one, other), intersected(shapes, one, other), strict=True
    ):
        np.testing.assert_allclose(ours, np.nan_to_num(theirs), atol=1e-8)


def test_the_sweep_sees_a_hole_that_starts_where_its_shell_does():
    shape = shapely.Polygon([(0, 0), (4, 0), (4, 4), (0, 4)], [[(0, 0), (2, 1), (1, 2)]])
    shapes, both = multipolygons(np.array([shape])), np.array([0])
    assert swept(shapes, both, both)[0] == pytest.approx(square_km(shapes))
