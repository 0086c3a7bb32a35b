"""``popcube ingest``."""

from typing import Annotated, Any

import typer

from popcube.cli.printing import say, say_record
from popcube.errors import InputError

Several = list[str] | None


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(f"--{name}", metavar=metavar, help=text, show_default=False)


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
    year: Annotated[
        Several, _flag("year", "YEAR", "The year of each table that names none; or years to keep.")
    ] = None,
    date: Annotated[Several, _flag("date", "YYYY-MM-DD", "A year's census date.")] = None,
    sex: Annotated[
        Several, _flag("sex", "SEX", "The sex of each table that names none; or the one to keep.")
    ] = None,
    sheet: Annotated[Several, _flag("sheet", "NAME", "A sheet or GIS layer to read.")] = None,
    columns: Annotated[
        Several,
        _flag("column", "ROLE=HEADER", "ROLE: area, name, parent, year, sex, age or population."),
    ] = None,
    labels: Annotated[
        Several, _flag("label", "[HEADER:]TEXT=MEANING", "What a label means, as Karlar=male.")
    ] = None,
    where: Annotated[
        Several, _flag("where", "HEADER=LABEL", "Read only the rows with this label.")
    ] = None,
    sum_over: Annotated[
        Several, _flag("sum-over", "HEADER", "Add up the categories in this column.")
    ] = None,
    ignore: Annotated[
        Several, _flag("ignore", "LABEL", "Leave out rows or columns with this label.")
    ] = None,
    keep: Annotated[Several, _flag("keep", "LABEL", "This is an area, and no total.")] = None,
    levels: Annotated[
        str | None, _flag("levels", "NAME,...", "Names for the levels of areas, lowest first.")
    ] = None,
    missing: Annotated[
        str | None, _flag("missing", "refuse|zero|drop", "Missing counts; drop removes the area.")
    ] = None,
    duplicates: Annotated[
        str | None, _flag("duplicates", "refuse|sum|first", "Counts that are given twice.")
    ] = None,
    totals: Annotated[
        str | None, _flag("totals", "check|warn", "warn accepts totals far from their parts.")
    ] = None,
    scale: Annotated[
        float | None, _flag("scale", "FACTOR", "1000 for a table in thousands.")
    ] = None,
    decimal: Annotated[str | None, _flag("decimal", ".|,", "The decimal mark.")] = None,
    separator: Annotated[
        str | None, _flag("separator", "SIGN", "What stands between cells, or the word tab.")
    ] = None,
    encoding: Annotated[
        str | None, _flag("encoding", "NAME", "The text encoding, such as cp1251.")
    ] = None,
) -> None:
    """Read census tables, as their office published them, into a cube.

    The layout is recognised, and what was understood is printed. Most tables need no option but
    --year; where one is ambiguous, the message names the option that settles it. The options from
    --year to --keep may be repeated.
    """
    from popcube.api.ingest import ingest
    from popcube.cube.time import parse_years

    cube = ingest(
        tables,
        out,
        year=[one for given in year for part in given.split(",") for one in parse_years(part)]
        if year
        else None,
        date=date or None,
        sex=sex or None,
        sheet=sheet or None,
        columns=_pairs(columns, "--column", "ROLE=HEADER"),
        labels=_pairs(labels, "--label", "TEXT=MEANING", from_right=True),
        where=_pairs(where, "--where", "HEADER=LABEL"),
        sum_over=sum_over or None,
        ignore=ignore or None,
        keep=keep or None,
        levels=[name.strip() for name in levels.split(",")] if levels else None,
        missing=missing,
        duplicates=duplicates,
        totals=totals,
        scale=scale,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
    )
    say_record({"steps": cube.attrs["steps"]})
    for check in cube.attrs["checks"]:
        say(f"checked: {check}")
    say_record({"warnings": cube.attrs["warnings"]})
    say(f"Wrote {out}." if out else "Nothing was written: give -o CUBE.zarr to save the cube.")


def _pairs(
    given: Several, flag: str, form: str, *, from_right: bool = False
) -> dict[str, str] | None:
    pairs: dict[str, str] = {}
    for text in given or []:
        key, equals, value = text.rpartition("=") if from_right else text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{text!r} lacks a name and =", place=flag, fix=f"Write {form}")
        if pairs.setdefault(key.strip(), value.strip()) != value.strip():
            raise InputError(f"{key!r} is given twice", place=flag, fix="Give it once")
    return pairs or None
