"""The steps that catalogs name, as one Python call."""

from pathlib import Path
from typing import Any

import xarray as xr

from popcube.api.ingest import load
from popcube.catalog.steps import apply_step


def prepare(census: str | Path | xr.Dataset, step: str, /, **options: Any) -> xr.Dataset:
    """Fill a gap in a census, smooth it or reshape it. docs/preparing.md lists the steps."""
    return apply_step(load(census), step, **options)
