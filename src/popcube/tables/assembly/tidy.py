"""Cells as a tidy table of controls or totals, whose rows may be of different kinds."""

from itertools import combinations

import numpy as np
import pandas as pd

from popcube.cube.ages import age_bounds
from popcube.errors import InputError
from popcube.tables.age_groups import finest_groups, is_group
from popcube.tables.areas.places import TablePlaces, find_places
from popcube.tables.assembly.duplicates import without_duplicates
from popcube.tables.follow.cells import Cells, refuse_unreadable
from popcube.tables.labels import OTHER, TOTAL, UNSTATED
from popcube.tables.reading import Reading, many, option

_PARTS = ("area", "sex", "age")


def tidy_counts(cells: Cells, reading: Reading) -> pd.DataFrame:
    """A row for each count, less those that only repeat a sum of other rows."""
    refuse_unreadable(cells, np.flatnonzero(np.isnan(cells.values)))
    places = find_places(cells, reading)
    cells, index = without_duplicates(cells, places.index, reading)
    frame = _areas(places).iloc[index].reset_index(drop=True)
    for dim in ("sex", "age"):
        labels = (
            cells.labels[dim].map(lambda x: "" if x == TOTAL else x).texts()
            if dim in cells.labels
            else ""
        )
        frame[dim] = labels
    years = cells.labels.get("year")
    frame["year"] = np.array([int(x[:4]) for x in years.labels])[years.codes] if years else 0
    frame["population"] = cells.values
    frame = _without_blanks(frame, cells, reading)
    repeats = _repeated_parents(frame) | _repeated_ages(frame)
    repeats = frame.index.isin(frame.index[repeats].union(_repeated_totals(frame[~repeats])))
    if repeats.any():
        reading.note(
            f"Set aside {many(int(repeats.sum()), 'count')} that only repeat a sum of others."
        )
    frame = frame[~repeats].reset_index(drop=True)
    if (frame["name"] == frame["area"]).all():
        frame["name"] = ""
    texts = [x for x in ("area", "name", "parent", "sex", "age") if (frame[x] != "").any()]
    for column in texts:
        frame[column] = pd.Series(np.where(frame[column] == "", None, frame[column]), dtype=object)
    return frame[[*(["year"] if years else []), *texts, "population"]]


def _areas(places: TablePlaces) -> pd.DataFrame:
    """Each place's lowest label that is not blank, and the one above it."""
    area = name = parent = np.full(len(places.levels[0].code), "", dtype=object)
    for level in places.levels:
        given = level.code != ""
        parent = np.where(given, area, parent)
        area, name = np.where(given, level.code, area), np.where(given, level.name, name)
    is_sum = (area != "") & (places.levels[-1].code == "")
    return pd.DataFrame({"area": area, "name": name, "parent": parent, "is_sum": is_sum})


def _without_blanks(frame: pd.DataFrame, cells: Cells, reading: Reading) -> pd.DataFrame:
    odd = (frame["sex"] == OTHER) | (frame["age"] == UNSTATED)
    frame = frame[~(odd & (frame["population"].fillna(0) == 0))]
    if len(other := frame.index[frame["sex"] == OTHER]):
        raise InputError(
            "people of other or unknown sex are counted here",
            place=cells.place(other[0]),
            fix=f"Add them to a sex, or leave them out with {option('ignore', 'LABEL')}",
        )
    blank = frame.index[frame["population"].isna()]
    if not len(blank):
        return frame
    policy = reading.options.missing
    if policy == "refuse":
        text = cells.text(blank[0])
        raise InputError(
            f"{text!r} is not a count" if text else "the count is blank",
            place=cells.place(blank[0]),
            fix=f"Fill it in, remove the row, or give {option('missing', 'zero|drop')}",
        )
    done = "read as zero" if policy == "zero" else "left out"
    reading.warn(f"{many(len(blank), 'missing count')} {done}, from {cells.place(blank[0])}.")
    return frame.fillna({"population": 0.0}) if policy == "zero" else frame.drop(blank)


def _equal_sums(totals: pd.DataFrame, parts: pd.DataFrame, by: list[str]) -> pd.Index:
    """The rows of ``totals`` that equal the sum of the ``parts`` with the same labels."""
    sums = parts.groupby(by, sort=False)["population"].agg(["sum", "size"])
    both = totals.join(sums, on=by, how="inner")
    slack = 1e-9 * both["sum"] + 0.005 * (both["size"] + 1)  # figures printed with two decimals
    return both.index[(both["population"] - both["sum"]).abs() <= np.minimum(slack, 0.99)]


def _repeated_parents(frame: pd.DataFrame) -> np.ndarray:
    if not frame["is_sum"].any():
        return np.zeros(len(frame), bool)
    parts = frame.assign(area=frame["parent"])
    return frame.index.isin(_equal_sums(frame[frame["is_sum"]], parts, ["year", *_PARTS]))


def _repeated_ages(frame: pd.DataFrame) -> np.ndarray:
    """Broad groups beside the finer ones that they sum."""
    repeats = np.zeros(len(frame), bool)
    groups = {label: age_bounds(label) for label in frame["age"].unique() if is_group(label)}
    for label, (start, end) in groups.items():
        inner = [x for x, (a, b) in groups.items() if start <= a and b <= end and x != label]
        if len(inner) > 1:
            parts = frame[frame["age"].isin(finest_groups(inner))]
            by = ["year", "parent", "area", "sex"]
            repeats |= frame.index.isin(_equal_sums(frame[frame["age"] == label], parts, by))
    return repeats


def _repeated_totals(frame: pd.DataFrame) -> pd.Index:
    """Rows that leave out area, sex or age, and equal the sum of rows that give more."""
    given = frame[list(_PARTS)] != ""
    kinds = {
        named: frame[(given == [part in named for part in _PARTS]).all(axis=1)]
        for size in range(4)
        for named in combinations(_PARTS, size)
    }
    repeats = frame.index[:0]
    for named, totals in kinds.items():
        for more, parts in kinds.items():
            if set(named) < set(more) and len(totals) and len(parts):
                by = ["year", *named, *(["parent"] if "area" in named else [])]
                repeats = repeats.union(_equal_sums(totals, parts, by))
    return repeats
