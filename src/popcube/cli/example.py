"""``popcube example``."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from popcube.api.example import example_files
from popcube.cli.printing import say
from popcube.errors import InputError, listing


def command(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="The folder to copy them into.")
    ] = Path("example"),
) -> None:
    """Copy the tutorial's files: a fictional census, its boundaries, wards and clinics."""
    files = example_files()
    there = [file for file in files if (out / file.name).exists()]
    if changed := [f.name for f in there if (out / f.name).read_bytes() != f.read_bytes()]:
        cause = f"it holds another {listing(changed)}, which is not overwritten"
        raise InputError(cause, file=out, fix="Choose another folder with --out")
    out.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, out / file.name)
    say(f"Wrote {out}: {', '.join(file.name for file in files)}")
