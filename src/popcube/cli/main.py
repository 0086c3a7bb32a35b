"""The ``popcube`` command."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from popcube import __version__, progress
from popcube.errors import InputError

# Each is the function `command` of the module of that name.
COMMANDS = ("demo", "run", "ingest", "check", "project", "backtest", "export", "serve")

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


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input and failed reads or writes exit with 2 and one message."""
    try:
        app(arguments, prog_name="popcube")
    except InputError as error:
        _fail(error)
    except OSError as error:
        cause = error.strerror or str(error)
        _fail(InputError(cause, file=error.filename, fix="Check the path, its rights and the disk"))


def _fail(error: InputError) -> None:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)
