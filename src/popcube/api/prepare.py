"""The steps that catalogs name, as one Python call."""

from typing import Any

import xarray as xr

from popcube.api.inputs import Source, cube_of
from popcube.catalog.steps import apply_step


def prepare(census: Source, step: str, /, **options: Any) -> xr.Dataset:
    """Fill a gap in a census, smooth it or reshape it. docs/preparing.md lists the steps."""
    return apply_step(cube_of(census), step, **options)
