"""The interval of any sum of people in a block of areas. Arrays in, arrays out."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds
from popcube.cube.blocks import Arrays
from popcube.cube.time import decimal_years
from popcube.evaluation import error_model, size_error_model, variance_shares
from popcube.evaluation.error_model import (
    AgeLayout,
    Horizon,
    PlaceVariance,
    Sums,
    age_edges,
    age_layout,
    band_shares,
    overlap,
)
from popcube.evaluation.volatility import Country
from popcube.kernels.groups import divide
from popcube.preparation.headcounts import Group, Headcounts

Pair: TypeAlias = list[np.ndarray]  # the lower bound and the upper
SIDES = {"lower": -1, "upper": 1}
DRAWS, PLACE_VARIANCE = "population_draws", "interval_place_variance"
LIMITS = (
    "interval_floor",
    "interval_ceiling",
)  # counts on (area, year); 0 and a vast one where none
_POSTERIOR: dict[str, Any] = {"coverage": 0.9, "label": "90% posterior interval"}


def described(cube: xr.Dataset) -> dict[str, Any] | None:
    """The cube's attribute ``intervals``, or None if it has no intervals or has lost them."""
    if DRAWS in cube:
        return cube.attrs.get("intervals") or _POSTERIOR
    found = cube.attrs.get("intervals") or {}
    is_lost = "country" in found and variance_shares.PEOPLE not in cube.coords
    return None if "model" not in found or is_lost else found


def needs_place_variance(cube: xr.Dataset) -> bool:
    """Whether the cube's bounds come from the error model that knows each place's variance."""
    return DRAWS not in cube and "country" in (described(cube) or {})


def horizon_of(cube: xr.Dataset, described: dict[str, Any]) -> Horizon:
    """How far each of the cube's years lies from the censuses."""
    apart = (decimal_years(cube["date"].values)[:, None] - described["census_times"]) / 10
    return Horizon(np.abs(apart).min(1), apart[:, -1])


def variances(
    described: dict[str, Any], places: np.ndarray, size: np.ndarray, horizon: Horizon
) -> error_model.Variances:
    """``places`` has a column for each field of PlaceVariance."""
    model, country = described["model"], Country(**described["country"])
    columns = PlaceVariance(*places.T[..., None])
    return error_model.variances(model, country, columns, size, horizon, described["given"])


class SumBounds:
    """Bounds for groups of people. What depends on the cube alone is worked out once, here."""

    def __init__(self, cube: xr.Dataset, groups: Iterable[Group]) -> None:
        self._described = described(cube) or {}
        self.attrs = {name: self._described[name] for name in ("coverage", "label")}
        edges, sexes = age_edges(cube), cube["sex"].values
        # The part of each (sex, age) cell that lies in the group.
        self._chosen = {
            group: np.outer(
                [group.sex in (None, own) for own in sexes],
                overlap(edges, *(age_bounds(group.ages) if group.ages else (0, np.inf))),
            )
            for group in groups
        }
        self.reads = ["population", DRAWS] if DRAWS in cube else ["population"]
        self.reads += [name for name in LIMITS if name in cube]
        if DRAWS not in cube:
            self._horizon = horizon_of(cube, self._described)
            self._ages = age_layout(edges, self._horizon.from_census)

    def __call__(self, arrays: Arrays, counts: Headcounts, years: Any) -> dict[Group, Pair]:
        """The lower and upper bound of each group, on (area, year).

        ``arrays`` holds what this ``reads``, and any ``PLACE_VARIANCE``, in the ``years`` whose
        positions in the cube are given.
        """
        if DRAWS in self.reads:
            bounds = {group: self._from_draws(arrays, counts, group) for group in self._chosen}
        else:
            bounds = self._from_model(arrays, counts, years)
        if LIMITS[0] in self.reads:
            for group, pair in bounds.items():
                floor = arrays[LIMITS[0]] if (self._chosen[group] == 1).all() else 0
                own = counts.people(*group)
                limits = np.minimum(floor, own), np.maximum(arrays[LIMITS[1]], own)
                bounds[group] = [bound.clip(*limits).astype(own.dtype) for bound in pair]
        return bounds

    def _from_model(self, arrays: Arrays, counts: Headcounts, years: Any) -> dict[Group, Pair]:
        horizon = Horizon(*(each[years] for each in self._horizon))
        ages = self._ages._replace(bands=self._ages.bands[..., years])
        size, parts, bounds = counts.people().astype(float), None, {}
        if "country" in self._described:
            parts = variances(self._described, arrays[PLACE_VARIANCE], size, horizon)
        for group, sums in zip(self._chosen, self._sums(counts.counts, size, ages), strict=True):
            if parts is None:
                model = self._described["model"]
                half_width = size_error_model.half_width(model, sums, horizon.from_census)
            else:
                half_width = error_model.half_width(parts, sums)
            people = counts.people(*group)
            bounds[group] = [error_model.bounds(people, s * half_width) for s in SIDES.values()]
        return bounds

    def _sums(self, counts: np.ndarray, size: np.ndarray, ages: AgeLayout) -> Iterator[Sums]:
        """``error_model.of_sum`` for each group, reading the cells of all people only once."""
        of_all = None
        for chosen in self._chosen.values():
            if (chosen == 1).all():
                yield Sums(size, size, np.zeros((len(ages.bands), 1, 1)), np.zeros(1))
                continue
            if of_all is None:
                of_all = band_shares(counts.sum(1, dtype=np.float64), ages.bands)
            first, last = np.flatnonzero(chosen.any(0))[[0, -1]]
            own = slice(first, last + 1)
            inside = np.einsum("gsxy,sx->gxy", counts[:, :, own], chosen[:, own])
            mix = band_shares(inside, ages.bands[:, own]) - of_all
            cell_share = ages.cell_share((chosen * ages.cells).sum(), len(chosen))
            yield Sums(inside.sum(1), size, mix, cell_share)

    def _from_draws(self, arrays: Arrays, counts: Headcounts, group: Group) -> Pair:
        """A range that cuts an age group takes the same part of it in every draw."""
        tails = (1 + self.attrs["coverage"] * np.array([-1, 1])) / 2
        even, draws = (
            np.einsum("asx...,sx->a...", arrays[name], self._chosen[group])
            for name in self.reads[:2]
        )
        own = counts.people(*group)
        lower, upper = divide(own, even, 1) * np.quantile(draws, tails, axis=1)
        sides = [np.minimum(lower, own), np.maximum(upper, own)]
        return [x if own.dtype.kind == "f" else np.rint(x).astype(np.int64) for x in sides]
