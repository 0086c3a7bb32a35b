"""``popcube project``."""

from typing import Annotated

import typer

from popcube.cli.printing import say, say_record
from popcube.cli.scheduler import SchedulerOption
from popcube.cli.settings import SettingsOption, parse_settings
from popcube.methods.registry import METHODS, STRUCTURES


def command(
    census: Annotated[str, typer.Argument(metavar="INPUT", help="A table or a cube.")],
    method: Annotated[
        str,
        typer.Option(metavar="NAME", help=f"One of: {', '.join(METHODS)}; or an installed one."),
    ],
    years: Annotated[
        str, typer.Option("--years", metavar="YEARS", help="2030, 2025,2030 or 2020:2045[:5].")
    ],
    out: Annotated[str, typer.Option("--out", "-o", metavar="CUBE.zarr", help="Where to write.")],
    controls: Annotated[
        list[str] | None,
        typer.Option(metavar="TABLE", help="Figures that the areas must sum to; may be repeated."),
    ] = None,
    country: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Follow the UN's projection: a name or an ISO code."),
    ] = None,
    variant: Annotated[
        str | None, typer.Option(metavar="NAME", help="The UN's variant: low, medium or high.")
    ] = None,
    un: Annotated[
        str | None,
        typer.Option(metavar="WHAT", help="Follow the UN's growth (the default), or its levels."),
    ] = None,
    bridge: Annotated[
        int, typer.Option(metavar="YEARS", help="Phase in the controls' ages over so many years.")
    ] = 0,
    special: Annotated[
        list[str] | None,
        typer.Option(metavar="TABLE", help="Prisons, campuses and camps, to be held apart."),
    ] = None,
    limits: Annotated[
        list[str] | None,
        typer.Option(metavar="TABLE", help="Floors and ceilings on areas' totals or densities."),
    ] = None,
    additions: Annotated[
        list[str] | None,
        typer.Option(metavar="TABLE", help="People whom planned housing will bring."),
    ] = None,
    split: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Project parts apart: residence for urban and rural."),
    ] = None,
    totals: Annotated[
        str | None, typer.Option(metavar="NAME", help="Take area totals from another method.")
    ] = None,
    structure: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"Take sex and age from: {', '.join(STRUCTURES)}."),
    ] = None,
    fractional: Annotated[
        bool, typer.Option("--fractional", help="Do not round to whole persons.")
    ] = False,
    rounding: Annotated[
        str, typer.Option(metavar="NAME", help="controlled, or the Census Bureau's progressive.")
    ] = "controlled",
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Add 80% prediction intervals.")
    ] = False,
    controls_given: Annotated[
        bool,
        typer.Option("--controls-given", help="Add intervals that take the controls as certain."),
    ] = False,
    settings: SettingsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Project every area by age and sex, and write the cube."""
    from popcube.api.project import project
    from popcube.store.scheduler import scheduler as running_on

    flags = {
        "controls": controls,
        "bridge": bridge,
        "special": special,
        "limits": limits,
        "additions": additions,
        "split": split,
        "totals": totals,
        "structure": structure,
        "fractional": fractional,
        "rounding": rounding,
        "intervals": {"controls": "given"} if controls_given else intervals,
    }
    flags |= {"variant": variant, "un": un}
    if country is not None:  # without the flag, `--set country=NAME` gives a method the UN's rates
        flags |= {"country": country, "un": un or "growth"}
    options = parse_settings(settings, reserved=("census", "method", "years", "out", *flags))
    with running_on(scheduler):
        cube = project(census, method=method, years=years, out=out, **flags, **options)  # type: ignore[arg-type]
    say_record(cube.attrs)
    first, last = cube["year"].values[[0, -1]]
    say(f"Wrote {out}: {cube.sizes['area']:,} areas, {first} to {last}.")
