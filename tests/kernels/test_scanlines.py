"""The polygon under each pixel, against Shapely's own test of points."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from popcube.kernels.scanlines import mark_polygons


def marked(shapes, across, up, cut=0):
    encoded = shapely.to_wkb(shapes)
    offsets = np.cumsum([0, *map(len, encoded)])
    content = np.frombuffer(b"".join(encoded), np.uint8)[: offsets[-1] - cut]
    under = np.full((len(up), len(across)), -1, np.int32)
    boxes = np.ascontiguousarray(shapely.bounds(shapes).T)
    mark_polygons(content, offsets, boxes, np.arange(len(shapes)), across, up, under)
    return under


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_each_pixel_has_the_polygon_that_holds_its_centre(seed):
    random = np.random.default_rng(seed)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(random.random((12, 2)))))
    lakes = shapely.multipoints(random.random((6, 2))).buffer(0.06)
    shapes = np.array([cells[0] | cells[5], *cells[1:5], *cells[6:]]) - np.array([lakes])
    shapes = shapes[~shapely.is_empty(shapes)]
    across, up = np.sort(random.uniform(-0.2, 1.2, 40)), np.sort(random.uniform(0.1, 0.8, 30))
    holds = shapely.contains_xy(shapes[:, None, None], across, up[:, None])
    assert (marked(shapes, across, up) == np.where(holds.any(0), holds.argmax(0), -1)).all()


def test_a_pixel_on_a_border_belongs_to_one_side():
    squares = shapely.box([0, 1, 0], [0, 0, 1], [1, 2, 2], [1, 1, 2])
    centres = np.array([0.5, 1.0, 1.5])
    assert marked(squares, centres, centres).tolist() == [[0, 1, 1], [2, 2, 2], [2, 2, 2]]


def test_a_polygon_that_is_cut_short_is_an_error():
    with pytest.raises(ValueError, match="cut short"):
        marked(np.array([shapely.box(0, 0, 1, 1)]), np.array([0.5]), np.array([0.5]), cut=83)
