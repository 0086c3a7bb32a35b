"""Put changed counts into a projection, so that its other variables stay true to them."""

from typing import Any

import xarray as xr

from popcube.cube.record import record
from popcube.cube.vital import BIRTHS, INFANTS, flows_following
from popcube.errors import listing


def with_population(cube: xr.Dataset, counts: Any, cause: str) -> xr.Dataset:
    """Draws and bounds move with the population. Births, deaths and rates cannot, and say so.

    ``cause`` names what changed the counts, as the plural subject of a sentence.
    """
    old = cube["population"].variable
    new = old.copy(data=counts)
    changed = cube.assign(population=new)
    followers = [str(name) for name in cube.data_vars if str(name).startswith("population_")]
    for name in followers:
        own = cube[name].variable
        # People who are added are known, so they shift the spread; a loss shrinks it.
        shrunk = own * (new / old.where(old > 0, 1))
        scaled = shrunk.where(new < old, own + (new - old)).transpose(*own.dims)
        scaled = scaled if own.dtype.kind == "f" else scaled.round()
        changed[name] = own.copy(data=scaled.data.astype(own.dtype))
    others = [n for n in cube.data_vars if n not in ("population", "adjustment", *followers)]
    others = [name for name in others if name not in (BIRTHS, INFANTS)]
    changed = flows_following(changed, old.data[:, :, 0].sum(1))
    if "births" in cube:  # the accounts must still balance
        moved = (new - old).sum(("sex", "age"))
        booked = moved - moved.isel(year=[0, *range(cube.sizes["year"] - 1)])
        booked = booked + cube["adjustment"].variable if "adjustment" in cube else booked
        title = "adjustment for controls, events and local knowledge"
        attrs = {**cube["births"].attrs, "long_name": title}
        changed["adjustment"] = (booked.dims, booked.data, attrs)
    warning = f"{cause} are in the population, but not in {listing(others, most=8)}."
    return record(changed, warnings=[warning] if others else [])
