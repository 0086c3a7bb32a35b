"""What Windows, locked-down and small machines do, imitated here."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from stores import python

import popcube
from popcube import InputError
from popcube.store.replace import replacing_file, replacing_folder


@pytest.fixture
def hold(monkeypatch):
    """Refuse, as Windows does, to move or replace a file that is open, or a folder above it."""
    monkeypatch.setattr("popcube.store.swap._PAUSES", (0, 0, 0))
    monkeypatch.setattr("popcube.store.swap.exchange", lambda *_: False)

    def hold(file, times=1000):
        refusals = iter(range(times))

        def guarded(move):
            def call(source, target):
                touched = any(file.is_relative_to(path) for path in (source, target))
                if touched and next(refusals, None) is not None:
                    raise PermissionError(errno.EACCES, "Access is denied", str(source))
                return move(source, target)

            return call

        for name in ("rename", "replace"):
            monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))

    return hold


def write_run(out, text):
    with replacing_folder(out) as folder:
        (folder / "run.json").write_text('{"popcube_format": 1}')
        (folder / "layers.gpkg").write_text(text)


def test_a_file_that_is_soon_let_go_costs_nothing(tmp_path, hold):
    write_run(tmp_path / "run", "old")
    hold(tmp_path / "run/layers.gpkg", times=2)
    write_run(tmp_path / "run", "new")
    assert (tmp_path / "run/layers.gpkg").read_text() == "new"
    assert list(tmp_path.iterdir()) == [tmp_path / "run"]


def test_a_finished_run_is_kept_beside_one_that_is_held_open(tmp_path, hold):
    write_run(tmp_path / "run", "old")
    hold(tmp_path / "run/layers.gpkg")
    for name in ("run-new", "run-new2"):
        with pytest.raises(InputError, match=f"holds it open.*result is in .*{name}\\."):
            write_run(tmp_path / "run", name)
    kept = {file.parent.name: file.read_text() for file in tmp_path.glob("*/layers.gpkg")}
    assert kept == {"run": "old", "run-new": "run-new", "run-new2": "run-new2"}


@pytest.mark.parametrize("held", ["a.shp", "a.shx"])
def test_a_shapefile_that_is_held_open_is_never_half_replaced(tmp_path, hold, held):
    def write(text):
        with replacing_file(tmp_path / "a.shp") as new:
            for ending in (".shp", ".dbf", ".shx"):
                new.with_suffix(ending).write_text(text)

    write("old")
    hold(tmp_path / held)
    with pytest.raises(InputError, match=r"a-new\.shp"):
        write("new")
    assert [file.read_text() for file in tmp_path.glob("a.*")] == ["old"] * 3
    assert [file.read_text() for file in tmp_path.glob("a-new.*")] == ["new"] * 3


def test_a_code_page_that_lacks_a_letter_is_no_crash(tmp_path):
    table = popcube.example("census.csv").read_text().replace("Halemba", "Đắk Lắk ≥")
    (tmp_path / "census.csv").write_text(table, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "popcube", "check", tmp_path / "census.csv", "--level", "parent"],
        capture_output=True,
        cwd=tmp_path,
        env={**os.environ, "PYTHONIOENCODING": "cp1252"},
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert b"\\u0110\\u1eafk L\\u1eafk" in done.stdout


def test_a_kernel_runs_where_no_cache_can_be_written():
    # A function that has no file has no place for a cache, as in a read-only installation.
    code = "from popcube.kernels.jit import compiler; print(compiler()(lambda x: x + 1)(2))"
    assert python(code).stdout == "3\n"


def test_too_little_memory_is_a_message(cli, monkeypatch, tmp_path):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("popcube.store.cubes.write_chunks", exhausted)
    done = cli("ingest", popcube.example("census.csv"), "-o", tmp_path / "cube.zarr")
    assert (done.code, list(tmp_path.iterdir())) == (2, [])
    assert "there is not enough memory" in done.err
