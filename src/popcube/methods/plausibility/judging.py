"""Judge a finished projection: at once if it is small, or else while it is being stored."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.record import record
from popcube.errors import InputError
from popcube.kernels.groups import sum_cells
from popcube.methods.plausibility.categories import category_warnings
from popcube.methods.plausibility.changes import implausible_changes
from popcube.methods.plausibility.wording import change_warnings
from popcube.plain_words import Explained
from popcube.preparation.adjusting import INFLUENCES
from popcube.store.cubes import save_and_open

MOST_CELLS = 20_000_000  # a lazy cube with more is not computed only to be judged
_NOT_JUDGED = (
    "This projection was not checked for implausible growth or decline, as it is too large to "
    "compute twice. Give `out`, and it is checked while it is stored."
)


def judged(projected: xr.Dataset, census: xr.Dataset) -> xr.Dataset:
    """``projected`` with warnings of what is implausible in it. It stays lazy if it is."""
    totals, cube = sum_cells(projected["population"].data), _without_influences(projected)
    if isinstance(totals, np.ndarray):
        return cube.assign_attrs(_verdict(projected, census, totals))
    if projected["population"].size > MOST_CELLS:
        return record(cube, warnings=[Explained(_NOT_JUDGED, weight="background")])
    with suppress(InputError):  # a table that cannot be fitted is refused when it is asked for
        totals = totals.compute(scheduler="synchronous")
        return cube.assign_attrs(_verdict(projected, census, totals))
    return cube


def save_judged(
    projected: xr.Dataset, census: xr.Dataset, path: str | Path, *, all_years: bool = False
) -> xr.Dataset:
    """Store a projection, judge it from the blocks as they are written, and open it."""
    verdict = partial(_verdict, projected, census)
    cube = _without_influences(projected)
    return save_and_open(cube, path, all_years=all_years, from_totals=verdict)


def _without_influences(projected: xr.Dataset) -> xr.Dataset:
    cube = projected.copy()
    cube.attrs.pop(INFLUENCES, None)
    return cube


def _verdict(projected: xr.Dataset, census: xr.Dataset, totals: np.ndarray) -> dict[str, Any]:
    """The cube's ``warnings`` with those found here, which alone are its ``cautions``."""
    changes = implausible_changes(projected, totals)
    found = [*category_warnings(census), *change_warnings(changes, projected, census, totals)]
    warnings = record(projected, warnings=found).attrs["warnings"]
    return {"warnings": warnings} | ({"cautions": found} if found else {})
