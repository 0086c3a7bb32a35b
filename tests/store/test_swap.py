import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from samples import sample_cube
from stores import assert_holds, calling, python

from popcube import InputError
from popcube.store.cubes import save_cube
from popcube.store.replace import replacing_file
from popcube.store.swap import work_folder

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and mounts")


@linux
@pytest.mark.parametrize(
    ("kind", "swapping", "outcomes"),
    [
        ("cube", "exchange", {"old", "new"}),
        ("run", "exchange", {"old", "new"}),
        ("run", "two steps", {"old", "new", "recovered"}),
    ],
)
def test_a_kill_at_any_step_leaves_one_whole_output(tmp_path, kind, swapping, outcomes):
    code = "import crashes, json; print(json.dumps(crashes.survivors(*sys.argv[1:])))"
    done = python(code, tmp_path, kind, swapping)
    assert done.returncode == 0, done.stderr
    assert set(json.loads(done.stdout)) == outcomes
    assert "cleared what an interrupted run left behind" in done.stderr


def test_a_reader_brings_back_a_store_caught_between_two_renames(tmp_path):
    path = tmp_path / "cube.zarr"
    save_cube(sample_cube(), path)
    (work_folder(path) / "new").mkdir(parents=True)
    path.rename(work_folder(path) / "old")
    assert_holds(path, sample_cube())
    assert list(tmp_path.iterdir()) == [path]


FILL_THE_DISK = """
import os
from popcube import InputError, save_cube
from stores import assert_holds, sample_cube
path = sys.argv[1] + "/cube.zarr"
save_cube(sample_cube(), path)
for cube in (sample_cube(9000), sample_cube(9000).chunk(area=1000)):
    try:
        save_cube(cube, path)
    except InputError as error:
        print(error)
    assert_holds(path, sample_cube())
    assert os.listdir(sys.argv[1]) == ["cube.zarr"]
save_cube(sample_cube(seed=1), path)
"""


@linux
@pytest.mark.parametrize("limit", ["a small disk", "a limit on file size"])
def test_a_full_disk_keeps_the_previous_output_and_says_so(tmp_path, limit):
    before = ["sh", "-c", 'ulimit -f 200 && exec "$@"', "sh"]
    if limit == "a small disk":  # a mount that only this process sees
        mount = 'mount -t tmpfs -o size=300k tmpfs "$0" && exec "$@"'
        before = ["env", "unshare", "--mount", "sh", "-c", mount, str(tmp_path)]
        if subprocess.run([*before, "true"], capture_output=True, check=False).returncode:
            pytest.skip("needs the right to mount")
    done = python(FILL_THE_DISK, tmp_path, before=before)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("cube.zarr: there is no room left") == 2
    assert "any previous output is unchanged" in done.stdout


def test_a_second_run_is_refused_and_the_first_finishes(tmp_path):
    path, second = tmp_path / "cube.zarr", []
    save_cube(sample_cube(), path)

    def meanwhile(_):
        code = "import popcube, stores; popcube.save_cube(stores.sample_cube(seed=2), sys.argv[1])"
        second.append(python(code, path))
        assert_holds(path, sample_cube())

    save_cube(calling(sample_cube(seed=1), meanwhile, areas=6), path)
    assert "another popcube run is writing this output" in second[0].stderr
    assert_holds(path, sample_cube(seed=1))
    assert list(tmp_path.iterdir()) == [path]


def test_writers_that_race_never_overlap(tmp_path):
    file = tmp_path / "count"
    file.write_text("0")

    def add_one(_):
        try:
            with replacing_file(file) as new:
                new.write_text(str(int(file.read_text()) + 1))
        except InputError as error:
            assert "another popcube run" in str(error)
            return 0
        return 1

    with ThreadPoolExecutor(4) as pool:
        added = sum(pool.map(add_one, range(300)))
    assert int(file.read_text()) == added > 0
