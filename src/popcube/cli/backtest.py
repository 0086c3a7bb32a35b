"""``popcube backtest``."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from popcube.cli.printing import say, say_record
from popcube.cli.settings import SettingsOption, parse_settings

if TYPE_CHECKING:
    from popcube.evaluation.results import Backtest
    from popcube.report.backtest_tables import TextTable

_BREAKDOWNS = ("size", "age", "sex", "date", "area")


def command(
    census: Annotated[
        str, typer.Argument(metavar="INPUT", help="A table or a cube with two dates or more.")
    ],
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[:KEY=VALUE,...]",
            help="A method, with any options of its own; may be repeated. Default: every method "
            "that needs nothing but the censuses.",
        ),
    ] = None,
    years: Annotated[
        str | None, typer.Option("--years", metavar="YEARS", help="Use only these dates.")
    ] = None,
    launch: Annotated[
        int | None,
        typer.Option(metavar="YEAR", help="The last date that the methods see."),
    ] = None,
    rolling: Annotated[
        bool, typer.Option("--rolling", help="Also hold out each earlier date in turn.")
    ] = False,
    level: Annotated[
        str | None, typer.Option("--level", metavar="LEVEL", help="Sum to this level first.")
    ] = None,
    true_totals: Annotated[
        str | None,
        typer.Option(
            metavar="LEVEL",
            help="Give the methods the held-out totals of this level, or `total`, as controls.",
        ),
    ] = None,
    by_age: Annotated[
        bool, typer.Option("--by-age", help="Give those true totals by sex and age.")
    ] = False,
    country: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Let every method follow the UN's projection."),
    ] = None,
    min_population: Annotated[
        float, typer.Option(min=0, metavar="N", help="Leave smaller areas out of the means.")
    ] = 100,
    settings: SettingsOption = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHAT",
            help=f"Also print errors by: {', '.join(_BREAKDOWNS)}. JSON has all but area anyway.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="PAGE.html", help="Write a page of plots.")
    ] = None,
    boundaries: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Polygons, for error maps on the page.")
    ] = None,
) -> None:
    """Hold out the last date, forecast it by each method, and rank the methods."""
    from popcube.api.backtest import backtest
    from popcube.errors import InputError, choose_from

    for what in set(by or ()) - set(_BREAKDOWNS):
        fix = choose_from(what, _BREAKDOWNS)
        raise InputError(f"errors cannot be given by {what!r}", place="--by", fix=fix)
    flags: dict[str, Any] = {
        "years": years,
        "launch": launch,
        "rolling": rolling,
        "level": level,
        "true_totals": true_totals,
        "by_age": by_age,
        "min_population": min_population,
        "boundaries": boundaries,
    }
    options = parse_settings(settings, reserved=("census", "method", "methods", "out", *flags))
    if country is not None:
        options = {"un": "growth", **options, "country": country}
    methods = {label: _with_options(label) for label in method or ()}
    found = backtest(census, out, methods=methods, **flags, **options)
    say_record(found.cube.attrs)
    if "notice" in found.cube.attrs:
        say(found.cube.attrs["notice"])
    for label, reason in found.skipped.items() if as_json else ():
        say(f"warning: {label} could not run: {reason}")
    if as_json:
        print(json.dumps(found.to_dict(by_area="area" in (by or ())), allow_nan=False))
    else:
        print("\n".join(_lines(found, by or [])))
    if out is not None:
        say(f"Wrote {out}")


def _with_options(label: str) -> dict[str, Any]:
    """A method as the user wrote it.

    >>> _with_options("hamilton-perry:change=mixed,atypical=['a','b']")
    {'change': 'mixed', 'atypical': ['a', 'b'], 'method': 'hamilton-perry'}
    """
    name, _, settings = label.partition(":")
    parts = re.split(r",\s*(?=[\w-]+=)", settings) if settings else []
    return {**parse_settings(parts), "method": name}


def _lines(found: "Backtest", by: list[str]) -> list[str]:
    from popcube.report import backtest_tables as tables

    lines = [found.describe(), found.notes[0], "", *_aligned(tables.ranking(found))]
    more = [tables.breakdown(found, what) for what in by] + tables.posteriors(found)
    for table in more:
        lines += ["", table.title, *_aligned(table)]
    lines += ["", tables.KEY, *found.notes[1:]]
    for why in dict.fromkeys(found.skipped.values()):
        labels = ", ".join(label for label, own in found.skipped.items() if own == why)
        lines.append(f"{labels} could not run: {why}")
    return lines


def _aligned(table: "TextTable") -> list[str]:
    from rich.cells import cell_len  # some scripts take two columns a letter

    rows = [table.headings, *table.rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return cell + space if column in table.text else space + cell

    return ["  ".join(padded(*each) for each in enumerate(row)).rstrip() for row in rows]
