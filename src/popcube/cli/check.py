"""``popcube check``."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from popcube.cli.printing import say, say_record
from popcube.cli.reading_flags import with_reading_flags

if TYPE_CHECKING:
    from popcube.quality.assessment import Assessment


@with_reading_flags
def command(
    source: Annotated[
        str, typer.Argument(metavar="INPUT", help="A census table, a cube, or a run's folder.")
    ],
    year: Annotated[
        int | None, typer.Option(help="One census of several, or the year of a table with none.")
    ] = None,
    level: Annotated[
        str | None, typer.Option(help="Check a higher level, or `total`. Default: the lowest.")
    ] = None,
    top: Annotated[int, typer.Option(min=0, help="How many areas to print; 0 for all.")] = 15,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print every area's indices and findings as JSON.")
    ] = False,
    out: Annotated[Path, typer.Option("--out", "-o", help="The page with plots.")] = Path(
        "check.html"
    ),
    page: Annotated[bool, typer.Option(help="Write the page.")] = True,
    *,
    reading: dict[str, Any],
) -> None:
    """Judge the quality of a census, and list the worst areas first.

    A table is read as by `popcube ingest`, and takes the same flags.
    """
    from popcube.api.check import check

    assessment = check(source, out if page else None, level=level, year=year, **reading)
    attrs = assessment.cube.attrs
    say_record(attrs)
    if "notice" in attrs:
        say(attrs["notice"])
    if as_json:
        print(json.dumps(assessment.to_dict()))
    else:
        print("\n".join(_lines(assessment, top or None)))
    if page:
        say(f"Wrote {out}")


def _lines(assessment: "Assessment", top: int | None) -> list[str]:
    from popcube.report.check_tables import index_rows, worst_areas

    lines = [assessment.summary(), ""]
    for rank, area in enumerate(worst_areas(assessment, top), 1):
        lines.append(f"{rank:>2}. {area.title}")
        lines += [f"    {year}  {finding}" for year, finding in area.findings]
    if top and (rest := len(assessment.flagged) - top) > 0:
        lines.append(f"    ... and {rest:,} more; --top 0 prints all.")
    headings, rows = index_rows(assessment, top, brief=True)
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    lines += [""] * bool(assessment.flagged)
    for name, *cells in (headings, *rows):
        aligned = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        lines.append("  ".join([name.ljust(widths[0]), *aligned]).rstrip())
    return lines + (["", *assessment.notes] if assessment.notes else [])
