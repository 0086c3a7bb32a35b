"""The steps that catalogs name, as one Python call."""

from typing import Any

import xarray as xr

from popcube.api.inputs import Source, cube_of
from popcube.catalog.steps import apply_step


def prepare(census: Source, step: str, /, **options: Any) -> xr.Dataset:
    """Fill a gap in a census, smooth it or reshape it, as a step in a catalog does.

    Parameters
    ----------
    census
        A cube, or the path of a store or a table.
    step
        The step's name; docs/preparing.md lists them.
    **options
        That step's options.

    Returns
    -------
    xarray.Dataset
        A new cube. Its attribute ``steps`` says what was done.

    Examples
    --------
    >>> import popcube
    >>> census = popcube.ingest(popcube.example("census.csv"))
    >>> smooth = popcube.prepare(census, "smooth")
    >>> bool(smooth.population.sum() == census.population.sum())
    True
    """
    return apply_step(cube_of(census), step, **options)
