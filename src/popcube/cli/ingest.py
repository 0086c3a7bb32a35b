"""``popcube ingest``."""

from typing import Annotated, Any

import typer

from popcube.cli.printing import say, say_record
from popcube.cli.reading_flags import with_reading_flags


@with_reading_flags
def command(
    tables: Annotated[
        list[str],
        typer.Argument(
            metavar="TABLE...", help="CSV, TSV, gzip, xlsx, xls, ods, Parquet or a GIS layer."
        ),
    ],
    out: Annotated[
        str | None,
        typer.Option("--out", "-o", metavar="CUBE.zarr", help="Without it, only read and report."),
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Read census tables, as their office published them, into a cube.

    The layout is recognised, and what was understood is printed. Most tables need no option but
    --year; where one is ambiguous, the message names the option that settles it. The options from
    --year to --keep may be repeated.
    """
    from popcube.api.ingest import ingest

    cube = ingest(tables, out, **reading)
    say_record({"steps": cube.attrs["steps"]})
    for check in cube.attrs["checks"]:
        say(f"checked: {check}")
    say_record({"warnings": cube.attrs["warnings"]})
    say(f"Wrote {out}." if out else "Nothing was written: give -o CUBE.zarr to save the cube.")
