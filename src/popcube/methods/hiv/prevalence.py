"""What is known of the epidemic: prevalence to calibrate to, and national series."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from popcube.cube.schema import TOTAL
from popcube.errors import InputError
from popcube.methods.cohort.assumptions import ByYear
from popcube.methods.cohort.tables import Context, RateRows, read_rows, require_all
from popcube.sources.world_bank import read_world_bank

_CODES = {"prevalence": "SH.DYN.AIDS.ZS", "art": "SH.HIV.ARTC.ZS", "pmtct": "SH.HIV.PMTC.ZS"}


@dataclass(frozen=True)
class Targets:
    """Prevalence at ages 15-49, as shares."""

    place: np.ndarray  # (area,): areas of one place share a scale
    times: np.ndarray
    local: np.ndarray  # (time, place), NaN where there is no figure
    national: np.ndarray  # (time,), likewise


def world_bank_series(context: Context, path: Path | str | None) -> dict[str, pd.Series]:
    """National prevalence and coverage of ART and PMTCT by decimal year, if the file has them."""
    if path is None:
        return {}
    with context.reading("world_bank", path):
        found = read_world_bank(path, _CODES.values())
        series = {name: found[code] for name, code in _CODES.items() if len(found[code])}
        if not series:
            raise InputError(
                f"it has no values of {', '.join(_CODES.values())}",
                fix="Leave it out, and give prevalence and coverage in tables",
            )
    return {name: values.set_axis(values.index + 0.5) for name, values in series.items()}


def read_targets(
    context: Context, prevalence: ByYear | None, national: pd.Series | None, start: float
) -> Targets | None:
    """The table's figures; ``national`` stands in where it has none for the country."""
    parts: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    place = np.zeros(context.cube.sizes["area"], np.intp)
    if national is not None:
        national = national[national.index > start + 2]
        parts[TOTAL] = national.index.to_numpy(), national.to_numpy()[:, None]
    if prevalence is not None:
        with context.reading("prevalence", prevalence):
            rows = _prevalence_rows(context, prevalence, start)
            places = rows.places()
            national_rows = (places.row == 0) & (places.tiers[0].level == TOTAL)
            if national_rows.any():
                parts[TOTAL] = rows.where(national_rows).spread(
                    places.row[national_rows], shape=[1]
                )
            if not national_rows.all():
                local = rows.where(~national_rows)
                places = local.places()
                place = places.nearest
                require_all(context, place >= 0, "prevalence", "Add rows for them or their parents")
                hidden = ~np.isin(places.row, place)
                local.refuse(hidden, "all its parts have figures too", "Keep those, or this one")
                parts["local"] = local.spread(places.row, shape=[places.size])
    if not parts:
        return None
    times = np.unique(np.concatenate([when for when, _ in parts.values()]))
    values = {TOTAL: np.full((len(times), 1), np.nan)}
    values["local"] = np.full((len(times), place.max() + 1), np.nan)
    for name, (when, percent) in parts.items():
        values[name][np.searchsorted(times, when)] = percent / 100
    return Targets(place, times, values["local"], values[TOTAL][:, 0])


def _prevalence_rows(context: Context, prevalence: ByYear, start: float) -> RateRows:
    if isinstance(prevalence, int | float):
        prevalence = pd.DataFrame({"prevalence": [prevalence]})
    elif isinstance(prevalence, dict):
        prevalence = pd.DataFrame(prevalence.items(), columns=["year", "prevalence"])
    rows = read_rows(prevalence, context, {"prevalence": (0, 60, "a percentage of ages 15-49")})
    rows.refuse(
        rows.time < start + 2,
        f"this is too early for an epidemic that starts in {start:g}",
        "Remove the row, or lower the parameter epidemic_start",
    )
    return rows
