"""Complete controls that cover only some areas or years.

Between two known figures, the census among them, the path is a straight line. Past the last it
grows as the method projects it without controls, and an area with no figures is that projection.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import Grouping, aggregate
from popcube.cube.record import Notes
from popcube.cube.time import decimal_years
from popcube.errors import listing
from popcube.kernels.groups import divide
from popcube.kernels.interpolation import between_anchors, blend_anchors, interpolate
from popcube.methods.controls.control import CONTINUED, FREE, INTERPOLATED, STATED
from popcube.plain_words import Explained


@dataclass(frozen=True)
class Series:
    """One level's controls in the years that were given."""

    level: str
    groups: Grouping
    years: np.ndarray
    values: np.ndarray  # (group, year, column); NaN for a group that has no figures in a year
    columns: np.ndarray  # (cell,): the column that each of the cube's sex-age cells lies in
    by_age: bool  # whether sexes or ages were named, however broadly
    file: str | None
    unit: int  # 100 where the figures are round hundreds

    @property
    def is_given(self) -> np.ndarray:
        return ~np.isnan(self.values[..., 0])

    def in_columns(self, cells: np.ndarray) -> np.ndarray:
        """Sum an array, whose last axis is the cube's cells, to the columns of these figures."""
        return cells @ (self.columns[:, None] == np.arange(self.values.shape[-1]))


@dataclass(frozen=True)
class Uncontrolled:
    """What is known without controls: the census, and the method's projection if there is one."""

    cube: xr.Dataset
    project: Callable[[tuple[int, ...]], xr.Dataset | None]
    _summed: dict[str, np.ndarray] = field(default_factory=dict, init=False)

    @cached_property
    def launch_year(self) -> int:
        return int(self.cube["year"].values[-1])

    @cached_property
    def launch_time(self) -> float:
        return float(decimal_years(self.cube["date"].values[-1]))

    def census(self, level: str, date: int = -1) -> np.ndarray:
        """People by (group, cell) at the launch, or with ``date`` -2 at the census before it."""
        if level not in self._summed:
            self._summed[level] = _cells(self.cube.isel(year=slice(-2, None)), level)
        return self._summed[level][:, date]

    def projected(self, level: str, years: list[int]) -> np.ndarray | None:
        """People by (group, year, cell). A census that is only repeated is no projection."""
        found = self.project(tuple(sorted(set(years) - {self.launch_year})))
        if found is None:
            return None
        people = _cells(found.sel(year=years), level)
        return None if np.allclose(people, self.census(level)[:, None]) else people

    def pattern(self, level: str, years: list[int]) -> np.ndarray:
        """The projection, or failing that the census in every year."""
        found = self.projected(level, years)
        return np.repeat(self.census(level)[:, None], len(years), 1) if found is None else found


def _cells(cube: xr.Dataset, level: str) -> np.ndarray:
    people = aggregate(cube[["population"]], level)["population"].values.astype(np.float64)
    return np.moveaxis(people, -1, 1).reshape(len(people), people.shape[-1], -1)


def complete(
    series: Series, years: list[int], uncontrolled: Uncontrolled, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Figures (group, year, column) for all of ``years``, and how firm each is."""
    known, wanted = series.years, np.array(years)
    stated = series.is_given @ (known[:, None] == wanted)
    if series.is_given.all() and known[0] <= wanted[0] and wanted[-1] <= known[-1]:
        values = blend_anchors(series.values.swapaxes(0, 1), *between_anchors(known, wanted))
        firmness = np.where(stated, STATED, INTERPOLATED)
    else:
        values, firmness = _beyond_the_given(series, wanted, uncontrolled)
        firmness[stated] = STATED
    notes.warnings += _explained(series, wanted, firmness)
    return values, firmness


def _beyond_the_given(
    series: Series, wanted: np.ndarray, uncontrolled: Uncontrolled
) -> tuple[np.ndarray, np.ndarray]:
    years, times, anchors, is_census = _with_census(series, uncontrolled)
    values = interpolate(times, anchors.swapaxes(0, 1), wanted + 0.5).swapaxes(0, 1).copy()
    has = ~np.isnan(anchors[..., 0])
    first, last = has.argmax(1)[:, None], (len(times) - 1 - has[:, ::-1].argmax(1))[:, None]
    outside = (wanted < years[first]) | (wanted > years[last])
    end = np.where(wanted < years[first], first, last)  # (group, year): the figure to go on from
    firmness = np.where(np.take_along_axis(is_census, end, 1), FREE, CONTINUED)
    firmness[~outside] = INTERPOLATED
    if not outside.any():
        return values, firmness

    needed = np.union1d(wanted, years[end[outside]])
    projected = uncontrolled.projected(series.level, needed.tolist())
    if projected is None:
        rates = _last_growth(times, anchors.sum(-1))
        growth = np.exp(rates[:, None] * (wanted + 0.5 - times[end]))[..., None]
    else:
        projected = series.in_columns(projected)
        at = np.searchsorted(needed, years[end]).clip(max=len(needed) - 1)
        start = np.take_along_axis(projected, at[..., None], 1)
        later = projected[:, np.searchsorted(needed, wanted)]
        growth = divide(later, start, 1.0)
        values = np.where((firmness == FREE)[..., None], later, values)
        growth[firmness == FREE] = 1
    return np.where(outside[..., None], values * growth, values), firmness


def _with_census(
    series: Series, uncontrolled: Uncontrolled
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Years, times and figures, with the census as one more where no control reaches across it."""
    launch, given = uncontrolled.launch_year, series.is_given
    years = np.union1d(series.years, [launch])
    anchors = np.full((len(given), len(years), series.values.shape[-1]), np.nan)
    anchors[:, np.searchsorted(years, series.years)] = series.values
    spanned = (given @ (series.years <= launch)) & (given @ (series.years >= launch))
    is_census = ~spanned[:, None] & (years == launch)
    anchors[is_census] = series.in_columns(uncontrolled.census(series.level))[~spanned]
    times = years + 0.5
    if launch not in series.years:
        times[years == launch] = uncontrolled.launch_time
    return years, times, anchors, is_census


def _last_growth(times: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Each group's yearly growth between its last two figures; with one, that of all the others."""
    order = np.argsort(~np.isnan(totals), axis=1, kind="stable")[:, -2:]
    before, after = np.take_along_axis(totals, order, 1).T[[0, -1]]
    span = times[order[:, -1]] - times[order[:, 0]]
    known = (before > 0) & (after > 0) & (span > 0)
    rates = np.zeros(len(totals))
    if known.any():
        rates[known] = np.log(after[known] / before[known]) / span[known]
        rates[~known] = np.average(rates[known], weights=after[known])
    return rates


def _in_ranges(years: np.ndarray) -> str:
    """Years as a message lists them.

    >>> _in_ranges(np.array([2021, 2022, 2023, 2030]))
    '2021 to 2023, 2030'
    """
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return listing((f"{run[0]} to {run[-1]}" if len(run) > 1 else run[0] for run in runs), most=12)


def _explained(series: Series, years: np.ndarray, firmness: np.ndarray) -> list[str]:
    def which(found: np.ndarray) -> str:
        places = listing(series.groups.labels[found.any(1)])
        where = "" if found.any(1).all() else f"{series.level} {places} in "
        return where + _in_ranges(years[found.any(0)])

    outcomes = {
        INTERPOLATED: "these years are interpolated linearly between the nearest known ones",
        CONTINUED: "the nearest figure is continued at the growth that the method projects, or "
        "else at the controls' own",
        FREE: "these stay free, and share whatever a higher control leaves",
    }
    plain = {
        INTERPOLATED: "interpolated",
        CONTINUED: "carried on from the nearest",
        FREE: "projected",
    }
    return [
        Explained(
            f"The controls have no figures for {which(firmness == level)}: {outcome}.",
            f"There are no official figures for {which(firmness == level)}, so these are "
            f"{plain[level]}.",
            "background" if level == INTERPOLATED else "decision",
        )
        for level, outcome in outcomes.items()
        if (firmness == level).any()
    ]
