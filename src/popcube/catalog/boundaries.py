"""Link a catalog's ``[boundaries]`` to its census."""

import xarray as xr

from popcube.catalog.inputs import Inputs, call, required
from popcube.catalog.review_tables import LINKS, leave_for_review
from popcube.geo.boundaries import Boundaries, link


def linked_boundaries(inputs: Inputs, census: xr.Dataset) -> Boundaries | None:
    """The catalog's polygons, if it has any. The run leaves the links that are not exact."""
    if inputs.catalog.boundaries is None:
        return None
    with inputs.at("[boundaries]"):
        options = inputs.resolve(inputs.catalog.boundaries)
        polygons = required(options, "polygons")
        linked = call(link, options, census, polygons)
    leave_for_review(LINKS, linked.review, options.get("links"))
    return linked
