"""The table reader's options as flags, for every command that reads census tables."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from popcube.errors import InputError

Several = list[str] | None

# Each option of tables.reading.Options: its flag, the flag's type, its value's form, and its help.
FLAGS: dict[str, tuple[str, Any, str, str]] = {
    "year": ("year", Several, "YEAR", "The year of each table that names none; or years to keep."),
    "date": ("date", Several, "YYYY-MM-DD", "A year's census date."),
    "sex": ("sex", Several, "SEX", "The sex of each table that names none; or the one to keep."),
    "recipe": ("recipe", str | None, "FILE.toml", "Read the table as this recipe says."),
    "expect_total": ("expect-total", str | None, "N", "Refuse any other number of people."),
    "sheet": ("sheet", Several, "NAME", "A sheet or GIS layer to read."),
    "header": ("header", str | None, "ROW,...", "The header's row numbers."),
    "rows": ("rows", str | None, "FIRST:LAST", "The rows that hold the data."),
    "columns": ("column", Several, "ROLE=HEADER", "A column's role, as area=Wilaya or age=B."),
    "labels": ("label", Several, "[HEADER:]TEXT=MEANING", "What a label means, as Gizonak=male."),
    "where": ("where", Several, "HEADER=LABEL", "Read only the rows with this label."),
    "sum_over": ("sum-over", Several, "HEADER", "Add up the categories in this column."),
    "ignore": ("ignore", Several, "LABEL", "Leave out rows or columns with this label."),
    "keep": ("keep", Several, "LABEL", "This is an area, and no total."),
    "split": ("split", str | None, "HEADER", "Make each part, as urban and rural, an area."),
    "level": ("level", str | None, "N|NAME", "The level of areas to keep; 1 is the highest."),
    "records": ("records", bool, "", "Each row is one person."),
    "levels": ("levels", str | None, "NAME,...", "Names for the levels of areas, lowest first."),
    "missing": ("missing", str | None, "refuse|zero|drop", "What to do with missing counts."),
    "duplicates": ("duplicates", str | None, "refuse|sum|first", "Counts that are given twice."),
    "totals": ("totals", str | None, "check|warn", "warn accepts totals far from their parts."),
    "scale": ("scale", float | None, "FACTOR", "1000 for a table in thousands."),
    "decimal": ("decimal", str | None, ".|,", "The decimal mark."),
    "separator": ("separator", str | None, "SIGN", "What stands between cells, or the word tab."),
    "encoding": ("encoding", str | None, "NAME", "The text encoding, such as cp1251."),
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter ``reading`` by the reader's flags.

    ``reading`` then receives the options that were given, as keywords for ``popcube.ingest``. A
    parameter of the command's own keeps its flag.
    """
    own = inspect.signature(command)
    kept = [parameter for name, parameter in own.parameters.items() if name != "reading"]
    keys = [key for key in FLAGS if key not in own.parameters]

    @wraps(command)
    def run(**given: Any) -> None:
        values = {key: given.pop(key) for key in keys}
        command(**given, reading={key: _value(key, x) for key, x in values.items() if _is_given(x)})

    parameters = [*kept, *map(_parameter, keys)]
    run.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and value != []


def _parameter(key: str) -> inspect.Parameter:
    flag, kind, form, text = FLAGS[key]
    described = typer.Option(f"--{flag}", metavar=form, help=text, show_default=False)
    return inspect.Parameter(
        key,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind, described],
    )


def _value(key: str, given: Any) -> Any:
    if key == "year":
        from popcube.cube.time import parse_years

        return [year for text in given for part in text.split(",") for year in parse_years(part)]
    if key == "expect_total":
        return re.sub(r"[,_ ](?=\d{3})", "", given)
    if key in ("levels", "header"):
        return [name.strip() for name in given.split(",")]
    return _pairs(key, given) if key in ("columns", "labels", "where") else given


def _pairs(key: str, given: list[str]) -> dict[str, str]:
    flag, _, form, _ = FLAGS[key]
    pairs: dict[str, str] = {}
    for text in given:
        name, equals, value = text.rpartition("=") if key == "labels" else text.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{text!r} lacks a name and =", place=f"--{flag}", fix=f"Write {form}")
        if pairs.setdefault(name.strip(), value.strip()) != value.strip():
            raise InputError(f"{name!r} is given twice", place=f"--{flag}", fix="Give it once")
    return pairs
