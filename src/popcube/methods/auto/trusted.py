"""The censuses as ``auto`` takes them: what was counted, and which trends are not trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from popcube.cube.detail import details
from popcube.cube.hierarchy import grouping, levels
from popcube.cube.matching import positions_by_level, unknown_areas
from popcube.cube.schema import TOTAL, labels
from popcube.errors import in_file, listing
from popcube.kernels.groups import divide, sum_by
from popcube.methods.auto.totals import Series
from popcube.methods.engine.parts import Censuses

# Both are logarithms of the change between two censuses.
_USUAL_CHANGE = 0.1  # of an area, beyond its parent's
_ERROR_OF_APPORTIONING = 0.2  # of an area whose earlier people were all shared out from others


def apportioned_doubt(cube: xr.Dataset) -> np.ndarray:
    """For each area, the share of its past change that is likely to be an error of apportioning."""
    if "apportioned" not in cube.coords or cube.sizes["year"] == 1:
        return np.zeros(cube.sizes["area"])
    error = _ERROR_OF_APPORTIONING * np.nan_to_num(cube["apportioned"].values.astype(float))
    return error**2 / (error**2 + _USUAL_CHANGE**2)


@dataclass(frozen=True)
class TrustedCensuses:
    """``no_trend`` names areas of any level whose earlier counts are set aside."""

    censuses: Censuses
    no_trend: Sequence[str] = ()

    @property
    def nation(self) -> np.ndarray:
        """Everyone, by (sex, age, date)."""
        return self.censuses.survey.national

    @cached_property
    def counted(self) -> Series:
        """The totals at the dates when every area was counted, if there are two such."""
        *earlier, _ = details(self.censuses.cube)
        dates = [date for date, detail in enumerate(earlier) if detail.ages]
        return self.series.at([*dates, -1]) if dates else self.series

    @cached_property
    def shown(self) -> slice:
        """The censuses that some year asked for lies at or after; the launch at least."""
        times, first = self.censuses.times, self.censuses.targets.min()
        return slice(max(0, int(np.searchsorted(times, min(first, times[-1]), "right")) - 1), None)

    @cached_property
    def series(self) -> Series:
        cube = self.censuses.cube
        parent = grouping(cube, [*levels(cube), TOTAL][1]).index
        return Series(self.censuses.totals * self.scale, self.censuses.times, parent)

    @cached_property
    def scale(self) -> np.ndarray:
        """(area, date): what moves each doubted trend toward that of the level above."""
        cube, totals = self.censuses.cube, self.censuses.totals
        doubt, own = apportioned_doubt(cube), levels(cube)
        if not self.no_trend and not doubt.any():
            return np.broadcast_to(1.0, totals.shape)
        above = [*own[1:], TOTAL]
        scale = self._as_level(above[0]) ** doubt[:, None]
        if doubted := int((doubt > 0.1).sum()):
            self.censuses.notes.steps.append(
                f"auto: the earlier people of {doubted:,} area{'s' * (doubted > 1)} were partly "
                "apportioned from other boundaries, so past growth there is trusted less."
            )
        if not self.no_trend:
            return scale
        wanted = labels(self.no_trend)
        found = positions_by_level(cube, wanted, own)
        if (lost := (found < 0).all(0)).any():
            with in_file("option no_trend"):
                raise unknown_areas(cube, wanted[lost], own)
        lowest = (found >= 0).argmax(0)
        for depth, level in enumerate(own):
            named = np.isin(grouping(cube, level).index, found[depth, lowest == depth])
            scale[named] = self._as_level(above[depth])[named]
        self.censuses.notes.steps.append(
            f"auto: {listing(self.no_trend, most=8)} take the past growth of the level above them, "
            "in place of their own."
        )
        return scale

    def _as_level(self, level: str) -> np.ndarray:
        """(area, date): what gives each area the growth of its place at ``level``."""
        groups, totals = grouping(self.censuses.cube, level), self.censuses.totals
        sums = sum_by(totals, groups.index, len(groups.labels))[groups.index]
        return divide(totals[:, -1:] * divide(sums, sums[:, -1:]), totals, 1.0)

    def note_special(self, people: np.ndarray) -> None:
        """Say which areas hold a special population, largest first."""
        if rows := sorted(np.flatnonzero(people), key=lambda row: -people[row]):
            names = self.censuses.cube["name"].values[rows]
            self.censuses.notes.steps.append(
                f"auto: by their ages, {people.sum():,.0f} people in {listing(names)} seem to live "
                "in prisons, barracks or campuses. They are held at their number and ages."
            )
