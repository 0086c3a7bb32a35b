"""Link a catalog's ``[boundaries]`` to its census."""

import xarray as xr

from popcube.catalog.inputs import Inputs, call, required
from popcube.geo.boundaries import Boundaries, link


def linked_boundaries(inputs: Inputs, census: xr.Dataset) -> Boundaries | None:
    if inputs.catalog.boundaries is None:
        return None
    with inputs.at("[boundaries]"):
        options = inputs.resolve(inputs.catalog.boundaries)
        polygons = required(options, "polygons")
        return call(link, options, census, polygons)
