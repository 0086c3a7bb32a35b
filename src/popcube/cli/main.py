"""The ``popcube`` command."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Annotated, Any

import typer

from popcube import __version__, progress
from popcube.cli.advice import for_command
from popcube.cli.printing import say, wording
from popcube.errors import InputError, PopcubeWarning

# Each is the function `command` of the module of that name.
COMMANDS = (
    "demo",
    "example",
    "run",
    "ingest",
    "check",
    "project",
    "backtest",
    "export",
    "serve",
    "publish",
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name in COMMANDS:
    app.command(_name)(import_module(f"popcube.cli.{_name}").command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"popcube {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Population projections by age and sex for every small area at once."""
    context.with_resource(progress.shown())
    commands = getattr(context.command, "commands", {})
    wording.set(partial(for_command, name=str(context.invoked_subcommand), commands=commands))


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input and failed reads or writes exit with 2 and one message."""
    _print_any_character()
    # Between small products, the idle threads of NumPy's BLAS would spin on Dask's cores.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    try:
        with _plain_warnings(), _rare_collections():
            app(arguments, prog_name="popcube")
    except InputError as error:
        _fail(error)
    except OSError as error:
        cause = error.strerror or str(error)
        _fail(InputError(cause, file=error.filename, fix="Check the path, its rights and the disk"))
    except MemoryError:
        fix = (
            "Close other programs, ask for fewer years or areas, "
            "or compute one block at a time with --scheduler threads:1"
        )
        _fail(InputError("there is not enough memory; any previous output is unchanged", fix=fix))


def _print_any_character() -> None:
    """Windows gives redirected output a code page, such as cp1252, that lacks many letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Imports and polygons make many objects that stay; Python would search them all too often."""
    usual = gc.get_threshold()
    gc.set_threshold(50_000, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print popcube's warnings as sentences, with no line of source code."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, PopcubeWarning):
            say(f"warning: {message}")
        else:
            usual(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("default", PopcubeWarning)
        warnings.showwarning = show
        yield


def _fail(error: InputError) -> None:
    say(f"error: {error}")
    sys.exit(2)
