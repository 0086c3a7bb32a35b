"""Every step that a catalog can name: those of census/, and the one that needs polygons."""

from typing import Any

import xarray as xr

from popcube.census import steps

STEPS: dict[str, steps.Step] = {**steps.STEPS}


def apply_step(cube: xr.Dataset, name: str, /, **options: Any) -> xr.Dataset:
    """Check ``options`` and run the step called ``name``."""
    return steps.apply_from(STEPS, cube, name, options)
