"""Check the rows of a side table, and lay them out as an array.

Controls, rates, migrants and the figures of steps all come this way, so they share its errors.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from popcube.cube.ages import age_bounds, age_label
from popcube.errors import InputError
from popcube.tables.labels import parse_age, parse_sex


def refuse_rows(frame: pd.DataFrame, measure: str, bad: Any, cause: str, fix: str) -> None:
    """Raise for the first bad row, naming it by its own words. ``{}`` in ``cause`` is its value."""
    if np.any(bad):
        row = frame.iloc[int(np.argmax(bad))].replace("", None).dropna()
        words = {key: f"{word:g}" if isinstance(word, float) else word for key, word in row.items()}
        value = words.pop(measure, "blank")
        place = ", ".join(f"{key} {word}" for key, word in words.items())
        raise InputError(cause.format(value), place=place or None, fix=fix)


def counts_in(frame: pd.DataFrame, measure: str) -> np.ndarray:
    """A column of people, none of them missing or negative."""
    counts = pd.to_numeric(frame[measure], errors="coerce").to_numpy(np.float64)
    bad = ~(np.isfinite(counts) & (counts >= 0))
    refuse_rows(frame, measure, bad, "{} is not a count", "Give a number of 0 or more")
    return counts


def sexes_in(frame: pd.DataFrame, measure: str) -> pd.Series:
    """Each row's sex, as male or female."""
    refuse_rows(frame, measure, frame["sex"] == "", "the sex is blank", "Write male or female")
    return frame["sex"].map({word: parse_sex(word) for word in frame["sex"].unique()})


def ages_in(frame: pd.DataFrame, measure: str) -> pd.Series:
    """Each row's age group, as the cube would label it.

    Bare numbers with gaps between them are the first ages of groups, as life tables print them.

    >>> ages_in(pd.DataFrame({"age": ["0", "1", "5", "10", "15"]}), "rate").tolist()
    ['0', '1-4', '5-9', '10-14', '15-19']
    """
    refuse_rows(frame, measure, frame["age"] == "", "the age is blank", "Write 7, 5-9 or 80+")
    rows, words = pd.factorize(frame["age"])
    given = np.array([age_bounds(parse_age(word)) for word in words])
    bounds, group = np.unique(given, axis=0, return_inverse=True)
    gaps, bare = np.diff(bounds[:, 0]), bounds[:, 1] - bounds[:, 0] == 1
    if (
        len(gaps) > 1
        and bare[:-1].all()
        and (usual := np.median(gaps[len(gaps) // 2 :])) in (5, 10)
    ):
        bounds[bare, 1] = (bounds[:, 0] + np.append(np.minimum(gaps, usual), usual))[bare]
    groups = np.array([age_label(int(start), float(end)) for start, end in bounds], dtype=object)
    return pd.Series(groups[group.ravel()[rows]], frame.index, dtype=object)


def to_array(
    frame: pd.DataFrame, measure: str, positions: Sequence[np.ndarray], shape: Sequence[int]
) -> np.ndarray:
    """The column ``measure``, each row at its ``positions``, with NaN where no row lies."""
    values = np.full(shape, np.nan)
    cells = np.ravel_multi_index(tuple(positions), values.shape)
    refuse_rows(frame, measure, pd.Index(cells).duplicated(), "this is given twice", "Keep one")
    values.flat[cells] = frame[measure].to_numpy(np.float64)
    return values


def refuse_gaps(values: np.ndarray, axes: Mapping[str, Sequence[Any]], fix: str) -> None:
    """Raise for the first cell of an array that no row gave."""
    for cell in np.argwhere(np.isnan(values))[:1]:
        named = (f"{dim} {axis[i]}" for (dim, axis), i in zip(axes.items(), cell, strict=True))
        raise InputError("this figure is missing", place=", ".join(named), fix=fix)
