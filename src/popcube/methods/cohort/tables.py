"""Users' tables of rates: read, checked, and laid out by time, place and cell."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.hierarchy import levels
from popcube.cube.record import Notes, fingerprints
from popcube.cube.schema import SEXES
from popcube.cube.time import FIRST_YEAR, LAST_YEAR, decimal_years
from popcube.errors import InputError, in_file, listing, near_matches
from popcube.kernels.interpolation import interpolate, linear_weights
from popcube.methods.cohort.places import NamedPlaces, match_places
from popcube.plain_words import Explained
from popcube.tables import Table, ages_in, read_frame, refuse_rows, sexes_in, to_array

_REMARKS = {"name", "source", "note", "notes", "comment"}
_OTHER_FORMS = {
    "e0": "the years of men and women as [66,70]",
    "tfr": "a number as 2.1, or a path as {2020=3.4,2050=2.1}",
    "migration": "the country's net migrants a year, or the word residual or none",
    "internal_migration": "the word residual or none",
    "prevalence": "a percentage as 4.9, or a series as {2010=5.5,2020=3.7}",
}


@dataclass(frozen=True)
class Context:
    """The cube that tables are read against, and the record of what was read."""

    cube: xr.Dataset  # at the level that the model runs on; its last date is the launch
    step: int
    top: int  # the model's open age
    notes: Notes = field(default_factory=Notes)
    inputs: list[Mapping[str, str]] = field(default_factory=list)
    credits: list[str] = field(default_factory=list)

    @property
    def launch(self) -> float:
        return float(decimal_years(self.cube["date"].values)[-1])

    @contextmanager
    def reading(self, option: str, table: Any) -> Iterator[None]:
        """Record the file's checksum, and name it, or else the option, in any error."""
        is_file = isinstance(table, str | Path)
        if is_file and option in _OTHER_FORMS and not (Path(table).suffix or Path(table).exists()):
            raise InputError(
                f"{str(table)!r} is neither a file nor a value that it takes",
                place=f"option {option}",
                fix=f"Give a table, or {_OTHER_FORMS[option]}",
            )
        with in_file(table, f"option {option}"):
            yield
        self.inputs.extend(fingerprints(table))


@dataclass(frozen=True)
class RatePath:
    """Values that change linearly between given times and stay level outside them."""

    times: np.ndarray
    values: np.ndarray  # (time, place, ...)
    place: np.ndarray | None = None  # (area,); None gives the places themselves

    def at(self, time: float) -> np.ndarray:
        weights = linear_weights(self.times, np.array([time]))[0]
        used = np.flatnonzero(weights)
        values = np.tensordot(weights[used], self.values[used], 1)
        return values if self.place is None or len(values) == 1 else values[self.place]

    def of_areas(self, rows: np.ndarray) -> "RatePath":
        if self.place is None:
            return self
        used, place = np.unique(self.place[rows], return_inverse=True)
        return RatePath(self.times, self.values[:, used], place)


@dataclass(frozen=True)
class RateRows:
    """A table's rows, each with its time and its number."""

    frame: pd.DataFrame
    measure: str  # the column that holds the numbers
    time: np.ndarray
    context: Context

    def __contains__(self, column: str) -> bool:
        return column in self.frame

    def where(self, chosen: Any) -> "RateRows":
        chosen = np.asarray(chosen)
        return RateRows(self.frame[chosen], self.measure, self.time[chosen], self.context)

    def refuse(self, bad: Any, cause: str, fix: str) -> None:
        """Raise for the first bad row, if there is one, naming it by its own words."""
        refuse_rows(self.frame, self.measure, bad, cause, fix)

    def places(self, column: str = "area") -> NamedPlaces:
        cube = self.context.cube
        level = next((name for name in levels(cube) if name != "area" and name in self), None)
        if column == "area" and level and "area" not in self:
            return match_places(cube, self.frame[level], level)
        blank = pd.Series("", self.frame.index, dtype=object)
        return match_places(cube, self.frame.get(column, blank))

    def sexes(self) -> np.ndarray:
        return pd.Index(SEXES).get_indexer(sexes_in(self.frame, self.measure))

    def ages(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's age group, and the groups' bounds (group, 2), youngest first."""
        rows, words = pd.factorize(ages_in(self.frame, self.measure))
        bounds, group = np.unique([age_bounds(w) for w in words], axis=0, return_inverse=True)
        for one, other in pairwise(bounds):
            if one[1] > other[0]:
                cause = f"the ages {group_label(one)} and {group_label(other)} overlap"
                raise InputError(cause, fix="Use one set of age groups throughout")
        return group.ravel()[rows], bounds

    def spread(self, *keys: np.ndarray, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The distinct times, and the numbers laid out as (time, *keys) with NaN in the gaps."""
        times, when = np.unique(self.time, return_inverse=True)
        return times, to_array(self.frame, self.measure, (when, *keys), (len(times), *shape))


def group_label(bounds: np.ndarray) -> str:
    return age_label(int(bounds[0]), float(bounds[1]))


def filled(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Values with their gaps in time interpolated."""
    return interpolate(times, values, times) if np.isnan(values).any() else values


def read_rows(
    table: Table,
    context: Context,
    measures: Mapping[str, tuple[float, float, str]],
    *,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> RateRows:
    """Read a table that has one of ``measures``, each given with its least, most and unit.

    A year means 1 July, and a row without one stands at the launch.
    """
    frame = read_frame(table, required=required, numeric=["year", *measures])
    present = [name for name in measures if name in frame]
    if len(present) != 1:
        raise InputError(
            f"it has the columns {listing(frame.columns, most=10)}",
            fix=f"Give its numbers in one column, headed {' or '.join(measures)}",
        )
    known = [*required, *dict.fromkeys(["area", *levels(context.cube)]), "year", *optional]
    naming = ["area", "origin", *levels(context.cube)]
    if "name" in frame and not any(column in frame for column in naming):
        frame = frame.rename(columns={"name": "area"})
    if unknown := [c for c in frame if c not in {*known, *present, *_REMARKS}]:
        columns = f"The columns are {', '.join([*known, *present])}"
        absent = [column for column in known if column not in frame]
        # It may hold the areas, or be misspelt, and then leaving it out would change the meaning.
        if not any(c in frame for c in naming) or any(near_matches(c, absent) for c in unknown):
            cause = f"the column {listing(unknown)} has no meaning here"
            raise InputError(cause, fix=f"Remove or rename it. {columns}")
        warning = f"The column {listing(unknown)} of the table of {present[0]} was not used."
        context.notes.warnings.append(Explained(f"{warning} {columns}.", weight="technical"))
        frame = frame.drop(columns=unknown)
    if frame.empty:
        raise InputError("it has no rows", fix="Add some, or leave the option out")
    unused = [c for c in frame if c in _REMARKS or (c in optional and (frame[c] == "").all())]
    frame = frame.drop(columns=unused).reset_index(drop=True)
    year = frame["year"].to_numpy() if "year" in frame else np.full(len(frame), np.nan)
    rows = RateRows(
        frame, present[0], np.where(np.isnan(year), context.launch, year + 0.5), context
    )
    odd = (year < FIRST_YEAR) | (year > LAST_YEAR) | (year % 1 > 0)
    rows.refuse(odd, "this is not a year", "Give a whole year, such as 2025")
    least, most, unit = measures[rows.measure]
    numbers = frame[rows.measure]
    rows.refuse(numbers.isna(), f"{rows.measure} is blank", "Fill it in, or remove the row")
    fix = f"Give {unit}" + (f", from {least:g} to {most:g}" if np.isfinite(most) else "")
    rows.refuse(~numbers.between(least, most), f"{rows.measure} is {{}}", fix)
    return rows


def require_all(context: Context, covered: np.ndarray, what: str, fix: str) -> None:
    """Refuse a table that leaves areas without a value."""
    if not covered.all():
        raise InputError(
            f"it gives no {what} for {listing(context.cube['name'].values[~covered])}", fix=fix
        )
