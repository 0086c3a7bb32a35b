"""``popcube serve``."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from popcube.cli.printing import say

BaseMapOption = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Picture tiles, with {z}/{x}/{y}, to show under the map."),
]
BaseMapCreditOption = Annotated[
    str | None, typer.Option(metavar="TEXT", help="The credit that their maker asks for.")
]


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run's folder, a folder of runs, or a cube.")
    ],
    port: Annotated[int, typer.Option(help="The port; 0 takes any free one.")] = 8000,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Anyone who can reach it can read all.")
    ] = "127.0.0.1",
    cors: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ORIGIN", help="Let pages of this origin, or *, read it; may be repeated."
        ),
    ] = None,
    url: Annotated[
        str | None, typer.Option(help="The public address, where a proxy stands in front.")
    ] = None,
    boundaries: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Polygons for a cube that is in no run.")
    ] = None,
    open_browser: Annotated[
        bool, typer.Option("--open", help="Open the map in the default browser.")
    ] = False,
    workers: Annotated[
        int, typer.Option(metavar="N", help="How many processes answer; at most one for each core.")
    ] = 1,
    access_log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Add a line for each request to this file; - is stdout."),
    ] = None,
    metrics: Annotated[
        bool, typer.Option("--metrics", help="Serve /metrics, for Prometheus.")
    ] = False,
    base_map: BaseMapOption = None,
    base_map_credit: BaseMapCreditOption = None,
) -> None:
    """Serve runs as a map, OGC API Features, vector tiles, tables and Zarr."""
    from popcube.api.serve import serve

    def announce(address: str) -> None:
        say(f"Serving {folder} at {address}")
        say("Open it in a browser, or add it to QGIS or ArcGIS as OGC API Features. Ctrl+C stops.")

    with suppress(KeyboardInterrupt):
        serve(
            folder,
            host=host,
            port=port,
            cors=cors or (),
            url=url,
            on_ready=announce,
            boundaries=boundaries,
            open_browser=open_browser,
            workers=workers,
            access_log=access_log,
            metrics=metrics,
            base_map=base_map,
            base_map_credit=base_map_credit,
        )
