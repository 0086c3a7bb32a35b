"""People placed by a surface. The areas A, B and C are unit squares from 0°E."""

import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from maps import boxes, points, squares, tiny_cube, totals, write_surface

from popcube.catalog.steps import overlay
from popcube.cube.schema import make_cube
from popcube.errors import InputError
from popcube.geo import grids
from popcube.geo.boundaries import link, load_boundaries, save_boundaries
from popcube.geo.density import density_map
from popcube.geo.join import on_polygons
from popcube.geo.overlay import apportioned
from popcube.geo.shapes import multipolygons
from popcube.geo.surfaces import read_surface

CUBE = tiny_cube({"A": 1000, "B": 2000, "C": 4000})
HALVES = boxes([(0, 0.5), (0.5, 1.5), (1.5, 3)], code=["x", "y", "z"])
VALUES = [[1, 3, 0, 5, 2, 2]]  # so x has a quarter of A, y the rest and none of B, and z the others
PLACED = {"x": 250, "y": 750, "z": 6000}


def placed(surface, targets=HALVES, **options):
    linked = apportioned(link(CUBE, squares(CUBE), surface=surface, **options), targets)
    return totals(on_polygons(CUBE, linked)[0]), " ".join(linked.warnings)


def test_a_surface_places_people_only_within_their_area(tmp_path):
    assert placed(write_surface(tmp_path / "a.tif", VALUES)) == (PLACED, "")


def test_a_cell_counts_by_the_fraction_covered(tmp_path):
    corner = boxes([(0, 1)], code=["x"]).set_geometry(
        [shapely.Polygon([(0, 0), (1, 0), (0, 1)])], crs=4326
    )
    # The diagonal leaves 3/4 of the cell of 1 and 1/4 of the cell of 3: 1.5 of 4.
    assert placed(write_surface(tmp_path / "a.tif", VALUES), corner)[0]["x"] == 375


def test_areas_smaller_than_a_cell_are_spread_evenly(tmp_path):
    coarse = write_surface(tmp_path / "a.tif", [[7]], (-10, -10, 10, 10))
    assert placed(coarse) == ({"x": 500, "y": 1500, "z": 5000}, "")


@pytest.mark.parametrize(
    ("blank", "nodata"), [(0, None), (np.nan, None), (-99999, None), (255, 255)]
)
def test_an_area_with_no_weight_is_spread_evenly_and_named(tmp_path, blank, nodata):
    surface = write_surface(tmp_path / "a.tif", [[blank, 3, blank, blank, 2, 2]], nodata=nodata)
    people, warnings = placed(surface)
    assert people == {"x": 0, "y": 2000, "z": 5000}
    assert warnings.endswith("spread evenly: B.")


def test_an_area_beyond_the_edge_is_named(tmp_path):
    surface = write_surface(tmp_path / "a.tif", [VALUES[0][:5]], (0, 0, 2.5, 1))
    assert placed(surface)[1].endswith("placed inside it: C.")


def test_any_system_and_archive_serves(tmp_path):
    bounds = squares(CUBE).to_crs(3857).total_bounds
    assert placed(write_surface(tmp_path / "a.tif", VALUES, bounds, "EPSG:3857"))[0] == PLACED
    assert placed(write_surface(tmp_path / "upward.tif", VALUES, (0, 1, 3, 0)))[0] == PLACED
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.tif", "folder/a.tif")
    assert placed(tmp_path / "a.zip")[0] == PLACED
    bare = write_surface(tmp_path / "bare.tif", VALUES, bounds, None)
    with pytest.raises(InputError, match=r"bare\.tif.*--surface-crs"):
        placed(bare)
    assert placed(bare, surface_crs="EPSG:3857")[0] == PLACED


@pytest.mark.parametrize("west", [178.5, -181.5])
def test_a_surface_may_cross_180(tmp_path, west):
    surface = write_surface(tmp_path / "a.tif", VALUES, (west, 0, west + 3, 1))
    areas, halves = (each.set_geometry(each.translate(178.5)) for each in (squares(CUBE), HALVES))
    save_boundaries(link(CUBE, areas, surface=surface), tmp_path / "kept")
    linked = apportioned(load_boundaries(tmp_path / "kept"), halves)
    assert totals(on_polygons(CUBE, linked)[0]) == PLACED


def test_a_projected_surface_may_cross_180(tmp_path):
    # Mercator round 150°E has longitudes in equal steps, as the plain surfaces here do.
    areas, halves = (each.set_geometry(each.translate(178.5)) for each in (squares(CUBE), HALVES))
    surface = write_surface(
        tmp_path / "a.tif", VALUES, areas.to_crs(3832).total_bounds, "EPSG:3832"
    )
    linked = apportioned(link(CUBE, areas, surface=surface), halves)
    assert totals(on_polygons(CUBE, linked)[0]) == PLACED


def test_bad_surfaces_are_refused(tmp_path):
    (tmp_path / "text.tif").write_text("no raster", encoding="utf-8")
    whole = write_surface(tmp_path / "whole.tif", np.ones((300, 300))).read_bytes()
    (tmp_path / "cut.tif").write_bytes(whole[: len(whole) // 2])
    write_surface(tmp_path / "far.tif", VALUES, (50, 0, 53, 1))
    causes = {"gone": "no such file", "text": "cannot be read", "cut": "cannot be read"}
    for name, cause in (causes | {"far": "no weight in any"}).items():
        with pytest.raises(InputError, match=rf"{name}\.tif.*{cause}"):
            placed(tmp_path / f"{name}.tif")
    with pytest.raises(InputError, match="feature 2, column weight: the weight is -1"):
        placed(points([(0.1, 0.5), (0.2, 0.5)], weight=[1, -1]))


def test_points_and_polygons_are_surfaces_too():
    places = [(0.25 + i / 2, 0.5) for i in range(6)]
    assert placed(points(places, weight=VALUES[0])) == (PLACED, "")
    assert placed(points(places, homes=VALUES[0]), surface_weight="homes") == (PLACED, "")
    people, warnings = placed(points(places, homes=VALUES[0]))
    assert people["x"] == 500
    assert "--surface-weight): homes" in warnings
    # The first building has a quarter of its floor in x.
    assert placed(boxes([(0.4, 0.8), (1.6, 1.7), (2, 2.1)])) == (PLACED, "")


def test_weights_in_a_table_are_read_with_their_thousands_marks(tmp_path):
    text = 'Lon,Lat,Pop\n0.25,0.5,"1,000.0"\n0.75,0.5,"3,000.0"\n1.7,0.5,5000\n2.5,0.5,9000\n'
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert placed(tmp_path / "a.csv") == (PLACED, "")
    assert placed(points([(0.25, 0.5), (0.75, 0.5)], pop=["1 000", "3000"]))[0]["x"] == 250


def test_a_point_on_a_border_counts_once():
    surface = points([(0.5, 0.5), (0.25, 0.5), (1.75, 0.5), (2.5, 0.5)])
    assert placed(surface)[0] == {"x": 500, "y": 500, "z": 6000}


@pytest.mark.parametrize("kind", ["raster", "points"])
def test_a_run_keeps_what_it_needs_of_its_surface(tmp_path, kind):
    wide = write_surface(tmp_path / "a.tif", [[9, 9, *VALUES[0], 9, 9]], (-1, 0, 4, 1))
    dots = points([(0.25 + i / 2, 0.5) for i in range(7)], weight=[*VALUES[0], 9])
    surface = wide if kind == "raster" else dots
    save_boundaries(
        link(CUBE, squares(CUBE), surface=surface, surface_note="Of 1999"), tmp_path / "b"
    )
    wide.unlink()
    kept = load_boundaries(tmp_path / "b")
    assert kept.surface.weights(multipolygons(np.array([shapely.box(-5, -5, 9, 9)]))) == 13
    linked = apportioned(kept, HALVES)
    assert totals(on_polygons(CUBE, linked)[0]) == PLACED
    assert "does not move over time; ages and sexes are the area's. Of 1999." in linked.note


def test_a_surface_splits_areas_and_carries_censuses(tmp_path):
    surface = write_surface(tmp_path / "a.tif", VALUES)
    parts = boxes([(0, 0.5), (0.5, 1), (1, 2), (2, 3)], code=["A1", "A2", "B", "C"])
    links = pd.DataFrame({"area": ["A", "A"], "polygon": ["A1", "A2"]})
    linked = link(CUBE, parts, key="code", links=links, surface=surface)
    assert totals(on_polygons(CUBE, linked)[0])["A1"] == 250
    carried = overlay(CUBE, old=squares(CUBE), new=HALVES, old_key="code", surface=surface)
    assert totals(carried) == PLACED


def test_a_thin_gap_that_holds_many_people_is_no_sliver():
    surface = points([(0.002, 0.5), (0.5, 0.5), (1.5, 0.5), (2.5, 0.5)])
    assert placed(surface, boxes([(0.005, 3)], code=["x"]))[0] == {"x": 6500, "outside": 500}


@pytest.mark.parametrize("kind", ["raster", "points", "polygons"])
def test_a_density_tile_sums_to_the_people(tmp_path, kind):
    sources = {
        "raster": write_surface(tmp_path / "a.tif", [[1, 3, 0, 0, 2, 2]]),
        "points": points([(0.2, 0.5), (0.7, 0.3), (2.5, 0.5)]),
        "polygons": boxes([(0.2, 0.7), (2.2, 2.5)]),
    }
    shapes = multipolygons(squares(CUBE).geometry.to_numpy())
    density = density_map(shapes, read_surface(sources[kind])[0])
    tile = density.tile(np.array([1000.0, 2000, 4000]), 6, 32, 31)
    assert tile.sum() * 12308 * (360 / 64 / 256) ** 2 == pytest.approx(7000, rel=0.01)


def random_shapes(rng, count):
    """Jagged polygons, with holes, that reach beyond the three squares."""
    corners = rng.uniform([-0.3, -0.3], [3.3, 1.3], (count, 1, 2)) + rng.normal(
        0, 0.4, (count, 7, 2)
    )
    shapes = shapely.make_valid(shapely.polygons(corners), method="structure")
    return multipolygons(shapely.difference(shapes, shapely.buffer(shapely.centroid(shapes), 0.05)))


def test_weights_agree_with_exactextract_across_windows_and_batches(tmp_path, monkeypatch):
    exactextract = pytest.importorskip("exactextract")
    for name, value in {"_BATCH": 300, "_WINDOW_ROWS": 7, "_WINDOW_COLUMNS": 16}.items():
        monkeypatch.setattr(grids, name, value)
    rng = np.random.default_rng(1)
    values = np.where(rng.random((31, 83)) < 0.3, -1, rng.lognormal(0, 2, (31, 83)))
    file, shapes = write_surface(tmp_path / "a.tif", values, nodata=-1), random_shapes(rng, 40)
    layer = gpd.GeoDataFrame(geometry=shapes, crs=4326)
    theirs = exactextract.exact_extract(str(file), layer, "sum", output="pandas")["sum"]
    assert read_surface(file)[0].weights(shapes) == pytest.approx(
        theirs.to_numpy(), rel=1e-5, abs=1e-6
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), rule=st.sampled_from(["shapes", "shared", "nearest"]))
def test_every_cell_of_every_area_is_kept(tmp_path_factory, seed, rule):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 30, 2)
    values = rng.lognormal(0, 3, size) * (rng.random(size) < 0.5) + np.eye(*size)
    surface = write_surface(tmp_path_factory.mktemp("kept") / "a.tif", values, (0, 0, 2.6, 1))
    # Each area's people are in a year of their own, so a year's sum is one area's.
    counts = rng.integers(0, 50, (3, 2, 2, 1)) * np.eye(3, dtype=int)[:, None, None]
    cube = make_cube(counts, area=["A", "B", "C"], age=["0-4", "5+"], year=[2001, 2002, 2003])
    own = link(cube, squares(cube), surface=surface)
    if rule == "shapes":
        linked = apportioned(own, gpd.GeoDataFrame(geometry=random_shapes(rng, 6), crs=4326))
    else:
        linked = apportioned(own, points(rng.random((6, 2)) * [3, 1]), radius_km=50, overlap=rule)
    moved = on_polygons(cube, linked)[0]["population"].values
    assert moved.min() >= 0
    assert (moved.sum(0) == counts.sum(0)).all()
    assert linked.links.groupby("area")["weight"].sum().tolist() == pytest.approx([1, 1, 1])
