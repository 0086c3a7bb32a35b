"""A level's CSV in a run's folder: the cube's own areas, in every scenario."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import xarray as xr

from popcube.exports.about import about_cube
from popcube.exports.background import in_background
from popcube.exports.sheets import write_csv
from popcube.exports.slim import main_figures
from popcube.exports.tables import column_of, label_arrays, refuse_clash, yearly_columns
from popcube.exports.views import Measure, View

AddRows = Callable[[str, View, list[Measure]], None]  # of a scenario


@contextmanager
def yearly_table(
    path: Path, cube: xr.Dataset, samples: Sequence[list[Measure]], left_out: set[str]
) -> Iterator[AddRows]:
    """A row for each area and year. ``samples`` are each scenario's measures, which may differ."""
    names = dict.fromkeys(m.name for found in samples for m in found if m.name not in left_out)
    years = cube["year"].values

    def add(scenario: str, block: View, found: list[Measure]) -> None:
        columns = yearly_columns([measure for measure in found if measure.name in names], years)
        labels = _labels(scenario if len(samples) > 1 else None, block)
        refuse_clash(labels, columns)
        rows = np.repeat(np.arange(len(block.labels)), len(years))
        repeated = {name: texts.take(rows) for name, texts in labels.items()}
        put(_table(repeated, ["year", *names], columns))

    with in_background(partial(write_csv, path=path, about=about_cube(cube))) as put:
        yield add


@contextmanager
def slim_table(
    path: Path, cubes: Sequence[xr.Dataset], samples: Sequence[list[Measure]]
) -> Iterator[AddRows]:
    """A row of main figures for each area, in the form of CSV that Excel reads rightly."""
    figures = (main_figures(found, cube) for found, cube in zip(samples, cubes, strict=True))
    names = list(dict.fromkeys(figure.name for each in figures for figure in each))

    def add(scenario: str, block: View, found: list[Measure]) -> None:
        columns = {
            figure.name: column_of(figure.values.round(2))
            for figure in main_figures(found, block.cube)
        }
        put(_table(_labels(scenario if len(samples) > 1 else None, block), names, columns))

    about = about_cube(cubes[0])
    with in_background(partial(write_csv, path=path, about=about, excel=True)) as put:
        yield add


def _labels(scenario: str | None, block: View) -> dict[str, pa.Array]:
    first = {"scenario": pa.repeat(scenario, len(block.labels))} if scenario else {}
    return first | label_arrays(block.labels)


def _table(labels: dict[str, pa.Array], names: list[str], found: dict[str, pa.Array]) -> pa.Table:
    absent = pa.nulls(len(labels["area"]), pa.float64())
    return pa.table(labels | {name: found.get(name, absent) for name in names})
