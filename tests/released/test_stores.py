"""Stores of every released format must open for ever. Add archives here; never remake one."""

import shutil
from pathlib import Path

import popcube


def test_a_format_1_cube_opens_whole(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "format-1.zip", tmp_path / "cube.zarr")
    cube = popcube.open_cube(tmp_path / "cube.zarr").compute()
    assert cube["area"].values.tolist() == ["001", "002", "003"]
    assert cube["population"].sum(("sex", "age")).values.tolist() == [
        [7080, 9150],
        [4953, 5940],
        [8241, 11076],
    ]
    assert popcube.interval(cube, level="total")["upper"].values[0].tolist() == [20274, 28825]
