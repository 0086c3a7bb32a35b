"""Stores on S3, played by moto on the loopback address."""

import json
import logging
import os
import signal
import threading
import uuid
import warnings

import fsspec
import numpy as np
import pytest
import xarray as xr
from samples import sample_cube
from stores import assert_holds, calling, long_cube, python, shrink_chunks, with_values

from popcube import InputError
from popcube.store import lease, remote
from popcube.store.cubes import check_output, open_cube, save_cube
from popcube.store.scheduler import scheduler

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")


@pytest.fixture(scope="module")
def s3():
    server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("AWS_", "FSSPEC_")) or name.lower().endswith("_proxy"):
                patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": endpoint,
            "FSSPEC_S3_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        s3fs.S3FileSystem.clear_instance_cache()
        files = fsspec.filesystem("s3")
        files.mkdir("cubes")
        yield files
        s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


@pytest.fixture
def url(s3):
    return f"s3://cubes/{uuid.uuid4().hex}/cube.zarr"


def objects(s3, url):
    s3.invalidate_cache()
    return {
        path.partition("cube.zarr/")[2]: info["ETag"]
        for path, info in s3.find(url, detail=True).items()
    }


def plain(url, **options):
    with warnings.catch_warnings(action="error", category=UserWarning):
        return xr.open_zarr(url, **options)["population"].values


def test_each_version_is_whole_to_popcube_and_to_xarray(s3, url, monkeypatch):
    shrink_chunks(monkeypatch, sharded=True)
    listed = []
    for cube in (
        long_cube().assign(gone=1),
        long_cube(1).assign(new=2),
        long_cube().assign(gone=1),
    ):
        save_cube(cube.chunk(area=7), url)
        assert_holds(url, cube)
        np.testing.assert_array_equal(plain(url), cube["population"])
        listed.append(objects(s3, url))
    assert listed[0] == listed[2]
    assert len(listed[1]) == len(listed[0])
    assert "population/2.0.0.0" in listed[1]


def test_a_store_is_saved_onto_itself_and_its_readers_are_told(s3, url):
    save_cube(sample_cube(), url)
    opened = open_cube(url)
    save_cube(with_values(opened, opened["population"].data * 2), url)
    np.testing.assert_array_equal(plain(url, consolidated=False), sample_cube()["population"] * 2)
    with pytest.raises(InputError, match="replaced or removed"):
        opened.compute()


def test_a_failed_run_leaves_the_same_objects(s3, url):
    save_cube(sample_cube(), url)
    before = objects(s3, url)
    with pytest.raises(ZeroDivisionError):
        save_cube(calling(sample_cube(seed=1), lambda _: 1 / 0), url)
    assert objects(s3, url) == before


KILL = """
import os, s3fs, popcube, stores
put = s3fs.S3FileSystem._pipe_file
async def put_or_die(self, path, *arguments, **options):
    if path.endswith(sys.argv[2]):
        os.kill(os.getpid(), 9)
    return await put(self, path, *arguments, **options)
s3fs.S3FileSystem._pipe_file = put_or_die
popcube.save_cube(stores.sample_cube(seed=1).assign(added=1), sys.argv[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(
    ("first", "dies_at", "left"),
    [(True, "year/c/0", None), (False, "cube.zarr/zarr.json", 0), (False, "added/zarr.json", 1)],
)
def test_a_kill_leaves_one_whole_version_and_the_next_run_clears_up(s3, url, first, dies_at, left):
    if not first:
        save_cube(sample_cube(), url)
    done = python(KILL, url, dies_at)
    assert done.returncode == -signal.SIGKILL, done.stderr
    assert any(key.startswith("added/") for key in objects(s3, url))
    if left is None:
        with pytest.raises(InputError, match="there is no cube here"):
            open_cube(url)
    else:
        np.testing.assert_array_equal(plain(url), sample_cube(seed=left)["population"])
    save_cube(sample_cube(seed=2), url)
    assert_holds(url, sample_cube(seed=2))
    assert len(objects(s3, url)) == 1 + 2 * len(sample_cube().variables)


def test_a_second_run_is_refused(s3, url):
    def meanwhile(_):
        with pytest.raises(InputError, match="another popcube run is writing"):
            save_cube(sample_cube(seed=2), url)

    save_cube(calling(sample_cube(), meanwhile, areas=6), url)
    assert_holds(url, sample_cube())


def test_a_run_whose_lease_lapsed_cannot_harm_its_successor(s3, url, monkeypatch):
    monkeypatch.setattr(lease, "LAPSE_SECONDS", 0)
    stalled = calling(sample_cube(), lambda _: save_cube(sample_cube(seed=2), url), areas=6)
    with pytest.raises(InputError, match="lost its hold"):
        save_cube(stalled, url)
    assert_holds(url, sample_cube(seed=2))


def test_a_lease_is_renewed(monkeypatch):
    monkeypatch.setattr(lease, "_RENEW_SECONDS", 0.001)
    with remote.replacing_url(f"memory://{uuid.uuid4().hex}") as target:
        files, path = target.lease.files, target.lease.path
        first = files.modified(path)
        assert any(threading.Event().wait(0.01) or files.modified(path) > first for _ in range(999))


def test_a_lost_object_is_named(s3, url):
    save_cube(sample_cube(), url)
    s3.rm_file(f"{url}/population/c/0/0/0/0")
    with pytest.raises(InputError, match="population/c/0/0/0/0: the chunk is missing"):
        open_cube(url).compute()


@pytest.mark.parametrize(
    ("key", "content", "message"),
    [
        ("", "x", "it is a file"),
        ("/thesis.docx", "x", "holds thesis.docx and is not a cube"),
        ("/zarr.json", "{}", "does not describe a cube"),
        ("/zarr.json", json.dumps({"attributes": {"popcube_format": 2}}), "popcube_format 2"),
    ],
)
def test_foreign_objects_are_not_overwritten(s3, url, key, content, message):
    s3.pipe_file(url + key, content.encode())
    before = objects(s3, url)
    with pytest.raises(InputError, match=message):
        save_cube(sample_cube(), url)
    assert objects(s3, url) == before


def test_a_neighbour_with_a_longer_name_is_left_alone(s3, url):
    s3.pipe_file(f"{url}.old/population/c/0", b"mine")
    save_cube(sample_cube(), url)
    assert s3.cat_file(f"{url}.old/population/c/0") == b"mine"


def test_bad_urls_are_explained(s3):
    with pytest.raises(InputError, match="the bucket absent is not there"):
        check_output("s3://absent/cube.zarr")
    with pytest.raises(InputError, match="this kind of URL cannot be opened"):
        open_cube("nonesuch://a/cube.zarr")


def test_worker_processes_read_and_write_objects(s3, url):
    pytest.importorskip("distributed")
    save_cube(sample_cube(), url)
    with scheduler("local:1"):
        save_cube(open_cube(url).assign_attrs(title="again"), url)
    assert_holds(url, sample_cube().assign_attrs(title="again"))
