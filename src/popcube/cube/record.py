"""What a cube says of itself: steps taken, checks passed, warnings, inputs and credits.

Each is a list in the cube's attributes, so it is stored with the cube and shown in the report.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from popcube.errors import file_of


@dataclass
class Notes:
    """Entries gathered before there is a cube to record them in."""

    steps: list[str] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def record(
    cube: xr.Dataset,
    *,
    steps: Iterable[str] = (),
    checks: Iterable[str] = (),
    warnings: Iterable[str] = (),
    credits: Iterable[str] = (),
    inputs: Iterable[Mapping[str, str]] = (),
) -> xr.Dataset:
    """A copy of ``cube`` with entries added. Sentences are plain text, written for the report."""
    added: dict[str, Iterable[Any]] = {
        "steps": steps,
        "checks": checks,
        "warnings": warnings,
        "credits": credits,
        "inputs": inputs,
    }
    attrs = {}
    for kind, entries in added.items():
        kept = list(cube.attrs.get(kind, []))
        for entry in entries:
            if kind == "steps" or entry not in kept:
                kept.append(entry)
        attrs[kind] = kept
    return cube.assign_attrs(attrs)


def fingerprint(path: str | Path) -> dict[str, str]:
    """An entry for ``inputs``: a file's name, without its folder, and its SHA-256."""
    with Path(path).open("rb") as file:
        return {"file": Path(path).name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def fingerprints(*sources: Any) -> list[dict[str, str]]:
    """Entries for ``inputs``, of those sources that are files."""
    return [fingerprint(file) for file in map(file_of, sources) if file and Path(file).is_file()]


def with_input(cube: xr.Dataset, source: Any) -> xr.Dataset:
    """Record a source's checksum, if it is a file."""
    return record(cube, inputs=fingerprints(source))


def source_name(source: Any) -> str:
    """What a record calls a table: its file's name, without the folder."""
    return Path(source).name if file_of(source) else "the table given"
