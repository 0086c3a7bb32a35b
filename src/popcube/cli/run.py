"""``popcube run``."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from popcube.cli.printing import say, say_record
from popcube.cli.reading_flags import with_reading_flags
from popcube.cli.scheduler import SchedulerOption

OutOption = Annotated[
    Path | None,
    typer.Option("--out", "-o", metavar="DIR", help="The run's folder.  [default: out/NAME]"),
]
_SOURCES = (
    "Census tables; or a catalog, which is a TOML file or one of "
    "demo, kenya, kenya-methods, kenya-hiv, kenya-wra and morocco."
)


def _option(form: str, text: str) -> Any:
    return typer.Option(metavar=form, help=text, show_default=False)


@with_reading_flags
def command(
    sources: Annotated[list[str], typer.Argument(metavar="TABLE... | CATALOG", help=_SOURCES)],
    out: OutOption = None,
    boundaries: Annotated[Path | None, _option("FILE", "The areas' polygons.")] = None,
    key: Annotated[str | None, _option("COLUMN", "The polygons' column of codes or names.")] = None,
    surface: Annotated[Path | None, _option("FILE", "Where people live within the areas.")] = None,
    controls: Annotated[
        list[Path] | None, _option("TABLE", "Official figures that the areas must add up to.")
    ] = None,
    years: Annotated[
        str | None, _option("FIRST:LAST[:STEP]", "The years to project.  [default: about twenty]")
    ] = None,
    method: Annotated[str | None, _option("NAME", "The method.  [default: auto]")] = None,
    title: Annotated[str | None, _option("TEXT", "The heading of the report and the map.")] = None,
    scheduler: SchedulerOption = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Go from census tables, or from a catalog, to a cube, map layers and a report.

    Tables are read, checked, projected with intervals and joined to their polygons. The run's
    folder then holds the catalog that did this, to edit and run again.
    """
    chosen = {"boundaries": boundaries, "key": key, "surface": surface, "years": years}
    named = {"controls": controls or None, "method": method, "title": title}
    run_and_say(sources, out, scheduler, **chosen, **named, **reading)


def run_and_say(
    sources: list[str], out: Path | None, scheduler: str | None, **options: Any
) -> None:
    """Make a run, print its main figures, and say what to open next."""
    from popcube.api.run import Run, run
    from popcube.store.scheduler import scheduler as running_on

    with running_on(scheduler):
        done = Run(run(sources, out=out, **options))
    say_record({"warnings": done["warnings"]})
    print(*filter(None, [done["title"], done["notice"], done.headline(), done["caveat"]]), sep="\n")
    folder = done["folder"]
    say(f"Wrote {folder}: {', '.join(done['files'])}")
    say(f"Read {folder / 'report.html'}, or open the map:")
    say(f"  popcube serve {shlex.quote(folder.as_posix())} --open")
    if "map.qgs" in done["files"]:
        say(f"In QGIS, open {folder / 'map.qgs'}.")
