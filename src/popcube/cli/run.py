"""``popcube run``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from popcube.cli.printing import say, say_record
from popcube.cli.scheduler import SchedulerOption

OutOption = Annotated[
    Path | None,
    typer.Option("--out", "-o", metavar="DIR", help="The run's folder.  [default: out/NAME]"),
]


def command(
    catalog: Annotated[
        str,
        typer.Argument(
            metavar="CATALOG",
            help="A TOML file, or built in: demo, kenya, kenya-hiv, kenya-wra, morocco.",
        ),
    ],
    out: OutOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Run a catalog: from its censuses to a cube, map layers and a report."""
    from popcube.api.run import run
    from popcube.store.scheduler import scheduler as running_on

    with running_on(scheduler):
        summary = run(catalog, out=out)
    say_record({"warnings": summary["warnings"]})
    (first, before), *_, (last, after) = summary["totals"].items()
    print(summary["title"])
    if summary["notice"]:
        print(summary["notice"])
    print(f"{summary['areas']:,} areas: {before:,.0f} people in {first}, {after:,.0f} in {last}.")
    say(f"Wrote {summary['folder']}: {', '.join(summary['files'])}")
    say(f"Read {summary['folder'] / 'report.html'}, or open the map:")
    say(f"  popcube serve {shlex.quote(str(summary['folder']))}")
