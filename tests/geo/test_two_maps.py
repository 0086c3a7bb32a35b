"""A crosswalk from two maps. Areas are boxes, given as {name: (west, east, people)}."""

import geopandas as gpd
import numpy as np
import pytest
from maps import boxes, points, tiny_cube

from popcube.errors import InputError
from popcube.geo.boundaries import link
from popcube.geo.surfaces import read_surface
from popcube.geo.two_maps import MappedCensus, crosswalk_of

AROUND = {"Imus": (4, 5, 50), "Naic": (5, 6, 50), "Tanay": (6, 7, 50)}
OLD = {"Alpha": (0, 2, 1000), "Bravo": (2, 4, 500)}


def mapped(areas):
    cube = tiny_cube({name: area[2] for name, area in areas.items()})
    drawn = {name: area[:2] for name, area in areas.items() if area[0] is not None}
    return MappedCensus.of(
        cube, link(cube, boxes(drawn.values(), code=list(drawn)), undrawn="keep")
    )


def moves(old, new, surface=None):
    table = crosswalk_of(mapped(old | AROUND), mapped(new | AROUND), surface)
    assert np.allclose(table.groupby("from")["weight"].sum(), 1)
    rows = table[~table["from"].isin(AROUND) | (table["from"] != table["to"])]
    return {f"{row[1]}>{row.to}": row.people for row in rows.itertuples()}, table.attrs["warnings"]


def test_a_town_cut_from_its_district_takes_its_share_of_people_and_not_of_land():
    new = {"Town": (0, 0.02, 900), "Rest": (0.02, 2, 300), "Bravo": (2, 4, 600)}
    assert moves(OLD, new) == ({"Alpha>Town": 750, "Alpha>Rest": 250, "Bravo>Bravo": 500}, [])


def test_a_moved_border_and_a_merger():
    # Bravo's 900 are spread over three degrees, so 300 of them live in what was Alpha.
    new = {"Alpha": (0, 1, 900), "Bravo": (1, 4, 900)}
    assert moves(OLD, new)[0] == {"Alpha>Alpha": 750, "Alpha>Bravo": 250, "Bravo>Bravo": 500}
    assert moves(OLD, {"Both": (0, 4, 9)})[0] == {"Alpha>Both": 1000, "Bravo>Both": 500}


def test_another_drawing_of_the_same_areas_moves_nobody():
    areas = {f"a{n}": (n, n + 1, 100 * 10 ** (n % 3)) for n in range(8)}
    shifted = {
        name: (west + 0.06, east + 0.06, people) for name, (west, east, people) in areas.items()
    }
    table = crosswalk_of(mapped(areas), mapped(shifted), None)
    assert (table["from"].tolist(), table.attrs["slivers"]) == (table["to"].tolist(), 7)


def test_a_strip_that_changed_hands_is_kept_where_the_drawings_agree():
    new = {"Alpha": (0, 1.8, 900), "Bravo": (1.8, 4, 1100)}
    assert moves(OLD, new)[0] == {"Alpha>Alpha": 900, "Alpha>Bravo": 100, "Bravo>Bravo": 500}


def test_a_surface_outranks_the_later_census_where_it_sees_every_part():
    new = {"West": (0, 1, 5), "East": (1, 2, 5), "Near": (2, 3, 1), "Far": (3, 4, 4)}
    surface, _ = read_surface(points([(0.5, 0.5), (1.5, 0.5), (2.5, 0.5)], weight=[3, 1, 9]))
    expected = {"Alpha>West": 750, "Alpha>East": 250, "Bravo>Near": 100, "Bravo>Far": 400}
    assert moves(OLD, new, surface)[0] == expected


def test_an_area_without_a_polygon_goes_to_its_namesake():
    off_the_map = OLD | {"Bravo": (None, None, 500)}
    for old, new in ((OLD, off_the_map), (off_the_map, OLD)):
        assert moves(old, new) == ({"Alpha>Alpha": 1000, "Bravo>Bravo": 500}, [])


def test_a_new_area_without_a_polygon_comes_from_the_land_that_the_new_map_lacks():
    new = {"Alpha": (0, 1, 300), "Charlie": (None, None, 100), "Bravo": (2, 4, 600)}
    people, [warning] = moves(OLD, new)
    assert people == {"Alpha>Alpha": 750, "Alpha>Charlie": 250, "Bravo>Bravo": 500}
    assert warning.endswith("a guess: Charlie.")


def test_an_island_that_one_map_lacks_goes_with_the_nearest_area():
    assert moves(OLD | {"Isle": (-2, -1, 70)}, OLD)[0]["Isle>Alpha"] == 70


def test_maps_of_different_places_are_refused():
    with pytest.raises(InputError, match="same land"):
        crosswalk_of(mapped(OLD), mapped({"Far": (50, 51, 5)}), None)


def test_indias_districts_of_1981_move_onto_those_of_2011(data):
    censuses = []
    for layer, column in (("old", "population"), ("new", "later")):
        areas = gpd.read_file(data / "boundaries/india_1981_2011.gpkg", layer=layer)
        cube = tiny_cube(dict(zip(areas["area"], areas[column], strict=True)))
        censuses.append(MappedCensus.of(cube, link(cube, areas)))
    moved = crosswalk_of(*censuses, None).groupby("to")["people"].sum()
    restated = areas["truth"].set_axis(censuses[1].names.index)
    assert (moved - restated).abs().sum() / 2 / restated.sum() < 0.031
