"""``auto``: choose what the censuses allow, forecast, and say what was chosen."""

import json
import math
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.schema import TOTAL
from popcube.methods.auto import lexis
from popcube.methods.auto.broad import without_cohorts
from popcube.methods.auto.grid import AgeGrid, make_grid
from popcube.methods.auto.path import Path, follow, step_lengths
from popcube.methods.auto.step import Weights
from popcube.methods.engine.combine import censuses_of, combine
from popcube.methods.engine.parts import Censuses, Request, Structure

_SPARE_SEED = 1e-3  # so that controls are met even at an age where the forecast has nobody
_TESTED_TO = 30  # years; the longest horizon that has been backtested


def auto(cube: xr.Dataset, request: Request) -> xr.Dataset:
    """The forecast to use when in doubt. docs/auto.md describes it."""
    return forecast(cube, request, shipped_weights())


def shipped_weights() -> dict[str, float]:
    """The weight of every term, as scripts/validation/tune_auto.py fits them."""
    return json.loads((files(__package__) / "weights.json").read_text(encoding="utf-8"))


def forecast(cube: xr.Dataset, request: Request, weights: Weights) -> xr.Dataset:
    """``auto`` with other weights, such as those fitted without one country."""
    censuses = censuses_of(cube, request)
    grid = make_grid(cube["age_start"].values, float(cube["age_end"].values[-1]))
    chosen: dict[str, Any]
    if len(censuses.times) == 1 or censuses.targets.max() <= censuses.times[-1]:
        structure = Structure(censuses.times, (censuses.counts,), _as_counted)
        chosen = {"forecast": "census"}
    elif grid is None:
        structure, chosen = without_cohorts(censuses, weights), {"forecast": "trends"}
    else:
        structure, chosen = _by_cohorts(censuses, grid, weights)
    _explain(censuses, chosen, controlled=bool(request.controls))
    request = replace(request, spare_seed=request.spare_seed or _SPARE_SEED)
    return combine(censuses, request, structure).assign_attrs(method={"chosen": chosen})


def _as_counted(counts: np.ndarray) -> np.ndarray:
    return np.moveaxis(counts, -1, 0)


class _Part(NamedTuple):
    """One path's part in an anchor."""

    share: float
    state: int
    between: lexis.Between | None  # None at the end of a step


@dataclass(frozen=True)
class _Anchors:
    ahead: list[list[_Part]]
    way_back: np.ndarray | None

    def __call__(self, counted: np.ndarray, *states: np.ndarray) -> np.ndarray:
        anchors = list(_as_counted(counted))
        for parts in self.ahead:
            people = sum(
                share * (between(*states[state : state + 2]) if between else states[state])
                for share, state, between in parts
            )
            anchors.append(people if self.way_back is None else people @ self.way_back)
        return np.stack(anchors)


def _by_cohorts(
    censuses: Censuses, grid: AgeGrid, weights: Weights
) -> tuple[Structure, dict[str, Any]]:
    cube, times = censuses.cube, censuses.times
    parent = grouping(cube, [*levels(cube), TOTAL][1]).index
    counts = [grid.onto(census) for census in _as_counted(censuses.counts)]
    # Within one age group's width of an anchor, a straight line already follows the cohorts.
    widths = (censuses.targets[censuses.targets > times[-1]] - times[-1]) / grid.width
    near = np.unique([np.floor(widths + 1e-9), np.maximum(np.ceil(widths - 1e-9), 1)])
    horizons = [int(count) * grid.width for count in near if count]
    lengths = step_lengths(times)
    if horizons[-1] <= 5:
        lengths = lengths[:1]
    paths = [
        follow(counts, times, grid, parent, weights, years=years, horizon=horizons[-1])
        for years in lengths
    ]
    ahead = [_parts(paths, grid, horizon) for horizon in horizons]
    way_back = None if grid.is_own else grid.way_back(censuses.counts[..., -1])
    first = max(0, np.searchsorted(times, min(censuses.targets.min(), times[-1]), "right") - 1)
    inputs = (censuses.counts[..., first:], *(state for path in paths for state in path.states))
    anchored = np.append(times[first:], times[-1] + np.array(horizons))
    chosen = {"forecast": "cohorts", "paths": [_describe(path) for path in paths]}
    return Structure(anchored, inputs, _Anchors(ahead, way_back)), chosen


def _parts(paths: list[Path], grid: AgeGrid, horizon: int) -> list[_Part]:
    """The recent past is the better guide for five years; from ten on, both paths count alike."""
    longer = float(np.interp(horizon, (5, 10), (0, 0.5)))
    shares = (1 - longer, longer) if len(paths) == 2 else (1.0,)
    parts, offset = [], 0
    for path, share in zip(paths, shares, strict=True):
        state, at = divmod(horizon, path.step)
        between = None
        if at:
            sums = np.stack([counts.sum(0) for counts in path.states[state : state + 2]])
            between = lexis.between(sums, grid.ladder(path.step), path.step, at, path.bumps)
        parts.append(_Part(share, offset + state, between))
        offset += len(path.states)
    return parts


def _describe(path: Path) -> dict[str, Any]:
    return {
        "step": path.step,
        "base_interpolated": path.moved,
        "own_backtests": path.lessons,
        "weights": {name: round(weight, 3) for name, weight in path.weights.items()},
    }


def _explain(censuses: Censuses, chosen: dict[str, Any], *, controlled: bool) -> None:
    notes, times = censuses.notes, censuses.times
    if chosen["forecast"] == "trends":
        notes.steps.append(
            "auto: the age groups are too few or too broad to follow cohorts, so each group and "
            "each area goes on at a damped growth rate."
        )
    elif len(times) > 1 and chosen["forecast"] == "census":
        notes.steps.append("auto: no year lies after the launch; the censuses are interpolated.")
    elif len(times) == 1:
        notes.steps.append("auto: with one census, each area keeps its share and its age pattern.")
        if not controlled:
            notes.warnings.append(
                "One census shows no change, so auto repeats it. Give controls or another census."
            )
    for path in chosen.get("paths", []):
        base = " from an interpolated base" if path["base_interpolated"] else ""
        count = path["own_backtests"]
        learned = f", adjusted by {count} backtest{'s' * (count > 1)} of this cube" if count else ""
        notes.steps.append(
            f"auto: cohort change in steps of {path['step']} years{base}, damped and shrunk toward "
            f"similar areas, with the shipped weights{learned}."
        )
    if len(chosen.get("paths", [])) == 2:
        notes.steps.append(
            "auto: five-year steps serve for five years, and both alike from ten on."
        )
    if len(times) > 1 and censuses.targets.min() < math.floor(times[0]):
        notes.warnings.append("auto does not look back: years before the first census repeat it.")
    if len(times) > 1 and censuses.targets.max() > times[-1] + _TESTED_TO + 1:
        notes.warnings.append(f"auto has not been backtested beyond {_TESTED_TO} years.")
