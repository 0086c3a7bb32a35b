"""Kill a writer before each of its steps on disk. Run by test_swap.py in a process of its own."""

import itertools
import os
import signal
import sys
from collections import Counter
from pathlib import Path

import dask.system  # noqa: F401  (imported once, not in every child)
from samples import sample_cube
from stores import contents

from popcube.store import swap
from popcube.store.cubes import save_cube
from popcube.store.replace import replacing_folder

STEPS = {"os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.link", "fcntl.flock"}
CUBES = {"old": sample_cube(seed=0), "new": sample_cube(seed=1)}


def write_cube(path, version):
    save_cube(CUBES[version], path)


def write_run(path, version):
    with replacing_folder(path) as folder:
        (folder / "run.json").write_text('{"popcube_format": 1}')
        (folder / "report.html").write_text(version)
    if version == "old":
        (path / "mine.txt").write_text("the user's")


def killed_at(step, write, path):
    """Write the new version in a child that gets SIGKILL at ``step``. False if it has fewer."""
    child = os.fork()
    if child:
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert code in (0, -signal.SIGKILL)
        return code != 0
    steps = itertools.count()

    def hook(event, arguments):
        writes = event in STEPS or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
        if writes and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)
    write(path, "new")
    os._exit(0)


def survivors(folder, kind, swapping):
    """Count what each kill left at the output: "old", "new", or "recovered" by a reader."""
    write, stride = (write_cube, 17) if kind == "cube" else (write_run, 1)
    if swapping == "two steps":
        swap.exchange = lambda *_: False
    path, versions, found = Path(folder, "out"), {}, Counter()
    for version in ("old", "new"):
        write(path, version)
        versions[version] = contents(path)
    for step in itertools.count(0, stride):
        write(path, "old")
        assert os.listdir(folder) == ["out"], f"leftovers after step {step}"  # noqa: PTH208
        if not killed_at(step, write, path):
            break
        if not path.exists():
            swap.recover(path / "cube.zarr")
            found["recovered"] += 1
        (version,) = [name for name, files in versions.items() if files == contents(path)]
        found[version] += 1
    return dict(found)
