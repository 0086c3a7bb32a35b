"""Reference dates, and the years users ask for."""

import datetime as dt
import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from popcube.errors import InputError

FIRST_YEAR, LAST_YEAR = 1700, 2250


def mid_year(years: Iterable[int]) -> np.ndarray:
    """1 July of each year."""
    return np.array([dt.date(int(year), 7, 1) for year in years], dtype="datetime64[ns]")


def decimal_years(dates: Any) -> np.ndarray:
    """Dates as years with twelve equal months, so that 1 July is one half in leap years too.

    >>> decimal_years(mid_year([2019, 2020])).tolist()
    [2019.5, 2020.5]
    """
    days = np.asarray(dates).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    first, following = (
        months.astype("datetime64[D]"),
        (months + np.timedelta64(1, "M")).astype("datetime64[D]"),
    )
    return 1970 + (months.astype(np.int64) + (days - first) / (following - first)) / 12


def parse_years(years: str | int | Iterable[int]) -> list[int]:
    """Years as a sorted list, from one year, a list, or ``first:last[:step]``.

    >>> parse_years("2020:2030:5"), parse_years("2030, 2025")
    ([2020, 2025, 2030], [2025, 2030])
    """
    parts = str(years).split(",") if isinstance(years, str | Integral) else list(years)  # type: ignore[arg-type]
    found: set[int] = set()
    for part in parts:
        match = re.fullmatch(r"(\d{4})(?::(\d{4})(?::([1-9]\d*))?)?", str(part).replace(" ", ""))
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not match or not FIRST_YEAR <= first <= last <= LAST_YEAR:
            raise InputError(
                f"{str(part)!r} is not a year, or a rising range, from {FIRST_YEAR} to {LAST_YEAR}",
                place="years",
                fix="Write 2030, 2025,2030, 2020:2045 or 2020:2045:5",
            )
        found.update(range(first, last + 1, int(match[3] or 1)))
    if not found:
        raise InputError("no year is given", place="years", fix="Give one or more, as 2020:2045")
    return sorted(found)
