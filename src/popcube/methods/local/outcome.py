"""Record what limits and additions did: who was held, who moved, and who was left out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.record import record
from popcube.cube.schema import TOTAL
from popcube.errors import listing
from popcube.kernels.groups import sum_by
from popcube.methods.engine.place_names import place_names
from popcube.methods.local.sharing import SLACK, Demands, Settled
from popcube.plain_words import Explained
from popcube.preparation.adjusting import with_influences

_NOTABLE_SHIFT = 0.2  # of an area's people: moves of so many may be why it is implausible


@dataclass(frozen=True)
class Outcome:
    """What becomes of the areas that limits and additions can reach. Arrays are (area, year)."""

    areas: np.ndarray  # positions in the cube, rising
    rings: list[np.ndarray]  # their groups, from the parent outward
    asked: Demands
    believed: np.ndarray  # the projected totals, less those of runaway trends above a ceiling
    settled: Settled
    totals: np.ndarray  # rounded, unless the cube is fractional

    @property
    def crosses_parents(self) -> bool:
        """Whether some parent cannot meet its areas' demands by itself."""
        parent = self.rings[0]
        gain = sum_by(self.settled.totals - self.believed, parent, parent.max() + 1)
        return bool((np.abs(gain) > 10 * SLACK).any() or self.settled.from_afar.any())


def with_outcome(cube: xr.Dataset, outcome: Outcome, launch: int) -> xr.Dataset:
    """``cube`` with the steps and warnings that tell of the outcome."""
    asked, totals = outcome.asked, outcome.totals
    names, years = cube["name"].values[outcome.areas], cube["year"].values
    shift = np.abs(totals - asked.totals - asked.added)
    touched = {
        "additions": asked.added.any(1),
        "floor": ((totals <= asked.floor + SLACK) & (asked.floor > 0)).any(1),
        "ceiling": (totals >= asked.ceiling - SLACK).any(1),
        "moves": (shift > _NOTABLE_SHIFT * asked.totals).any(1),
    }
    done = {
        "additions": f"Added {asked.added[:, -1].sum():,.0f} people by {years[-1]} to",
        "floor": "Held at a floor:",
        "ceiling": "Held at a ceiling:",
    }
    steps = [
        f"{text} {listing(names[touched[name]], most=8)}."
        for name, text in done.items()
        if touched[name].any()
    ]
    warnings = [
        *_of_jumps(asked, names, years, launch),
        *_of_runaways(outcome, names, years),
        *_of_wider_moves(outcome, cube),
    ]
    if steps and not (outcome.crosses_parents or (outcome.believed < asked.totals).any()):
        steps[-1] += " The parent's other areas take up the difference."
    cube = with_influences(cube, **{name: outcome.areas[found] for name, found in touched.items()})
    return record(cube, steps=steps, warnings=warnings)


def _of_jumps(asked: Demands, names: np.ndarray, years: np.ndarray, launch: int) -> Iterator[str]:
    counted, after = asked.totals[:, years == launch][:, 0], int((years > launch).argmax())
    jumps = (counted > asked.ceiling[:, after] + 1) | (counted < asked.floor[:, after] - 1)
    if jumps.any():
        yield Explained(
            f"The census is already beyond the limits of {listing(names[jumps], most=8)}, so the "
            f"total jumps by {years[after]}."
        )


def _of_runaways(outcome: Outcome, names: np.ndarray, years: np.ndarray) -> Iterator[str]:
    lost = outcome.asked.totals - outcome.believed
    if lost.any():
        year = lost.sum(0).argmax()
        yield Explained(
            f"The trend of {listing(names[lost.any(1)], most=8)} is too fast to be believed, so "
            f"people above the ceiling are left out, and not passed to other areas: "
            f"{lost[:, year].sum():,.0f} in {years[year]}.",
            weight="background",
        )


def _of_wider_moves(outcome: Outcome, cube: xr.Dataset) -> Iterator[str]:
    """Name the areas that can do no more, and the parents and the country whose totals change."""
    names, years = cube["name"].values[outcome.areas], cube["year"].values
    gain, parts = outcome.totals - outcome.believed, []
    if (is_spent := outcome.settled.is_spent).any():
        areas = _largest(names, (gain - outcome.asked.added) * is_spent, years)
        parts.append(
            "To meet the limits and additions, some areas gain half of their people or lose a "
            f"third, or more where controls leave no choice: {areas}."
        )
    for level in levels(cube)[1:2]:
        labels, index = grouping(cube, level)
        by_parent = sum_by(gain, index[outcome.areas], len(labels))
        if (np.abs(by_parent) >= 0.5).any():
            parts.append(
                f"The limits and additions cannot be met within each {level}, so these totals "
                f"change: {_largest(place_names(cube, level), by_parent, years)}."
            )
    if (np.abs(national := gain.sum(0, keepdims=True)) >= 0.5).any():
        change = _largest(place_names(cube, TOTAL), national, years)
        parts.append(f"No other area can plausibly take up the rest, which changes {change}.")
    if parts:
        yield Explained(" ".join(parts))


def _largest(names: np.ndarray, changes: np.ndarray, years: np.ndarray) -> str:
    """The places that change by a person or more, each in the year when it does most."""
    year = np.abs(changes).argmax(1)
    most = changes[np.arange(len(changes)), year]
    rows = np.argsort(-np.abs(most), kind="stable")[: np.count_nonzero(np.abs(most) >= 0.5)]
    return listing(f"{names[row]} ({most[row]:+,.0f} in {years[year[row]]})" for row in rows)
