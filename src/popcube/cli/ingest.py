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
            metavar="TABLE...",
            help="CSV, Excel, Parquet, PC-Axis, JSON-stat, Stata, SPSS or a GIS layer.",
        ),
    ],
    out: Annotated[
        str | None,
        typer.Option("--out", "-o", metavar="CUBE.zarr", help="Without it, only read and report."),
    ] = None,
    save_recipe: Annotated[
        str | None,
        typer.Option(metavar="FILE.toml", help="Write how the table is read, also on a refusal."),
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Read census tables, as their office published them, into a cube.

    The layout is guessed, and the table's corner is printed with each column's role. Most tables
    need no option but --year. To correct the guess, give flags, or edit what --save-recipe writes
    and give it back with --recipe. Flags for years, sheets, columns and labels may be repeated.
    """
    from popcube.api.ingest import ingest

    cube = ingest(tables, out, save_recipe=save_recipe, show=True, **reading)
    say_record({"steps": cube.attrs["steps"]})
    for check in cube.attrs["checks"]:
        say(f"checked: {check}")
    say_record({"warnings": cube.attrs["warnings"]})
    say(f"Wrote {out}." if out else "Nothing was written: give -o CUBE.zarr to save the cube.")
