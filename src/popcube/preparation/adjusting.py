"""Put changed counts into a projection, so that its other variables stay true to them."""

from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.record import record
from popcube.cube.vital import BIRTHS, INFANTS, flows_following
from popcube.errors import listing
from popcube.plain_words import Explained

# What shaped a projection besides its method, kept until it has been judged: the codes of the
# areas that each kind of local knowledge touched, and under "controls" the places of each level.
INFLUENCES = "influences"


def with_influences(cube: xr.Dataset, **areas: np.ndarray) -> xr.Dataset:
    """Record the ``areas``, as positions, that each influence touched."""
    codes = {name: cube["area"].values[rows].tolist() for name, rows in areas.items()}
    return cube.assign_attrs({INFLUENCES: cube.attrs.get(INFLUENCES, {}) | codes})


def influenced(cube: xr.Dataset, name: str) -> np.ndarray:
    """Whether an influence touched each area."""
    if codes := cube.attrs.get(INFLUENCES, {}).get(name):
        return cube.indexes["area"].isin(codes)
    return np.zeros(cube.sizes["area"], dtype=bool)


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
    unaffected = ("population", "adjustment", "interval_floor", "interval_ceiling", *followers)
    others = [name for name in cube.data_vars if name not in unaffected]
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
    plain = f"{cause} are in the population, but not in the figures of births, deaths and moves."
    return record(changed, warnings=[Explained(warning, plain, "background")] if others else [])
