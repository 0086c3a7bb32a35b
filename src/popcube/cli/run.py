"""``popcube run``."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from popcube.cli.memory import share_memory
from popcube.cli.printing import say, say_record
from popcube.cli.reading_flags import with_reading_flags
from popcube.cli.scheduler import SchedulerOption
from popcube.cli.settings import SettingsOption, parse_settings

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
    country: Annotated[
        str | None, _option("NAME", "Follow the UN's projection for this country.")
    ] = None,
    variant: Annotated[
        list[str] | None,
        _option("NAME", "The UN's low, medium or high; or all, as scenarios.  [default: medium]"),
    ] = None,
    un: Annotated[
        str | None,
        _option("growth|levels", "Grow as the UN does, or meet its figures.  [default: growth]"),
    ] = None,
    boundaries: Annotated[Path | None, _option("FILE", "The areas' polygons.")] = None,
    key: Annotated[str | None, _option("COLUMN", "The polygons' column of codes or names.")] = None,
    layer: Annotated[str | None, _option("NAME", "The polygons' layer.  [default: found]")] = None,
    crs: Annotated[str | None, _option("CRS", "Their system, if the file names none.")] = None,
    links: Annotated[
        Path | None, _option("FILE", "Which polygon is each area's, as in a run's links.csv.")
    ] = None,
    old_boundaries: Annotated[
        Path | None, _option("FILE", "The earlier census's polygons, where they differ.")
    ] = None,
    crosswalk: Annotated[
        Path | None, _option("FILE", "How the earlier census moves, as in a run's crosswalk.csv.")
    ] = None,
    surface: Annotated[Path | None, _option("FILE", "Where people live within the areas.")] = None,
    controls: Annotated[
        list[Path] | None, _option("TABLE", "Official figures that the areas must add up to.")
    ] = None,
    rates: Annotated[
        list[Path] | None, _option("TABLE", "Rates or counts of households, pupils and the like.")
    ] = None,
    years: Annotated[
        str | None, _option("FIRST:LAST[:STEP]", "The years to project.  [default: about twenty]")
    ] = None,
    method: Annotated[str | None, _option("NAME", "The method.  [default: auto]")] = None,
    settings: SettingsOption = None,
    title: Annotated[str | None, _option("TEXT", "The heading of the report and the map.")] = None,
    scheduler: SchedulerOption = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Go from census tables, or from a catalog, to a cube, map layers and a report.

    Tables are read, checked, projected with intervals and joined to their polygons. The run's
    folder then holds the catalog that did this, to edit and run again.
    """
    joining = {"boundaries": boundaries, "old_boundaries": old_boundaries, "surface": surface}
    linking = {"key": key, "layer": layer, "crs": crs, "links": links, "crosswalk": crosswalk}
    following = {"country": country, "variant": variant or None, "un": un}
    projecting = {"years": years, "method": method, "controls": controls or None}
    options = parse_settings(settings, reserved=projecting)
    flags = {**joining, **linking, **following, **projecting, **reading, "rates": rates or None}
    run_and_say(sources, out, scheduler, title=title, options=options, **flags)


def run_and_say(
    sources: list[str], out: Path | None, scheduler: str | None, **options: Any
) -> None:
    """Make a run, print its main figures, and say what to open next."""
    share_memory()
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
