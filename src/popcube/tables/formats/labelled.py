"""Stata and SPSS files, whose variables and values carry labels."""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from popcube.errors import InputError
from popcube.tables.captions import role_of
from popcube.tables.grid import limits
from popcube.tables.reading import option


def is_labelled(data: bytes) -> bool:
    """Whether a file starts as those of Stata or SPSS do."""
    is_old_stata = len(data) > 109 and 104 <= data[0] <= 115 and data[1:4] in (b"\1\1\0", b"\2\1\0")
    return is_old_stata or data.startswith((b"<stata_dta>", b"$FL2", b"$FL3"))


def read_labelled(data: bytes, encoding: str | None) -> pd.DataFrame:
    """The file's table, with labels in place of codes."""
    import pyreadstat

    read = pyreadstat.read_sav if data.startswith(b"$FL") else pyreadstat.read_dta
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        path.write_bytes(data)
        try:
            about = read(str(path), metadataonly=True, encoding=encoding)[1]
            limits.check_shape(about.number_rows or 0, about.number_columns or 0, len(data))
            frame, about = read(str(path), encoding=encoding, user_missing=True)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            fix = f"Save it again, or give {option('encoding', 'NAME')}"
            raise InputError(f"the Stata or SPSS file cannot be read ({error})", fix=fix) from None
    for name in frame:
        is_missing = frame[name].isin(about.missing_user_values.get(name, []))
        spans: Any = about.missing_ranges.get(name, [])
        for span in spans:
            is_missing |= frame[name].between(span["lo"], span["hi"])
        # People whose area is declared missing are still people: they make an area of their own.
        roles = {role_of(name), role_of(about.column_names_to_labels[name] or "")}
        is_place = not roles.isdisjoint(("area", "name", "parent", "place"))
        labels = about.variable_value_labels.get(name, {})
        if is_missing.any() and is_place:
            labels = {
                code: f"Unknown ({code})" for code in frame[name][is_missing].unique()
            } | labels
        elif is_missing.any():
            frame[name] = frame[name].mask(is_missing).infer_objects()
        if labels:
            frame[name] = _with_labels(frame[name], labels)
    headers = {
        name: f"{name}: {label}"
        for name, label in about.column_names_to_labels.items()
        if label and not role_of(name) and label.lower() != name.lower()
    }
    return frame.rename(columns=headers)


def _with_labels(column: pd.Series, labels: dict[float | int, str]) -> pd.Series:
    """Codes that share a label keep their codes, so that two districts are not made one."""
    codes = column.dropna().unique()
    is_shared = len(set(labels.values())) < len(labels)
    plain = {code: str(code).removesuffix(".0") for code in codes}
    texts = {
        code: f"{text} {labels[code]}" if is_shared else labels[code]
        for code, text in plain.items()
        if code in labels
    }
    return column.map(plain | texts)
