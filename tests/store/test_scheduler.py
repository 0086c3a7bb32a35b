import os
import signal
import socket

import dask
import pytest
from samples import sample_cube
from stores import assert_holds, calling, contents, long_cube, shrink_chunks, with_values

from popcube import InputError
from popcube.cube.hierarchy import aggregate
from popcube.methods.project import project
from popcube.store.cubes import open_cube, save_cube
from popcube.store.scheduler import scheduler

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    """The address of a real cluster of two worker processes."""
    with scheduler("local:2"):
        address = distributed.get_client().scheduler.address
        with dask.config.set(scheduler="threads"):
            yield address


@pytest.mark.parametrize("spec", ["thread", "threads:0", "local:x", "local:0", "", "tcp://"])
def test_a_misspelt_scheduler_is_refused(spec):
    with pytest.raises(InputError, match="is not a scheduler"), scheduler(spec):
        pass


def test_an_address_where_nothing_answers_is_explained():
    with socket.socket() as held, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"), scheduler(address):
            pass


def test_tasks_run_where_they_are_told(cluster):
    assert cluster.startswith("tcp://127.0.0.1:")
    with scheduler(cluster):
        assert dask.delayed(os.getpid)().compute() != os.getpid()
        with scheduler("threads:1"):
            assert dask.delayed(os.getpid)().compute() == os.getpid()


@pytest.mark.parametrize(("method", "fractional"), [("logistic", False), ("hamilton-perry", True)])
def test_any_chunking_and_scheduler_give_the_same_bytes(
    tmp_path, monkeypatch, cluster, method, fractional
):
    census = sample_cube(60, 7)
    controls = aggregate(
        project(census, method="hamilton-perry", years="2020:2028"), "parent"
    ).compute()
    save_cube(census, tmp_path / "census")
    stores = []
    for spec, areas, cells in [
        ("threads:1", 60, 10**9),
        ("threads:4", 1, 10**9),
        ("threads:2", 25, 3000),
        (cluster, 13, 10**9),
    ]:
        monkeypatch.setattr("popcube.store.layout.area_chunk", lambda _, areas=areas: areas)
        monkeypatch.setattr("popcube.methods.engine.combine.BLOCK_CELLS", cells)
        with scheduler(spec):
            stored = open_cube(tmp_path / "census").chunk(area=areas)
            cube = project(
                stored, method=method, years="2020:2028", controls=controls, fractional=fractional
            )
            save_cube(cube, tmp_path / "out")
        stores.append((cube["population"].chunks, contents(tmp_path / "out")))
    assert len({chunks for chunks, _ in stores}) == len(stores)
    assert all(files == stores[0][1] for _, files in stores)


def test_a_lost_chunk_is_named_from_a_worker(tmp_path, cluster):
    save_cube(sample_cube(), tmp_path / "in.zarr")
    (tmp_path / "in.zarr/population/c/0/0/0/0").unlink()
    message = r"in\.zarr, population/c/0/0/0/0: the chunk is missing"
    with scheduler(cluster), pytest.raises(InputError, match=message):
        save_cube(open_cube(tmp_path / "in.zarr"), tmp_path / "out.zarr")
    assert [entry.name for entry in tmp_path.iterdir()] == ["in.zarr"]


def test_a_negative_count_is_named_from_a_worker(tmp_path, cluster):
    cube = sample_cube().chunk()
    with scheduler(cluster), pytest.raises(InputError, match="area 001, sex male, age 0-4"):
        save_cube(with_values(cube, -cube["population"].data), tmp_path / "out.zarr")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_worker_killed_mid_run_changes_nothing(tmp_path, monkeypatch, cluster):
    shrink_chunks(monkeypatch, sharded=True)
    killed, own = tmp_path / "killed", os.getpid()

    def die_once(values, block_id=None):
        if block_id[0] == 3 and not killed.exists() and os.getpid() != own:
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return values

    cube = long_cube()
    values = cube["population"].chunk(area=7).data
    with scheduler(cluster):
        save_cube(with_values(cube, values.map_blocks(die_once, meta=values._meta)), tmp_path / "a")
    save_cube(cube, tmp_path / "b")
    assert killed.exists()
    distributed.get_client().wait_for_workers(2, timeout=120)  # the dead one is replaced
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert_holds(tmp_path / "a", cube)


def test_a_task_that_ends_every_worker_is_explained(tmp_path, cluster):
    save_cube(sample_cube(), tmp_path / "out")
    own = os.getpid()
    fatal = calling(sample_cube(seed=1), lambda _: os.getpid() == own or os._exit(1), areas=6)
    with pytest.raises(InputError, match="ended every worker"), scheduler(cluster):
        client = distributed.get_client()
        client.run_on_scheduler(
            lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0)
        )
        save_cube(fatal, tmp_path / "out")
    assert_holds(tmp_path / "out", sample_cube())
