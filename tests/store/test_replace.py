import json

import pytest
from samples import sample_cube
from stores import assert_holds, contents

from popcube import InputError, PopcubeWarning
from popcube.store.cubes import save_cube
from popcube.store.replace import WRITTEN, replacing_file, replacing_folder


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def run(path, files):
    with replacing_folder(path) as folder:
        write(folder, {"run.json": json.dumps({"popcube_format": 1}), **files})


def texts(folder):
    files = contents(folder).items()
    return {name: text.decode() for name, text in files if name not in ("run.json", WRITTEN)}


@pytest.fixture(params=["exchange", "two steps"])
def out(request, tmp_path, monkeypatch):
    if request.param == "two steps":
        monkeypatch.setattr("popcube.store.swap.exchange", lambda *_: False)
    return tmp_path / "out"


def test_a_run_replaces_an_empty_folder_and_then_an_earlier_run(out):
    out.mkdir()
    run(out, {"tables/ward.csv": "old", "layers.gpkg": "old"})
    run(out, {"tables/county.csv": "new"})
    assert texts(out) == {"tables/county.csv": "new"}
    assert list(out.parent.iterdir()) == [out]


@pytest.mark.parametrize("stop", [RuntimeError, KeyboardInterrupt])
def test_a_failed_run_changes_nothing(out, stop):
    run(out, {"report.html": "old"})
    before = contents(out.parent)
    with pytest.raises(stop), replacing_folder(out) as folder:
        write(folder, {"report.html": "new"})
        raise stop
    assert contents(out.parent) == before


def test_the_users_files_are_carried_over_run_after_run(out):
    run(out, {"tables/county.csv": "old", "layers.gpkg": "old"})
    mine = {"map.qgz": "a", "tables/mine.csv": "b", "notes/deep/er.txt": "c"}
    write(out, {**mine, "tables/ward.csv": "d", "layers.gpkg-wal": "of the old layers"})
    (out / "empty").mkdir()
    (out / "link").symlink_to("notes")
    new = {"tables/county.csv": "new", "tables/ward.csv": "new"}
    with pytest.warns(PopcubeWarning, match="yours is now ward.yours.csv"):
        run(out, new)
    run(out, new)
    assert texts(out) == {**mine, **new, "tables/ward.yours.csv": "d"}
    assert (out / "empty").is_dir() and (out / "link").is_symlink()


def test_a_users_own_cube_is_carried_over_and_the_runs_is_not_mixed(out):
    for cube in (sample_cube().assign(old=1), sample_cube(seed=1)):
        with replacing_folder(out) as folder:
            write(folder, {"run.json": '{"popcube_format": 1}'})
            save_cube(cube, folder / "cube.zarr")
        if "old" in cube:
            save_cube(cube.assign(more=2), out / "cube.zarr")
            save_cube(sample_cube(seed=2), out / "mine.zarr")
    assert_holds(out / "mine.zarr", sample_cube(seed=2))
    save_cube(sample_cube(seed=1), out.parent / "expected")
    assert contents(out / "cube.zarr") == contents(out.parent / "expected")


def test_a_copy_that_lost_its_hidden_files_keeps_the_users_too(out):
    run(out, {"tables/county.csv": "old", "layers.gpkg": "old"})
    (out / WRITTEN).unlink()
    write(out, {"map.qgz": "a", "tables/mine.csv": "b"})
    run(out, {"tables/county.csv": "new"})
    assert texts(out) == {"tables/county.csv": "new", "map.qgz": "a", "tables/mine.csv": "b"}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"out": "a file"}, "it is a file"),
        ({"out/thesis.docx": "x"}, "holds thesis.docx and is not a popcube run"),
        ({"out/run.json": '{"tool": "another"}'}, "is not a popcube run"),
        ({"out/run.json": "[1"}, "is not a popcube run"),
        ({"out/run.json": '{"popcube_format": 2}'}, "popcube_format 2"),
    ],
)
def test_a_foreign_folder_is_refused(tmp_path, files, message):
    write(tmp_path, files)
    with pytest.raises(InputError, match=message):
        run(tmp_path / "out", {})
    assert texts(tmp_path) == files


def test_places_that_cannot_be_swapped_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"file": ""})
    for path, message in {
        ".": "the current folder",
        "file/out": "is a file, not a folder",
        "memory://out": "only a cube can be at a URL",
        "memory:/out": "only a cube can be at a URL",
    }.items():
        with pytest.raises(InputError, match=message):
            run(path, {})


def test_a_file_is_replaced_only_on_success(tmp_path):
    file = tmp_path / "layers.gpkg"
    write(tmp_path, {"layers.gpkg": "old", "layers.gpkg-wal": "old"})
    file.chmod(0o600)
    with pytest.raises(RuntimeError), replacing_file(file) as new:
        new.write_text("half")
        raise RuntimeError
    assert texts(tmp_path) == {"layers.gpkg": "old", "layers.gpkg-wal": "old"}
    with replacing_file(file) as new:
        new.write_text("new")
        new.with_suffix(".qml").write_text("style")
    assert texts(tmp_path) == {"layers.gpkg": "new", "layers.qml": "style"}
    assert file.stat().st_mode & 0o777 == 0o600


def test_a_file_replaces_no_folder_but_a_geodatabase(out):
    write(out, {"a.gdb/gdb": "old", "a.gdb/table": "old", "b.gdb/mine": "x"})
    with replacing_file(out / "a.gdb") as new:
        write(new, {"gdb": "new"})
    with pytest.raises(InputError, match="it is a folder"), replacing_file(out / "b.gdb"):
        pass
    assert texts(out) == {"a.gdb/gdb": "new", "b.gdb/mine": "x"}
