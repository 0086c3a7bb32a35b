"""Measures of a forecast's error, in percent unless they are in persons.

A percent error is ``100 * (forecast - actual) / actual``, so a positive one is too high. It does
not exist where nobody was counted: such cells and areas are left out of means, and counted.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from popcube.kernels.groups import divide

SIZE_CLASSES = (0, 100, 1_000, 5_000, 20_000, 100_000, 500_000)  # people at launch

Scores = dict[str, Any]


def percent_error(forecast: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """NaN where nobody was counted.

    >>> percent_error(np.array([110, 5]), np.array([100, 0])).tolist()
    [10.0, nan]
    """
    return 100 * divide(np.subtract(forecast, actual, dtype=np.float64), actual, np.nan)


def grade(mape: float | None) -> str | None:
    """Mose et al. 2025 call a MAPE below 10 very good, and one up to 20 good.

    >>> grade(9.9), grade(10), grade(20), grade(20.1)
    ('very good', 'good', 'good', 'poor')
    """
    if mape is None or np.isnan(mape):
        return None
    return "very good" if mape < 10 else "good" if mape <= 20 else "poor"


def by_area(forecast: np.ndarray, actual: np.ndarray) -> dict[str, np.ndarray]:
    """Each area's errors, from (area, sex, age) counts.

    ``tape``, ``mape`` and ``malpe`` are those of Mose et al.: the first is of the total, and the
    others are means over the age groups, with the sexes added together.
    """
    made, found = (counts.sum((1, 2), dtype=np.float64) for counts in (forecast, actual))
    of_ages = percent_error(forecast.sum(1), actual.sum(1))
    groups = np.isfinite(of_ages).sum(1)
    missed = np.abs(np.subtract(forecast, actual, dtype=np.float64)).sum((1, 2))
    return {
        "forecast": made,
        "actual": found,
        "error": percent_error(made, found),
        "tape": np.abs(percent_error(made, found)),
        "mape": divide(np.nansum(np.abs(of_ages), 1), groups, np.nan),
        "malpe": divide(np.nansum(of_ages, 1), groups, np.nan),
        "age_sex_error": 100 * divide(missed, found, np.nan),
        "empty_age_groups": of_ages.shape[1] - groups,
    }


def over_areas(areas: dict[str, np.ndarray], chosen: np.ndarray) -> Scores:
    """The errors of the chosen areas together; each area counts alike."""
    part = {name: values[chosen] for name, values in areas.items()}
    mape = _mean(part["mape"])
    return {
        "areas": int(chosen.sum()),
        "age_sex_error": _mean(part["age_sex_error"]),
        "tape": _mean(part["tape"]),
        "median_tape": _quantile(part["tape"], 0.5),
        "p90_tape": _quantile(part["tape"], 0.9),
        "total_bias": _mean(part["error"]),
        "rmse": _root_mean_square(part["forecast"] - part["actual"]),
        "mape": mape,
        "malpe": _mean(part["malpe"]),
        "grade": grade(mape),
        "empty_age_groups": int(part["empty_age_groups"].sum()),
    }


def by_group(
    forecast: np.ndarray, actual: np.ndarray, name: str, labels: Sequence[str]
) -> list[Scores]:
    """The errors of each column of (area, group) counts, over the areas."""
    errors = percent_error(forecast, actual).T
    return [
        {
            name: str(label),
            "mape": _mean(np.abs(error)),
            "malpe": _mean(error),
            "median": _quantile(np.abs(error), 0.5),
            "p90": _quantile(np.abs(error), 0.9),
            "rmse": _root_mean_square(missed),
            "empty": int(np.isnan(error).sum()),
        }
        for label, error, missed in zip(labels, errors, (forecast - actual).T, strict=True)
    ]


def size_classes(people: np.ndarray) -> dict[str, np.ndarray]:
    """The areas in each class that holds any.

    >>> {name: held.tolist() for name, held in size_classes(np.array([99, 600_000])).items()}
    {'0-99': [True, False], '500,000+': [False, True]}
    """
    ends = (*SIZE_CLASSES[1:], np.inf)
    classes = {}
    for low, high in zip(SIZE_CLASSES, ends, strict=True):
        if (held := (people >= low) & (people < high)).any():
            classes[f"{low:,}+" if np.isinf(high) else f"{low:,}-{high - 1:,}"] = held
    return classes


def _mean(values: np.ndarray) -> float | None:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else None


def _quantile(values: np.ndarray, share: float) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if known.size else None


def _root_mean_square(values: np.ndarray) -> float | None:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64)))) if values.size else None
