"""Leave links.csv and crosswalk.csv in a run's folder, to be read, corrected and given back.

They are written after the folder is in place, so later runs carry them over as the user's own.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from popcube.cube.record import fingerprint
from popcube.errors import file_of, warn
from popcube.store.replace import local_path, replacing_file

LINKS, CROSSWALK = "links.csv", "crosswalk.csv"
_CHECKSUMS = ".popcube-tables"  # of the tables as they were written, by which edits are known


def leave_review_tables(tables: Mapping[str, tuple[pd.DataFrame, Any]], out: Path) -> None:
    """Write each table under its name, unless that file is the one that the user gave for it."""
    folder = local_path(out)
    try:
        checksums = dict(json.loads((folder / _CHECKSUMS).read_bytes()))
    except (OSError, ValueError, TypeError):
        checksums = {}
    for name, (table, given) in tables.items():
        file = folder / name
        if file_of(given) and local_path(given) == file.resolve():
            continue
        if file.exists() and fingerprint(file)["sha256"] != checksums.get(name):
            _keep_beside(file)
        _write(table, file)
        checksums[name] = fingerprint(file)["sha256"]
    if tables:
        with replacing_file(folder / _CHECKSUMS) as new:
            new.write_text(json.dumps(checksums), encoding="utf-8")


def _keep_beside(file: Path) -> None:
    yours = file
    while yours.exists():
        yours = yours.with_name(f"{yours.stem}.yours.csv")
    file.rename(yours)
    warn(
        f"{file} had been edited, and this run did not use it. It is kept as {yours.name}: give "
        f"that with --{file.stem} to use it."
    )


def _write(table: pd.DataFrame, file: Path) -> None:
    # An apostrophe keeps a spreadsheet from running a name as a formula. The matcher ignores it.
    text = table.replace(r"^([=+\-@\t\r])", r"'\1", regex=True).to_csv(index=False)
    with replacing_file(file) as new:
        # Excel reads UTF-8 only after a byte order mark.
        new.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")
