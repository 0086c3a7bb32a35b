"""``popcube publish``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from popcube.cli.printing import say
from popcube.cli.serve import BaseMapCreditOption, BaseMapOption


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder that `run` wrote.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The site's folder.")],
    indicator: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="One more indicator, such as share:65+; may be repeated."
        ),
    ] = None,
    ages: Annotated[
        list[str] | None,
        typer.Option(metavar="RANGE", help="One more age range, such as 3-5; may be repeated."),
    ] = None,
    base_map: BaseMapOption = None,
    base_map_credit: BaseMapCreditOption = None,
) -> None:
    """Write a run's map, report and downloads as plain files for any web host."""
    from popcube.api.publish import publish

    site = publish(
        run,
        out,
        indicators=indicator or (),
        ages=ages or (),
        base_map=base_map,
        base_map_credit=base_map_credit,
    )
    sizes = [file.stat().st_size for file in site.expanduser().rglob("*") if file.is_file()]
    say(f"Wrote {site}: {len(sizes):,} files, {sum(sizes) / 1e6:,.1f} MB.")
    say("Copy it to any web host or bucket. To try it here, at http://127.0.0.1:8000/, run:")
    say(f"  python -m http.server --bind 127.0.0.1 --directory {shlex.quote(str(site))}")
