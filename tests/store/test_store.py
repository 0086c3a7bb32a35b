import json
import threading
import warnings
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from samples import sample_cube
from stores import assert_holds, calling, contents, long_cube, python, shrink_chunks, with_values

from popcube import InputError, progress
from popcube.cube.schema import DIMS
from popcube.store.cubes import check_output, open_cube, save_cube
from popcube.store.layout import layout_of


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cube.zarr"


@pytest.fixture(params=["loose", "sharded"])
def small_chunks(request, monkeypatch):
    shrink_chunks(monkeypatch, sharded=request.param == "sharded")


def full_cube():
    cube = long_cube()
    counts = cube["population"].values
    counts[:16] = 0
    rate = np.linspace(0, 1, 400).reshape(40, 10)
    rate[0, :2] = np.nan, np.inf
    return cube.assign(
        population_draws=(("draw", *DIMS), da.from_array(np.stack([counts] * 3), chunks=7)),
        tfr=(("area", "year"), rate.astype("float32"), {"units": "years"}),
        national=("year", np.arange(10, dtype="uint8") + 246),
        flagged=("area", np.arange(40) % 2 == 0),
        remark=("area", np.array(["", "é"] * 20, dtype=object)),
        scalar=((), -1),
        none=("empty", np.zeros(0)),
    ).assign_coords(
        name=("area", np.array(["Murang'a", "東京", "", "nan", "x" * 500] * 8, dtype=object)),
        land_km2=("area", np.r_[np.nan, np.zeros(39)]),
        alone=("other", [1, 2]),
    )


def test_every_kind_of_variable_comes_back_as_it_went(path, small_chunks):
    cube = full_cube()
    save_cube(cube, path)
    assert_holds(path, cube)
    opened = open_cube(path)
    assert {n: v.dtype for n, v in opened.variables.items()} == {
        n: v.dtype for n, v in cube.variables.items()
    }
    assert opened["population"].chunks


@pytest.mark.parametrize("consolidated", [None, False])
def test_plain_xarray_reads_it_without_a_warning(path, small_chunks, consolidated):
    cube = full_cube()
    save_cube(cube, path)
    with warnings.catch_warnings(action="error"):
        plain = xr.open_zarr(path, consolidated=consolidated).load()
    assert set(plain.coords) == set(cube.coords)
    for name, variable in cube.variables.items():
        np.testing.assert_array_equal(plain[name].values.tolist(), variable.values.tolist())
    assert plain["population"].dtype == np.int64
    assert plain["area"].sel(area="007").item() == "007"


def test_the_format_is_as_documented_and_needs_no_popcube(path):
    save_cube(sample_cube(), path)
    arrays = json.loads((path / "zarr.json").read_text())["consolidated_metadata"]["metadata"]
    assert arrays["area"]["data_type"] == "string"
    assert arrays["population"]["fill_value"] == -1
    assert [codec["name"] for codec in arrays["population"]["codecs"]] == [
        "bytes",
        "blosc",
        "crc32c",
    ]
    done = python(
        "import xarray; sys.modules['popcube'] = None\n"
        "print(int(xarray.open_zarr(sys.argv[1]).population.sum()))",
        path,
    )
    assert (done.stdout, done.stderr) == (f"{int(sample_cube().population.sum())}\n", "")


@contextmanager
def web_server(folder):
    """Python's own, which ignores ranges; here it lists no folder either."""

    class Handler(SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(404)

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

    with Server(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_plain_xarray_reads_it_over_http(path):
    cube = long_cube()
    save_cube(cube, path)
    with web_server(path.parent) as address:
        plain = xr.open_zarr(f"{address}/cube.zarr")
        np.testing.assert_array_equal(plain["population"], cube["population"])


def test_popcube_reads_it_over_http(path, small_chunks):
    cube = long_cube()
    save_cube(cube, path)
    with web_server(path.parent) as address:
        opened = open_cube(f"{address}/cube.zarr/")
        xr.testing.assert_identical(opened.isel(year=5).compute(), cube.isel(year=5))
        (path / "population/c/1/0/0/0").unlink()
        with pytest.raises(InputError, match="population/c/1/0/0/0: the chunk is missing"):
            opened.compute()
        with pytest.raises(InputError, match="there is no cube here"):
            open_cube(f"{address}/other.zarr")
        with pytest.raises(InputError, match="can only be read"):
            save_cube(cube, f"{address}/cube.zarr")


def cuts(size):
    edges = st.lists(st.integers(0, size), max_size=3)
    return edges.map(lambda inner: tuple(np.diff([0, *sorted(inner), size]).tolist()))


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.tuples(cuts(40), cuts(2), cuts(3), cuts(10)))
def test_any_chunking_writes_the_same_bytes(tmp_path, small_chunks, chunks):
    cube = long_cube()
    save_cube(cube, tmp_path / "held")
    save_cube(
        with_values(cube, da.from_array(cube["population"].values, chunks)), tmp_path / "lazy"
    )
    assert contents(tmp_path / "lazy") == contents(tmp_path / "held")


@pytest.mark.parametrize("years", [1, 3, 5])
def test_a_huge_parent_is_written_a_few_years_at_a_time(path, small_chunks, monkeypatch, years):
    monkeypatch.setattr("popcube.store.layout._MOST_CELLS_HELD", 100)
    assert layout_of(DIMS, (40, 2, 3, 10), (40, 2, 3, years)).block[3] <= years
    save_cube(long_cube().chunk(year=years), path)
    assert_holds(path, long_cube())


def test_each_task_runs_once_and_the_bar_ends_full(path, small_chunks, monkeypatch):
    ran, bar = [], {"done": 0}

    @contextmanager
    def task(description, total):
        bar["total"] = total
        yield lambda: bar.update(done=bar["done"] + 1)

    monkeypatch.setattr(progress, "task", task)
    cube = calling(long_cube(), ran.append, areas=7)
    save_cube(cube.assign(double=cube["population"] * 2), path)
    assert sorted(ran) == list(range(6))
    assert bar["done"] == bar["total"] > 6


@pytest.mark.parametrize("value", [2**31, 2**53 + 1, 0.1, 1e300])
def test_no_value_is_narrowed(path, value):
    cube = sample_cube()
    cube = with_values(cube, np.full(cube["population"].shape, value))
    cube["population"].encoding.update(dtype="int16", scale_factor=10)
    save_cube(cube, path)
    assert open_cube(path)["population"].values.ravel()[-1].item() == value


@pytest.mark.parametrize("value", [2**31, 0.5, np.nan])
def test_a_task_that_breaks_its_declared_type_is_refused(path, value):
    cube = sample_cube().chunk()
    values = cube["population"].data.map_blocks(
        lambda x: x * 0 + value, meta=np.zeros((0,) * 4, "i4")
    )
    with pytest.raises(InputError, match="declared int32 cannot hold"):
        save_cube(with_values(cube, values), path)


@pytest.mark.parametrize("value", [-1.0, np.nan, np.inf])
@pytest.mark.parametrize("lazy", [False, True])
def test_what_is_no_count_is_refused_by_cell(path, small_chunks, value, lazy):
    cube = long_cube()
    save_cube(cube, path)
    before = contents(path.parent)
    values = cube["population"].values.astype(float)
    values[33, 1, 2, 9] = value
    with pytest.raises(InputError, match=r"cube\.zarr, area 034, sex female, age 10\+, year 2029"):
        save_cube(with_values(cube, da.from_array(values, 7) if lazy else values), path)
    assert contents(path.parent) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cube: cube.assign_attrs(limit=np.nan), "attribute limit: it is not plain JSON"),
        (lambda cube: cube.assign_attrs(popcube_format=2), "popcube_format 2"),
        (lambda cube: cube.assign({"../up": 1}), "cannot name a folder"),
        (lambda cube: cube.assign(x=((), 1, {"_FillValue": 1})), "would change the values"),
        (lambda cube: cube.assign(x=1j), "complex128 cannot be stored"),
        (lambda cube: cube.assign_coords(x=("sex", ["a", None])), "not every label is text"),
    ],
)
def test_what_would_not_come_back_is_refused(path, change, message):
    with pytest.raises(InputError, match=message):
        save_cube(change(sample_cube()), path)
    assert not list(path.parent.iterdir())


def test_a_store_is_saved_onto_itself(path, small_chunks):
    save_cube(long_cube(), path)
    opened = open_cube(path)
    save_cube(with_values(opened, opened["population"].data * 2), path)
    assert_holds(path, with_values(long_cube(), long_cube()["population"].values * 2))


def test_the_command_projects_a_store_onto_its_own_path(path, cli):
    save_cube(sample_cube(), path)
    options = ("--method", "hamilton-perry", "--years", "2029", "--scheduler", "threads:2")
    for out in (path.with_name("beside.zarr"), path):
        assert cli("project", path, *options, "-o", out).code == 0
    assert open_cube(path)["year"].values.tolist() == [2019, 2029]
    assert contents(path) == contents(path.with_name("beside.zarr"))


def test_a_store_that_xarray_wrote_opens_and_may_be_replaced(path):
    with warnings.catch_warnings(action="ignore"):
        sample_cube().to_zarr(path)
    assert_holds(path, sample_cube())
    save_cube(sample_cube(seed=1), path)
    assert_holds(path, sample_cube(seed=1))


def test_a_link_is_followed_and_missing_folders_are_made(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "a/b/cube.zarr")
    for seed in (0, 1):
        save_cube(sample_cube(seed=seed), tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert_holds(f"file://{tmp_path}/a/b/cube.zarr", sample_cube(seed=1))


def a_folder(path):
    path.mkdir()
    (path / "thesis.docx").write_text("years of work")


def a_cube_with_notes(path):
    save_cube(sample_cube(), path)
    (path / "notes.txt").write_text("mine")


def a_newer_cube(path):
    save_cube(sample_cube(), path)
    root = path / "zarr.json"
    root.write_text(root.read_text().replace('"popcube_format": 1', '"popcube_format": 2'))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.write_text("mine"), "it is a file"),
        (a_folder, "holds thesis.docx and is not a cube"),
        (lambda path: zarr.create_group(path), "does not describe a cube"),
        (a_cube_with_notes, "holds notes.txt"),
        (a_newer_cube, "popcube_format 2.*Upgrade popcube"),
    ],
)
def test_a_foreign_output_is_not_overwritten(path, make, message):
    make(path)
    before = contents(path.parent)
    for attempt in (check_output, partial(save_cube, sample_cube())):
        with pytest.raises(InputError, match=message):
            attempt(path)
    assert contents(path.parent) == before


def test_what_appears_at_the_output_during_a_run_is_not_overwritten(path):
    with pytest.raises(InputError, match="is not a cube"):
        save_cube(calling(sample_cube(), lambda _: a_folder(path), areas=6), path)
    assert list(contents(path.parent)) == ["cube.zarr/thesis.docx"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "there is no cube here"),
        (lambda path: path.write_text("a,b"), "not a cube: it has no zarr.json"),
        (lambda path: zarr.create_group(path), "lacks the attribute popcube_format"),
        (a_newer_cube, "popcube_format 2, and this popcube knows formats up to 1"),
    ],
)
def test_what_cannot_be_opened_is_named(path, make, message):
    make(path)
    with pytest.raises(InputError, match=rf"cube\.zarr: .*{message}"):
        open_cube(path)
