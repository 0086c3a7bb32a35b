"""GeoTIFFs of people. The areas A, B and C are unit squares from 0°E."""

import numpy as np
import pytest
import rasterio
from maps import boxes, points, squares, write_surface

from popcube.api.export import export
from popcube.cube.schema import make_cube
from popcube.errors import InputError
from popcube.store.cubes import open_cube

# A cell holds 100, 200 or 400 people in 2020, and twice as many in 2030.
COUNTS = np.einsum("a,s,g,y->asgy", [100, 200, 400], [1, 1], [1, 1], [1, 2])
CUBE = make_cube(COUNTS, area=["A", "B", "C"], age=["0-4", "5+"], year=[2020, 2030])


def written(folder, **options):
    done = export(CUBE, folder / "a.tif", **{"boundaries": squares(CUBE), "years": 2020} | options)
    with rasterio.open(done.path) as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        return file.read(masked=True), file.descriptions, done.warnings


def test_cells_are_the_surfaces_and_one_on_a_border_takes_from_both_areas(tmp_path):
    surface = write_surface(tmp_path / "s.tif", [[5, 2, 4, 0, 0, 0]], (-1, 0, 3.8, 1))
    people, names, warnings = written(tmp_path, surface=surface)
    # A has 3/4 of the 2 and 1/2 of the 4; B the other half. C has no weight, and lies 1:4 in two.
    expected = [400 * 1.5 / 3.5, 400 * 2 / 3.5 + 800, 1600 * 0.2, 1600 * 0.8]
    assert people[0, 0].tolist() == pytest.approx(expected)
    assert names == ("population_2020",)
    assert warnings[0].endswith("spread evenly: C.")


@pytest.mark.parametrize("kind", ["none", "mollweide", "short", "points", "buildings"])
def test_a_raster_sums_to_the_cube(tmp_path, kind):
    values = np.random.default_rng(0).lognormal(size=(40, 90))
    surfaces = {
        "none": None,
        "mollweide": write_surface(
            tmp_path / "m.tif", values, (-9e3, -9e3, 4e5, 2e5), "ESRI:54009"
        ),
        "short": write_surface(tmp_path / "s.tif", values, (0.3, 0.2, 1.8, 0.9)),
        "points": points([(0, 0), (0.3, 0.3), (2.999, 0.999)]),
        "buildings": boxes([(0.5, 1.2), (2, 2 + 1e-13)]),
    }
    size = {} if kind in ("mollweide", "short") else {"cell_km": 7}
    people, _, _ = written(tmp_path, surface=surfaces[kind], **size)
    assert people.sum() == pytest.approx(2800, rel=1e-6)
    assert people.min() >= 0


def test_further_bands_follow_the_chosen_people(tmp_path):
    asked = {"sex": "female", "ages": "0-4", "bands": ["male", "0-4"], "indicators": "male:5+"}
    people, names, _ = written(tmp_path, years="2020,2030", cell_km=20, **asked)
    assert names[:3] == ("female_0_4_2020", "female_0_4_2030", "male_2020")
    sums = [700, 1400, 1400, 2800, 1400, 2800, 700, 1400]
    assert people.sum((1, 2)).tolist() == pytest.approx(sums)
    assert len(written(tmp_path, bands="cells", cell_km=20)[1]) == 5


def test_a_country_across_180_makes_a_narrow_raster(tmp_path):
    areas = squares(CUBE).set_geometry(squares(CUBE).translate(178.5))
    people, _, _ = written(tmp_path, boundaries=areas, cell_km=11.132)
    assert people.shape == (1, 10, 30)
    assert people.sum() == pytest.approx(2800)


def test_people_without_a_polygon_are_reported(tmp_path):
    areas = squares(CUBE)
    areas.loc[0, "geometry"] = None
    people, _, warnings = written(tmp_path, boundaries=areas, cell_km=20)
    assert people.sum() == pytest.approx(2400)
    assert warnings[-1] == "The raster lacks 400 people, whose areas have no geometry: A."


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"years": None}, "needs its year"),
        ({"bands": "median_age"}, "no count"),
        ({"onto": boxes([(0, 1)])}, "not shapes"),
        ({"cell_km": 0}, "Give kilometres"),
        ({"cell_km": 0.001}, "larger cells"),
    ],
)
def test_what_a_raster_cannot_hold_is_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        written(tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_the_command_uses_a_runs_surface_unasked(cli, demo_run, tmp_path):
    (tmp_path / "clinic.csv").write_text("name,lon,lat\nQuay,-22,-18\n", encoding="utf-8")
    asked = ["export", demo_run, "--year", 2030, "--ages", "0-4"]
    near = [*asked, "--onto", tmp_path / "clinic.csv", "--radius-km", 5, "-o", tmp_path / "a.csv"]
    assert "1 catchments by the surface" in cli(*near).err
    assert "1 catchments by overlap" in cli(*near, "--surface", "none").err
    assert cli(*asked, "--band", "female", "-o", tmp_path / "a.tif").code == 0
    children = open_cube(demo_run / "cube.zarr")["population"].sel(year=2030, age="0-4").sum()
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.descriptions == ("ages_0_4_2030", "female_2030")
        assert file.read(1).sum(dtype=float) == pytest.approx(float(children))
