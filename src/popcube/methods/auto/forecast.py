"""``auto``: choose what the censuses allow, forecast, and say what was chosen."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from typing import Any

import numpy as np
import xarray as xr

from popcube.methods.auto.broad import without_cohorts
from popcube.methods.auto.cohorts import by_cohorts
from popcube.methods.auto.grid import make_grid
from popcube.methods.auto.terms import Model
from popcube.methods.auto.trusted import TrustedCensuses
from popcube.methods.engine.combine import censuses_of, combine
from popcube.methods.engine.parts import Censuses, Request, Structure
from popcube.plain_words import Explained

_SPARE_SEED = 1e-3  # so that controls are met even at an age where the forecast has nobody
_TESTED_TO = 30  # years; the longest horizon that has been backtested
_NO_FORECAST = Explained(
    "This is no forecast: one census without age groups shows no change, so its counts are "
    "repeated, with no interval. Give --country, --controls, or an earlier census.",
    "This is no forecast. One census without ages shows no change, so its counts are repeated.",
    "alarm",
)
_AGES_ALONE = Explained(
    "With one census and no controls, the total rests on the census's ages alone: on standard "
    "survival, slowly falling fertility, and nobody coming or leaving. For a whole country, give "
    "--country to follow the UN's projection.",
    "The total rests on the ages in one census. It assumes usual death rates, slowly falling "
    "fertility, and that nobody comes from elsewhere or leaves.",
)


def auto(cube: xr.Dataset, request: Request, *, no_trend: list[str] | None = None) -> xr.Dataset:
    """The forecast to use when in doubt. docs/auto.md describes it.

    ``no_trend`` names areas, of any level, whose past growth is not to be trusted.
    """
    return forecast(cube, request, shipped_weights(), no_trend or ())


def is_no_forecast(projected: xr.Dataset) -> bool:
    """Whether ``auto`` could only repeat a census: it was the only one, and had no age groups."""
    chosen = projected.attrs["method"].get("chosen", {})
    return chosen.get("forecast") == "none"


def shipped_weights() -> Model:
    """The weight of every term, as scripts/validation/tune_auto.py fits them."""
    return json.loads((files(__package__) / "weights.json").read_text(encoding="utf-8"))


def forecast(
    cube: xr.Dataset, request: Request, model: Model, no_trend: Sequence[str] = ()
) -> xr.Dataset:
    """``auto`` with other weights, such as those fitted without one country."""
    censuses = censuses_of(cube, request, lazy=True)
    grid = make_grid(
        cube["age_start"].values,
        float(cube["age_end"].values[-1]),
        one_census=len(censuses.times) == 1,
    )
    if len(censuses.times) > 1:
        kind = "cohorts" if grid else "trends"
    else:
        kind = "ages" if grid else "census" if request.controls else "none"
    details: dict[str, Any] = {}
    if kind in ("census", "none") or censuses.targets.max() <= censuses.times[-1]:
        structure = Structure(censuses.times, (censuses.counts,), _as_counted)
    elif grid is None:
        structure, details = without_cohorts(TrustedCensuses(censuses, no_trend), model)
    else:
        structure, details = by_cohorts(TrustedCensuses(censuses, no_trend), grid, model)
    chosen = {"forecast": kind, **details}
    _explain(censuses, chosen, controlled=bool(request.controls))
    request = replace(request, spare_seed=request.spare_seed or _SPARE_SEED)
    return combine(censuses, request, structure).assign_attrs(method={"chosen": chosen})


def _as_counted(counts: np.ndarray) -> np.ndarray:
    return np.moveaxis(counts, -1, 0)


def _learned(chosen: dict[str, Any]) -> str:
    count = chosen["own_backtests"]
    return f", adjusted by {count} backtest{'s' * (count > 1)} of this cube" if count else ""


def _explain(censuses: Censuses, chosen: dict[str, Any], *, controlled: bool) -> None:
    notes, times = censuses.notes, censuses.times
    if chosen["forecast"] == "none":
        notes.warnings.append(_NO_FORECAST)
    elif chosen["forecast"] == "census":
        notes.steps.append("auto: each area keeps its share of every sex and age.")
    elif censuses.targets.max() <= times[-1]:
        notes.steps.append("auto: no year lies after the launch; the censuses are interpolated.")
    elif chosen["forecast"] == "trends":
        notes.steps.append(
            "auto: with no age groups that cohorts can be followed through, each area goes on at a "
            f"damped growth rate, by the shipped weights{_learned(chosen)}."
        )
    elif chosen["forecast"] == "ages":
        notes.steps.append(
            "auto: from one census, cohorts grow older, and each area's ages tell its fertility "
            "and which ages it gains and loses."
        )
        if not controlled:
            notes.warnings.append(_AGES_ALONE)
    if chosen.get("heaping_removed"):
        notes.steps.append(
            "auto: many people gave round ages, so they are spread over the ages nearby before "
            "cohorts are carried forward. The census itself stays as it was counted."
        )
    for path in chosen.get("paths", []) if chosen["forecast"] == "cohorts" else ():
        base = " from an interpolated base" if path["base_interpolated"] else ""
        notes.steps.append(
            f"auto: cohort change in steps of {path['step']} years{base}, damped and shrunk toward "
            f"similar areas, with the shipped weights{_learned(path)}."
        )
    if not all(path["base_ages_counted"] for path in chosen.get("paths", [])):
        notes.steps.append(
            "auto: the areas' ages were counted once only, so their totals give the trend, and "
            "their ages show which ages they gain and lose."
        )
    if len(chosen.get("paths", [])) == 2:
        notes.steps.append(
            "auto: five-year steps serve for five years, and both alike from ten on."
        )
    if censuses.targets.min() < math.floor(times[0]):
        plain = "Years before the first census repeat its counts."
        notes.warnings.append(Explained(f"auto does not look back: {plain.lower()}", plain))
    if censuses.targets.max() > times[-1] + _TESTED_TO + 1:
        untested = f"has not been backtested beyond {_TESTED_TO} years."
        plain = f"Figures more than {_TESTED_TO} years after the census have never been tested."
        notes.warnings.append(Explained(f"auto {untested}", plain))
