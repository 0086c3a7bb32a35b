"""The ``--scheduler`` option, shared by the commands that compute."""

from typing import Annotated

import typer

SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="WHERE",
        help="threads[:N] (the default), local[:N] for worker processes, or a Dask scheduler's "
        "address.",
        show_default=False,
    ),
]
