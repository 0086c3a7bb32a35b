"""Every step that a catalog can name: those of preparation/, and the one that needs polygons."""

from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.matching import positions_in, spellings_of
from popcube.cube.record import fingerprints, record, source_name
from popcube.errors import InputError, in_file, listing
from popcube.preparation import steps
from popcube.preparation.crosswalk import carry


def overlay(
    cube: xr.Dataset,
    *,
    old: Any,
    new: Any,
    old_key: str,
    new_key: str | None = None,
    surface: Any = None,
    surface_weight: str | None = None,
) -> xr.Dataset:
    """Carry the cube from the polygons ``old`` onto ``new``, by a ``surface`` or by shared land.

    Each is a file or a GeoDataFrame. The keys name the columns that hold the areas' codes.
    """
    from popcube.geo.overlay import overlap_weights

    keys = {"source_key": old_key, "target_key": new_key or old_key}
    shared = overlap_weights(old, new, **keys, surface=surface, surface_weight=surface_weight)
    rows = shared.rename(columns={"target": "to"})
    rows["source"] = positions_in(shared["source"], *spellings_of(cube, "area"))
    rows = rows[(rows["source"] >= 0) & (rows["weight"] > 0)]
    with in_file(old):
        if len(lost := np.delete(cube["area"].values, rows["source"])):
            raise InputError(
                f"{listing(lost)} has no polygon here, or none that meets a new one",
                fix=f"Check that the column {old_key} holds the cube's codes or names",
            )
    how = f"overlaying {source_name(old)} and {source_name(new)}"
    warnings = shared.attrs["warnings"]
    if surface is None:
        warnings = ["The overlay takes people to be spread evenly over each old area.", *warnings]
    else:
        how += f", with the surface {source_name(surface)}"
    return record(carry(cube, rows, how), inputs=fingerprints(old, new, surface), warnings=warnings)


STEPS: dict[str, steps.Step] = {**steps.STEPS, "overlay": overlay}


def apply_step(cube: xr.Dataset, name: str, /, **options: Any) -> xr.Dataset:
    """Check ``options`` and run the step called ``name``."""
    return steps.apply_from(STEPS, cube, name, options)
