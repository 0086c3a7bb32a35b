import subprocess
import sys

import pytest
import xarray as xr
from samples import sample_cube, tidy

import popcube


@pytest.fixture
def census(tmp_path):
    tidy(sample_cube()).to_csv(tmp_path / "census.csv", index=False)
    return tmp_path / "census.csv"


def test_a_table_is_projected_to_a_store_that_plain_xarray_opens(cli, census, tmp_path):
    controls = tmp_path / "controls.csv"
    controls.write_text(
        "area,year,population\nP1,2025,30000\nP2,2025,20000\nP1,2030,33000\nP2,2030,21000\n"
    )
    flags = ["--years", "2025:2030:5", "--controls", controls, "--set", "max_growth=0.09"]
    result = cli("project", census, "--method", "shift-share", *flags, "-o", tmp_path / "p.zarr")
    assert (result.code, result.out) == (0, "")
    cube = xr.open_zarr(tmp_path / "p.zarr").load()
    assert cube["population"].dims == ("area", "sex", "age", "year")
    assert cube["area"].values[0] == "001"
    sums = cube["population"].groupby("parent").sum().sum(("sex", "age")).sel(year=[2025, 2030])
    assert sums.values.tolist() == [[30_000, 33_000], [20_000, 21_000]]
    assert cube.attrs["method"]["parameters"]["max_growth"] == 0.09
    assert [entry["file"] for entry in cube.attrs["inputs"]] == ["census.csv", "controls.csv"]


def test_a_refusal_found_while_writing_names_the_file_and_keeps_the_old_cube(cli, tmp_path):
    cube, out = sample_cube(), tmp_path / "p.zarr"
    popcube.project(cube, method="ipf", years=2030, out=out)
    controls = tmp_path / "controls.csv"
    tidy(popcube.aggregate(sample_cube(years=(2040,)), "parent")).to_csv(controls, index=False)
    cube["population"][:, 0, 3] = 0
    popcube.save_cube(cube, tmp_path / "c.zarr")
    flags = ["--method", "ipf", "--years", 2040, "--controls", controls, "-o", out]
    result = cli("project", tmp_path / "c.zarr", *flags)
    assert result.code == 2
    assert "controls.csv, parent P1, 2040" in result.err
    assert "male 15-19" in result.err
    assert popcube.open_cube(out)["year"].values.tolist() == [2019, 2030]


def imported_by(code):
    listing = "\nimport sys; print(' '.join(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code + listing], capture_output=True, check=True)
    return set(done.stdout.decode().split())


def test_help_imports_no_array_library():
    assert not imported_by("import popcube.cli.main") & {"numpy", "pandas", "pydantic", "xarray"}


def test_a_small_job_starts_no_compiler(census, tmp_path):
    out = str(tmp_path / "p.zarr")
    job = f"popcube.project({str(census)!r}, method='logistic', years=2030, out={out!r})"
    assert not imported_by(f"import popcube; {job}") & {"numba", "geopandas", "matplotlib", "jax"}


@pytest.mark.parametrize("name", popcube.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(popcube, name).__doc__
