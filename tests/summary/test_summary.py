import dask
import numpy as np
import pandas as pd
import pyogrio
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from maps import boxes, squares, strip
from samples import sample_cube

import popcube
from popcube.cube.blocks import arrays_of, rows_of
from popcube.errors import InputError, PopcubeWarning
from popcube.evaluation.sum_bounds import PLACE_VARIANCE
from popcube.geo.boundaries import link
from popcube.geo.places import Places
from popcube.indicators import standard
from popcube.indicators.declarations import headcount
from popcube.summary.classes import GAINS, LOSSES, NO_DATA, classify
from popcube.summary.dataset import summary_of
from popcube.summary.formulas import Formulas, Selection

# The first and last areas share a polygon, the third lies in two, and the lake holds nobody.
LINKS = pd.DataFrame({"area": ["008", "003", "003"], "polygon": ["001", "east", "west"]})
POLYGONS = strip(code=["001", "002", "east", "lake", "west", "004", "005", "006", "007"])


@pytest.fixture(scope="module")
def cube():
    census = sample_cube(areas=8, open_age=70)
    years = [2024, 2029]
    return popcube.project(census, method="hamilton-perry", years=years, intervals=True).compute()


def test_a_summary_is_lazy_on_areas_polygons_and_other_shapes(cube):
    def refuse(*_, **__):
        raise AssertionError("the cube was read")

    chunked = cube.assign(population=cube["population"].variable.chunk({"area": 3}))
    linked = link(cube, POLYGONS, links=LINKS)
    asked = {"indicators": "school_age,growth,density", "boundaries": linked}
    for more in ({}, {"level": "parent"}, {"onto": boxes([(0.5, 4.5), (4.5, 9)])}):
        with dask.config.set(scheduler=refuse):
            lazy = popcube.summarise(chunked, **asked, **more)
        assert all(each.chunks and each.dims == ("area", "year") for each in lazy.values())
        xr.testing.assert_allclose(lazy.compute(), popcube.summarise(cube, **asked, **more))


def test_every_count_of_people_has_the_interval_of_those_people(cube):
    summary = popcube.summarise(cube, level="parent", indicators="school_age,women_15_49,teachers")
    for name, who in {
        "population": {},
        "school_age": {"ages": "6-13"},
        "women_15_49": {"ages": "15-49", "sex": "female"},
    }.items():
        bounds = popcube.interval(cube, level="parent", **who)
        for side in ("lower", "upper"):
            np.testing.assert_array_equal(summary[f"{name}_{side}"], bounds[side])
    np.testing.assert_allclose(summary["teachers_upper"], summary["school_age_upper"] / 40, atol=2)
    assert (summary["teachers_upper"] > summary["teachers"]).isel(year=-1).all()


def test_sex_and_ages_narrow_the_population_only(cube):
    summary = popcube.summarise(cube, sex="female", ages="5-14", years=2029, indicators="male")
    people = cube["population"].sel(year=[2029])
    expected = people.sel(sex="female", age=["5-9", "10-14"]).sum("age")
    np.testing.assert_array_equal(summary["population"], expected)
    np.testing.assert_array_equal(summary["male"], people.sel(sex="male").sum("age"))
    assert summary["population"].attrs["long_name"] == "Females aged 5-14"


def test_the_same_people_have_one_interval_as_a_level_and_as_shapes(cube):
    asked = {"indicators": "under_5", "boundaries": squares(cube)}
    level = popcube.summarise(cube, level="parent", **asked)
    for sliver in (0, 1e-6):  # real outlines never meet exactly
        shapes = popcube.summarise(cube, onto=boxes([(0, 4 + sliver), (4 + sliver, 8)]), **asked)
        for name in level:
            np.testing.assert_allclose(shapes[name], level[name], atol=1, err_msg=name)


def test_half_an_area_is_less_certain_than_all_of_it(cube):
    asked = {"years": 2029, "boundaries": squares(cube)}
    both = popcube.summarise(cube, onto=boxes([(0, 0.5), (1, 2)]), **asked)
    own = popcube.summarise(cube, **asked)
    half, whole = (both["population_upper"] / both["population"]).values[:2, 0]
    alone = (own["population_upper"] / own["population"]).values[:2, 0]
    assert half > 1.3 * alone[0]
    assert whole == pytest.approx(alone[1])


@settings(max_examples=15)
@given(st.lists(st.integers(0, 8), min_size=1, unique=True), st.sampled_from([[0], [2], [2, 1]]))
def test_any_rows_and_years_from_arrays_are_those_of_the_whole(cube, rows, years):
    places = Places(cube, link(cube, POLYGONS, links=LINKS, split="overlap"))
    selection = Selection(["school_age", "growth", "density", "median_age"])
    formulas, batch = Formulas(places, selection), places.batch(np.array(rows))
    arrays = rows_of(arrays_of(cube, formulas.reads), batch.positions)
    read = {name: each[..., formulas.years_to_read(years)] for name, each in arrays.items()}
    whole = summary_of(places, selection).isel(area=rows, year=years)
    for name, values in formulas(batch, read, years).items():
        np.testing.assert_allclose(values, whole[name], err_msg=name)


def test_growth_has_one_formula(cube):
    summary = popcube.summarise(cube, indicators="growth,growth:2019")
    people = summary["population"].values
    expected = 10 * np.log(people[:, 2] / people[:, 0])
    np.testing.assert_allclose(summary["growth:2019"][:, 2], expected)
    np.testing.assert_allclose(summary["growth"][:, 1:].mean("year"), expected)


def test_working_values_are_in_no_table(cube):
    assert any(name.startswith("interval_") for name in cube.coords)
    for table in (popcube.summarise(cube), popcube.indicator(cube, "youth", level="parent")):
        assert table.to_dataframe().filter(like="interval").columns.empty


def test_a_summed_cube_has_the_density_and_intervals_of_its_level(cube):
    cube = cube.assign_coords(land_km2=("area", np.arange(1.0, 9)))
    asked = {"indicators": "density,youth"}
    summed = popcube.summarise(popcube.aggregate(cube, "parent"), **asked)
    xr.testing.assert_allclose(summed, popcube.summarise(cube, level="parent", **asked))


def test_a_runs_cube_keeps_its_polygons_when_cut_or_summed(demo_run):
    cube = popcube.open_cube(demo_run).sel(year=[2030])
    regions = popcube.to_geodataframe(cube, level="region", indicators="density", cells=False)
    summed = popcube.aggregate(cube, "region")
    own = popcube.to_geodataframe(summed, indicators="density", cells=False)
    pd.testing.assert_frame_equal(own, regions)
    region = regions["area"][3]
    cut = popcube.to_geodataframe(cube.where(cube["region"] == region, drop=True), cells=False)
    assert cut["population_2030"].sum() == regions["population_2030"][3]
    assert cut.dropna(subset="population_2030").union_all().equals(regions.geometry[3])


def test_an_assigned_variable_is_an_indicator(cube, tmp_path):
    adults = cube["population"].sel(age=cube["age_start"] >= 20).sum(["sex", "age"])
    share = (adults / cube["population"].sum(["sex", "age"])).drop_attrs()
    cube = cube.assign(voters=adults, share=share, clinics=("area", np.arange(8), {"additive": 1}))
    summary = popcube.summarise(cube, level="total", indicators="voters,clinics")
    assert summary["voters"].values[0].tolist() == adults.sum("area").values.tolist()
    assert summary["voters"].attrs["long_name"] == "Voters"
    assert summary["clinics"].values.tolist() == [[28] * 3]
    popcube.export(cube, tmp_path / "a.csv", cells=False)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv")["share"], share.values.ravel())
    with pytest.raises(InputError, match="share is a rate"):
        popcube.summarise(cube, level="total", indicators="share")
    with pytest.warns(PopcubeWarning, match="share is summed as a count"):
        popcube.summarise(cube.assign(share=share.assign_attrs(adults.attrs)), level="total")


def test_one_declaration_puts_an_indicator_in_every_format(cube, tmp_path, monkeypatch):
    monkeypatch.setitem(standard.INDICATORS, "teens", headcount("Teenagers", "10-19"))
    expected = popcube.interval(cube, ages="10-19")["upper"].values[:, -1]
    for suffix in ("gpkg", "csv", "nc"):
        path = tmp_path / f"a.{suffix}"
        popcube.export(cube, path, indicators="teens", boundaries=squares(cube), years=2029)
        table = xr.load_dataset(path) if suffix == "nc" else pyogrio.read_dataframe(path, layer=0)
        found = table["teens_upper_2029" if suffix == "gpkg" else "teens_upper"]
        assert np.ravel(found).tolist() == expected.tolist()


def test_a_scenario_is_taken_by_name(tmp_path):
    from served import small_cube, write_run

    write_run(tmp_path / "run", {"low": small_cube(), "high": small_cube(2)})
    for source in (tmp_path / "run", tmp_path / "run/cube.zarr"):
        assert popcube.open_cube(source, scenario="high")["population"][0, 0, 0, 0] == 20
    popcube.export(tmp_path / "run", tmp_path / "a.csv", scenario="high")
    assert pd.read_csv(tmp_path / "a.csv")["population"][0] == 20
    with pytest.raises(InputError, match="Did you mean high"):
        popcube.summarise(tmp_path / "run", scenario="hihg")
    with pytest.raises(InputError, match="only a run has scenarios"):
        popcube.summarise(small_cube(), scenario="high")


def test_classes_hold_equal_numbers_and_a_break_starts_its_class():
    classes = classify(np.arange(70.0))
    assert classes.edges.tolist() == [0, 10, 20, 30, 40, 50, 60, 69]
    fills = classes.fills(np.array([9.9, 10, np.nan]))
    assert fills.tolist() == [*classes.colours[:2], NO_DATA]


def test_losses_and_gains_of_one_size_are_equally_dark():
    classes = classify(np.array([-5.0, -1, 1, 2, 3, 4, 5, 6, 7, 8]), signed=True)
    loss, gain = classes.fills(np.array([-4.5, 4.5]))
    assert LOSSES.index(loss) == GAINS.index(gain) > 0


def test_parts_of_areas_share_their_places_errors(cube):
    """Half of an area errs as all of it does; two areas' own errors partly cancel."""
    places = Places(cube, link(cube, squares(cube)))

    def variance(positions, weight):
        weights = np.full(len(positions), weight)
        batch = places.shape(np.array(positions), weights, np.stack([weights, weights]), 1)
        return batch.constants[PLACE_VARIANCE][0, 1]

    assert variance([0], 0.5) == pytest.approx(variance([0], 1.0))
    assert variance([0, 1], 0.5) == pytest.approx(variance([0, 1], 1.0))
    assert variance([0, 1], 1.0) < max(variance([0], 1.0), variance([1], 1.0))
