"""A layer of ``layers.gpkg``: every variable in every year, compared with the cube."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from popcube.cube.schema import TOTAL
from popcube.exports import layouts
from popcube.exports.background import in_background
from popcube.exports.columns import count_name
from popcube.exports.formats import geopackage
from popcube.exports.output import Output
from popcube.exports.run_levels import Level, Taker, taker


@contextmanager
def full_layer(
    drawn: Level, output: Output, country: xr.Dataset, checks: list[str]
) -> Iterator[Taker]:
    """Every variable in every year. Its rows are summed on their way, to compare with the cube."""
    summary, rows = drawn.summary, drawn.rows
    room = (
        geopackage.COLUMNS - rows.labels.num_columns - len(rows.remarks) - bool(output.about.caveat)
    )
    names = layouts.fitting(summary, drawn.in_full, room // summary.sizes["year"])
    table = layouts.wide(summary, rows, names, room)
    rest = table.left_out and f"{table.left_out} tables/{drawn.places.level}.csv has them all."
    sums = {name: 0.0 for name in _sums_of(country) if name in table.columns}

    def summed(block: pa.Table) -> pa.Table:
        sums.update({name: sums[name] + pc.sum(block[name], min_count=0).as_py() for name in sums})
        return block

    about = replace(output.about.adding(rest), columns=table.titles)
    output = output._replace(about=about, shaded=layouts.shaded_column(table.columns, ["density"]))
    with in_background(partial(geopackage.add_layer, output=output)) as put:
        yield taker(table, summed, put)
    compare(output.layer, sums, country)
    checks.append(
        f"The layer {output.layer} ({len(rows.empty):,} polygons) sums to the cube in all "
        f"{len(sums):,} of its age-sex cells and totals. {rest}".strip()
    )


def _sums_of(country: xr.Dataset) -> dict[str, float]:
    """The people in each column that a layer may have."""
    people = country["population"].isel(area=0)
    cells = people.to_series().items() if people.sizes["age"] > 1 else ()
    sums = {f"{count_name(None if s == TOTAL else s, a)}_{year}": n for (s, a, year), n in cells}
    return sums | {f"population_{y}": n for y, n in people.sum(["sex", "age"]).to_series().items()}


def compare(layer: str, sums: dict[str, float], country: xr.Dataset) -> None:
    """Stop the run if a column's sum is not the cube's: that would be popcube's own fault."""
    expected, slack = _sums_of(country), 1e-6 * (country["population"].dtype.kind == "f")
    same = np.isclose(list(sums.values()), [expected[name] for name in sums], slack, slack)
    if not same.all():
        raise RuntimeError(
            f"the layer {layer} differs from the cube in {list(sums)[same.argmin()]}"
        )
