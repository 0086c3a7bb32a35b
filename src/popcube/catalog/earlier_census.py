"""Move a ``[[census]]`` that has boundaries of its own onto the areas of the later census."""

from contextlib import suppress

import xarray as xr

from popcube.catalog.boundaries import linked_by
from popcube.catalog.inputs import Inputs
from popcube.catalog.review_tables import CROSSWALK
from popcube.catalog.spec import Options
from popcube.cube.record import record
from popcube.errors import InputError, in_file, listing
from popcube.geo.boundaries import Boundaries
from popcube.geo.link_table import inexact_warning
from popcube.geo.two_maps import MappedCensus, crosswalk_of
from popcube.plain_words import Explained
from popcube.preparation.crosswalk import onto_areas_of

MOVING = ("boundaries", "crosswalk")  # the keys of a census that is on other areas


def is_moved(section: Options) -> bool:
    """Whether a census is on other areas than the run's."""
    return any(key in section for key in MOVING)


def moved(
    inputs: Inputs, section: Options, earlier: xr.Dataset, later: xr.Dataset | None
) -> xr.Dataset:
    """``earlier`` on the areas of ``later``, by the section's crosswalk or else by the two maps."""
    if later is None:
        fix = f"Add the later census as a [[census]] without {' or '.join(MOVING)}"
        raise InputError("there is no census whose areas this one could move onto", fix=fix)
    options = inputs.resolve({key: section[key] for key in MOVING if key in section})
    if "crosswalk" in options:
        return _with_warning(onto_areas_of(later, earlier, options["crosswalk"]))
    if inputs.catalog.boundaries is None or not isinstance(options["boundaries"], dict):
        fix = 'Write boundaries = { polygons = "old.gpkg" } here, and add [boundaries]'
        raise InputError("moving a census takes its polygons and the later census's", fix=fix)
    own, todays = options["boundaries"], inputs.resolve(inputs.catalog.boundaries)
    new_map, old_map = linked_by(todays, later), _old_map(own, todays.get("key"), earlier)
    with in_file(todays["polygons"]):
        new = MappedCensus.of(later, new_map)
    with in_file(own["polygons"]):
        surface = old_map.surface or new_map.surface
        table = crosswalk_of(MappedCensus.of(earlier, old_map), new, surface)
    warnings = [*inexact_warning(old_map.review, of_old_map=True), *table.attrs["warnings"]]
    by = "the later census's density" if surface is None else f"the surface {surface.name}"
    how = f"overlaying the two maps, weighted by {by}, without {table.attrs['slivers']:,} slivers"
    name = CROSSWALK
    if name in inputs.review_tables:
        name = f"crosswalk-{earlier['year'].values[-1]}.csv"
    inputs.review_tables[name] = table, None
    return _with_warning(record(onto_areas_of(later, earlier, table, how), warnings=warnings), name)


def _old_map(options: Options, key: str | None, census: xr.Dataset) -> Boundaries:
    """The key that was named for the later map serves the earlier one too, where it fits."""
    if key and "key" not in options:
        with suppress(InputError):
            return linked_by({**options, "key": key}, census)
    return linked_by(options, census)


def _with_warning(census: xr.Dataset, file: str | None = None) -> xr.Dataset:
    if "apportioned" not in census.coords:
        return census
    plain = (
        f"{int((census['apportioned'] > 0).sum()):,} of {census.sizes['area']:,} areas had other "
        f"boundaries in {listing(census['year'].values)}, so their people then are estimated. "
        "Their past growth is less sure."
    )
    advice = f" Read {file}, which can be corrected and given back with --crosswalk."
    return record(census, warnings=[Explained(plain + advice if file else plain, plain)])
