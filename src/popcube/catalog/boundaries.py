"""Link a catalog's ``[boundaries]`` to its census."""

import re
from dataclasses import replace

import xarray as xr

from popcube.catalog.inputs import Inputs, call, required
from popcube.catalog.review_tables import LINKS
from popcube.catalog.spec import Options
from popcube.errors import InputError
from popcube.geo.boundaries import Boundaries, link
from popcube.plain_words import Explained, explained

_FLAG_THAT_RUN_LACKS = re.compile(r"the option (`\w+`) \(--(?!(?:key|surface|crs|layer)\))[\w-]+\)")


def linked_boundaries(inputs: Inputs, census: xr.Dataset) -> Boundaries | None:
    """The catalog's polygons, if it has any. The run leaves the links that are not exact."""
    if inputs.catalog.boundaries is None:
        return None
    with inputs.at("[boundaries]"):
        options = inputs.resolve(inputs.catalog.boundaries)
        linked = linked_by(options, census)
    inputs.review_tables[LINKS] = linked.review, options.get("links")
    return linked


def linked_by(options: Options, census: xr.Dataset) -> Boundaries:
    """Link by a section's options. Areas without a polygon are kept, unless it says otherwise."""
    options = {"undrawn": "keep", **options}
    try:
        linked = call(link, options, census, required(options, "polygons"))
    except InputError as error:
        error.fix = error.fix and _for_catalogs(error.fix)
        raise
    said = map(explained, linked.warnings)
    return replace(linked, warnings=[Explained(_for_catalogs(w), w.plain, w.weight) for w in said])


def _for_catalogs(advice: str) -> str:
    return _FLAG_THAT_RUN_LACKS.sub(r"the key \1 under a catalog's [boundaries]", advice)
