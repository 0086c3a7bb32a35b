"""The launch of the catalog kenya-wra."""

from pathlib import Path

import xarray as xr

from popcube.catalog.readers.kenya import census_2019
from popcube.cube.hierarchy import aggregate


def counties_2019(*, table: Path) -> xr.Dataset:
    """The 2019 census in 47 counties. The coordinate ``comparable`` keys them to that of 2009."""
    return aggregate(census_2019(table=table), "county")
