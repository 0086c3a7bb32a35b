"""``popcube run`` and ``popcube demo``."""

import json
from pathlib import Path
from typing import Any

from popcube.catalog.pipeline import run_catalog
from popcube.catalog.spec import load_catalog


def run(catalog: str | Path, *, out: str | Path | None = None) -> dict[str, Any]:
    """Run a catalog, built in or a TOML file, into the folder ``out`` (default ``out/NAME``).

    Returns what ``run.json`` holds, with the run's ``folder`` added.
    """
    loaded = load_catalog(catalog)
    folder = Path("out", loaded.file.stem) if out is None else Path(out)
    run_catalog(loaded, folder)
    return {**json.loads((folder / "run.json").read_bytes()), "folder": folder}


def demo(*, out: str | Path | None = None) -> dict[str, Any]:
    """Run the catalog ``demo``: a fictional country that needs no download."""
    return run("demo", out=out)
