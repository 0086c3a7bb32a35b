"""What a warning calls the places of a level."""

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.schema import TOTAL


def place_names(cube: xr.Dataset, level: str) -> np.ndarray:
    """Their names where the cube has any, and else their codes, in the order of ``grouping``."""
    if level == TOTAL:
        return np.array(["the whole country"])
    labels, index = grouping(cube, level)
    names, coord = labels.copy(), "name" if level == levels(cube)[0] else f"{level}_name"
    if coord in cube.coords:
        names[index] = cube[coord].values
    return names
