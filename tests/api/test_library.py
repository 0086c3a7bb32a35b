"""What makes the library good in a notebook."""

import json
import pickle
import warnings

import pandas as pd
import pytest
import xarray as xr

import popcube


@pytest.fixture(scope="module")
def census():
    return popcube.ingest(popcube.example("census.csv"))


def test_controls_in_thousands_warn_at_the_users_own_line(census):
    controls = pd.DataFrame({"year": [2030], "population": [3300]})
    with pytest.warns(popcube.PopcubeWarning, match="thousand") as given:
        popcube.project(census, method="ipf", years=2030, controls=controls)
    assert {warning.filename for warning in given} == {__file__}


def test_a_warning_that_a_cube_already_holds_is_not_repeated(census):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        cube = popcube.project(census.assign_attrs(warnings=["Old."]), method="ipf", years=2030)
    assert cube.attrs["warnings"] == ["Old.", *(str(warning.message) for warning in given)]


def test_one_selected_year_is_still_a_cube(demo_run, tmp_path):
    cube = popcube.open_cube(demo_run)
    year, kept = cube.sel(year=2030), cube.sel(year=[2030])
    for call in (lambda one: popcube.indicator(one, "median_age"), popcube.interval):
        xr.testing.assert_equal(call(year), call(kept).isel(year=0))
    popcube.save_cube(year, tmp_path / "year.zarr")
    xr.testing.assert_equal(popcube.open_cube(tmp_path / "year.zarr"), kept)
    layer = popcube.to_geodataframe(year, cells=False, layout="yearly")
    assert layer["population"].sum() == year["population"].sum()
    assert popcube.check(year).cube.sizes["year"] == 1
    ahead = popcube.project(year, method="auto", years=2035)
    assert ahead["year"].values.tolist() == [2030, 2035]


def test_a_cube_goes_to_netcdf_with_its_record(demo_run, tmp_path):
    cube = popcube.open_cube(demo_run).sel(year=[2020, 2030])
    cube.to_netcdf(tmp_path / "cube.nc")
    back = xr.load_dataset(tmp_path / "cube.nc")
    assert (back["population"].values == cube["population"].values).all()
    assert json.loads(back.attrs["method"]) == cube.attrs["method"]
    assert json.loads(back.attrs["inputs"]) == cube.attrs["inputs"]
    assert json.loads(json.dumps(cube.attrs))["method"]["name"] == cube.attrs["method"]["name"]


def test_a_cube_read_back_from_netcdf_gives_the_same_answers(tmp_path):
    census = popcube.ingest(popcube.example("census.csv"))
    cube = popcube.project(census, method="linear", years=2030, intervals=True)
    assert type(cube.attrs["method"]) is dict
    cube.to_netcdf(tmp_path / "cube.nc")
    with xr.open_dataset(tmp_path / "cube.nc") as back:
        popcube.save_cube(back, tmp_path / "back.zarr")
        for call in (
            lambda one: popcube.interval(one, level="parent", ages="6-13"),
            lambda one: popcube.indicator(one, "median_age", level="parent"),
            lambda one: (
                popcube.project(census, method="ipf", years=2030, controls=[one]).population
            ),
        ):
            xr.testing.assert_equal(call(back), call(cube))
        popcube.export(back, tmp_path / "back.csv")
    popcube.export(cube, tmp_path / "cube.csv")
    assert (tmp_path / "back.csv").read_bytes() == (tmp_path / "cube.csv").read_bytes()
    assert popcube.open_cube(tmp_path / "back.zarr").attrs == cube.attrs


def test_a_cube_of_one_level_comes_back_from_netcdf(tmp_path):
    regions = popcube.aggregate(popcube.example("census.csv"), "parent")
    regions.to_netcdf(tmp_path / "regions.nc")
    country = popcube.aggregate(xr.load_dataset(tmp_path / "regions.nc"), "total")
    assert country["population"].sel(year=2020).sum() == 2_828_144


def test_a_spoilt_attribute_is_named():
    census = popcube.ingest(popcube.example("census.csv")).assign_attrs(method="mine")
    with pytest.raises(popcube.InputError, match="attribute method: it holds 'mine'"):
        popcube.project(census, method="linear", years=2030)


def test_other_datasets_go_to_netcdf_as_xarray_has_it(tmp_path):
    assert popcube.ingest
    with pytest.raises(TypeError, match="Invalid value for attr 'nested'"):
        xr.Dataset(attrs={"nested": {"a": 1}}).to_netcdf(tmp_path / "other.nc")


def test_public_functions_can_be_sent_to_other_processes():
    assert pickle.loads(pickle.dumps(popcube.project)) is popcube.project
