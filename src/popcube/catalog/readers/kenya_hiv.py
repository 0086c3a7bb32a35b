"""The launch of the catalog kenya-hiv: the 2009 census on the 47 counties of today."""

from pathlib import Path

import numpy as np
import xarray as xr

from popcube.catalog.readers.kenya import census_2009, census_2019
from popcube.cube.hierarchy import aggregate, grouping
from popcube.cube.record import record
from popcube.cube.schema import labels, make_cube
from popcube.kernels.rounding import apportion


def counties_2009(*, ages_2009: Path, table_2019: Path) -> xr.Dataset:
    """Four pairs of counties are on other boundaries in the 2009 table.

    Each pair's 2009 sum is shared between its two counties as in 2019, by sex and age.
    """
    base = census_2009(ages=ages_2009, comparable=True)
    today = aggregate(census_2019(table=table_2019), "county")
    groups = grouping(today, "comparable")
    member = groups.index[:, None] == np.arange(len(groups.labels))
    weights = today["population"].values[:, None] * member[..., None, None, None]
    people = apportion(base["population"].sel(area=groups.labels).values, weights, axis=0).sum(1)
    cube = make_cube(
        people,
        area=today["area"].values,
        level="county",
        age=list(base["age"].values),
        year=base["year"].values,
        date=base["date"].values,
        attrs=base.attrs,
    ).assign_coords(
        county_code=("area", labels(today["county_code"].values)),
        comparable=("area", groups.labels[groups.index]),
    )
    pairs = ", ".join(groups.labels[member.sum(0) > 1])
    step = f"Shared the 2009 people of {pairs} between today's counties as in the 2019 census."
    return record(cube, steps=[step])
