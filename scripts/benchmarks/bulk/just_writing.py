"""The time that the libraries take to write all a run's files from memory, one after another."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyogrio
from pyarrow import csv, parquet

import popcube
from bulk.measure import Timing, best
from popcube.exports.area_file import write_areas

_ROWS_AT_ONCE = 1024  # GDAL goes along rows, and crawls through large batches of many columns


def just_writing(run: Path, copy: Path) -> dict[str, Timing]:
    """By kind of file. Nothing is worked out or drawn: a page is written as its bytes."""
    copy.mkdir()
    seconds = dict.fromkeys(
        ("cube.zarr", "layers.gpkg", "tables", "slim", "the rest"), Timing(0, 0)
    )

    def timed(
        name: str, write: Callable[..., object], *arguments: object, **options: object
    ) -> None:
        timing = best(partial(write, *arguments, **options), 1)
        seconds[name] = Timing(*map(sum, zip(seconds[name], timing, strict=True)))

    cube = popcube.open_cube(run / "cube.zarr").compute()
    timed("cube.zarr", popcube.save_cube, cube, copy / "cube.zarr")
    own = cube.attrs["levels"]
    for name, file, layers in (
        ("layers.gpkg", run / "layers.gpkg", own),
        ("slim", run / "slim/layers.gpkg", [*own, *(f"{level}_numbers" for level in own)]),
    ):
        for layer in layers:
            about, table = pyogrio.read_arrow(file, layer=layer, batch_size=_ROWS_AT_ONCE)
            keys = ("geometry_name", "geometry_type", "crs") if about["geometry_type"] else ()
            shape, to = {key: about[key] for key in keys}, copy / f"{name}.gpkg"
            timed(name, pyogrio.write_arrow, table, to, layer=layer, **shape)
    codes = csv.ConvertOptions(column_types=dict.fromkeys(("area", "parent"), "string"))
    for name in ("tables", "slim"):
        for file in (run / name).glob("*.csv"):
            table = csv.read_csv(file, convert_options=codes)
            timed(name, csv.write_csv, table, copy / f"{name}-{file.name}")
    people = cube["population"].values
    for number, file in enumerate([*run.glob("*.*"), *run.glob("[bip]*/*")]):
        to = copy / f"{number}-{file.name}"
        if file.suffix == ".parquet":
            timed("the rest", parquet.write_table, parquet.read_table(file), to, compression="zstd")
        elif file.name.startswith("sums-"):
            timed("the rest", popcube.save_cube, popcube.open_cube(file).compute(), to)
        elif file.name.startswith("people-"):
            blocks = (people[start : start + 4096] for start in range(0, len(people), 4096))
            timed("the rest", write_areas, to, blocks)
        elif file.is_file() and file.suffix != ".gpkg":
            timed("the rest", to.write_bytes, file.read_bytes())
    shutil.rmtree(copy)
    return seconds
