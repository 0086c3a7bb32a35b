"""The reach of each intervention over time, and how a scenario parts from it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from popcube.errors import InputError, choose_from, in_file, listing
from popcube.kernels.interpolation import interpolate
from popcube.methods.cohort.tables import Context, RateRows, read_rows
from popcube.methods.hiv.treatment import ART_GROUPS
from popcube.tables import Table

INTERVENTIONS = ("campaigns", "testing", "sti", "pmtct", "art")
# Shares as (time, area or 1). A group's coverage of ART is NaN where the general one serves.
Coverage = dict[str, np.ndarray]
_OTHER_NAMES = {"iec": "campaigns", "vct": "testing", "std": "sti", "mtctp": "pmtct"}


@dataclass(frozen=True)
class Figures:
    """One intervention's rows of a table."""

    times: np.ndarray
    shares: np.ndarray  # (time, area or 1); NaN where an area has no row


def intervention_named(word: str, known: tuple[str, ...] = INTERVENTIONS) -> str:
    """The standard name of an intervention."""
    name = _OTHER_NAMES.get(word := word.strip().casefold(), word)
    if name not in known:
        raise InputError(f"there is no intervention {word!r}", fix=choose_from(word, known))
    return name


def read_coverage(
    context: Context, table: Table | None, national: Mapping[str, pd.Series], times: np.ndarray
) -> Coverage:
    """Coverage at ``times``. ``national`` percentages by decimal year serve areas with no rows."""
    coverage = {
        name: _phased_in(Figures(series.index.to_numpy(), series.to_numpy()[:, None] / 100), times)
        for name, series in national.items()
    }
    if table is None:
        return coverage
    with context.reading("coverage", table):
        given = dict(_figures(_rows(table, context)))
    for name, figures in _with_groups(given, coverage):
        own, before = _phased_in(figures, times), coverage.get(name, np.nan)
        replaced = ~np.isnan(own[0])
        if name in given and ((own == 0) & (before > 0.05))[times < figures.times[0]].any():
            context.notes.warnings.append(
                f"The table of coverage has no {name} before {int(figures.times[0])}, "
                "in place of the earlier national figures. To keep those, give the table as "
                "scenario_coverage."
            )
        # The general coverage of an area takes the place of the country's groups.
        coverage[name] = np.where(replaced, own if name in given else np.nan, before)
    return {name: by if name in ART_GROUPS else np.nan_to_num(by) for name, by in coverage.items()}


def completed(coverage: Coverage, times: np.ndarray) -> Coverage:
    """With no coverage of the interventions that it lacks."""
    return {name: np.zeros((len(times), 1)) for name in INTERVENTIONS} | coverage


def first_step_from(times: np.ndarray, time: float) -> int:
    """The first step that starts at ``time`` or later."""
    return min(int(np.searchsorted(times, time - 1e-6)), len(times) - 1)


def held(shares: np.ndarray, step: int) -> np.ndarray:
    """One intervention's coverage, level from the start of ``step`` on."""
    return shares[np.minimum(np.arange(len(shares)), step)]


def switched_on(interventions: list[str] | str, coverage: Coverage) -> list[str]:
    """The interventions that an option names."""
    words = interventions.split(",") if isinstance(interventions, str) else interventions
    covered = {intervention_of(name) for name in coverage}
    if [word.casefold() for word in words] in (["all"], ["none"]):
        words = list(covered) if words[0].casefold() == "all" else []
    with in_file("option interventions"):
        names = {intervention_named(word) for word in words}
        if lacking := sorted(names - covered):
            raise InputError(
                f"no coverage is given for {listing(lacking)}",
                fix="Give it with --set coverage=FILE (columns intervention, year, coverage)",
            )
    return [name for name in INTERVENTIONS if name in names]


def intervention_of(name: str) -> str:
    return "art" if name in ART_GROUPS else name


def read_changes(
    context: Context, table: Table | None, start: int | None
) -> tuple[dict[str, Figures], int | None]:
    """A scenario's own coverage, and its start: by default, the year before its first row."""
    if table is None:
        return {}, start
    with context.reading("scenario_coverage", table):
        rows = _rows(table, context)
        start = int(rows.time.min()) - 1 if start is None else start
        fix = "Give later years, or lower scenario_start"
        rows.refuse(rows.time < start + 1, f"the scenario starts only in {start}", fix)
        return dict(_figures(rows)), start


def changed(
    coverage: Coverage, changes: dict[str, Figures], times: np.ndarray, step: int
) -> Coverage:
    """From the start of ``step``, coverage runs in straight lines through ``changes``."""
    result = dict(coverage)
    for name, figures in _with_groups(changes, coverage):
        before = coverage.get(name, np.full((len(times), 1), np.nan))
        start = np.where(np.isnan(before[step]), coverage["art"][step], before[step])
        start, shares = np.broadcast_arrays(start, figures.shares)
        points = np.append(times[step], np.maximum(figures.times, times[step] + 1e-6))
        path = interpolate(points, np.concatenate([start[:1], shares]), times)
        applies = (np.arange(len(times)) > step)[:, None] & ~np.isnan(shares).all(0)
        result[name] = np.where(applies, path, before)
    return result


def _with_groups(given: dict[str, Figures], coverage: Coverage) -> Iterator[tuple[str, Figures]]:
    """The figures given, after those of ART for each group that has coverage but no figures."""
    if "art" in given:
        yield from ((g, given["art"]) for g in ART_GROUPS if g in coverage and g not in given)
    yield from given.items()


def _rows(table: Table, context: Context) -> RateRows:
    measure = {"coverage": (0, 100, "a percentage")}
    rows = read_rows(table, context, measure, required=["intervention"], optional=["sex"])
    if 0 < rows.frame["coverage"].max() <= 1:
        raise InputError("no coverage is above 1", fix="Give percentages: 80, not 0.8")
    if "sex" in rows:
        fix = f"Remove it, and name the interventions {', '.join(ART_GROUPS)}"
        raise InputError("the column sex has no meaning here", fix=fix)
    return rows


def _figures(rows: RateRows) -> Iterator[tuple[str, Figures]]:
    known = INTERVENTIONS + ART_GROUPS
    names = rows.frame["intervention"].map(lambda word: intervention_named(word, known))
    for name in names.unique():
        own = rows.where(names == name)
        places = own.places()
        times, percent = own.spread(places.row, shape=[places.size])
        place = places.nearest if np.ptp(places.nearest) else places.nearest[:1]
        yield name, Figures(times, np.where(place >= 0, percent[:, place] / 100, np.nan))


def _phased_in(figures: Figures, times: np.ndarray) -> np.ndarray:
    """Each area starts from nothing a year before its first figure."""
    first = figures.times[(~np.isnan(figures.shares)).argmax(0)]
    rise = (times[:, None] - first + 1).clip(0, 1)
    return rise * interpolate(figures.times, figures.shares, times)
