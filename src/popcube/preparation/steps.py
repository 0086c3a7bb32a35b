"""The steps that prepare a census, by the names that catalogs use. See docs/preparing.md."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from popcube.errors import InputError, choose_from
from popcube.options import option_names, options_for, refuse_unknown
from popcube.preparation.crosswalk import crosswalk
from popcube.preparation.dates import move_to_mid_year
from popcube.preparation.graduation import graduate
from popcube.preparation.joining import add_census
from popcube.preparation.prorating import prorate
from popcube.preparation.reshape import aggregate, regroup, select
from popcube.preparation.smoothing import smooth
from popcube.preparation.splitting import split_ages
from popcube.preparation.subdividing import subdivide, urban_rural
from popcube.preparation.unstated import spread_unstated
from popcube.tables import Options

Step = Callable[..., xr.Dataset]

STEPS: dict[str, Step] = {
    "add-census": add_census,
    "aggregate": aggregate,
    "crosswalk": crosswalk,
    "graduate": graduate,
    "mid-year": move_to_mid_year,
    "prorate": prorate,
    "regroup-ages": regroup,
    "select": select,
    "smooth": smooth,
    "split-ages": split_ages,
    "spread-unstated": spread_unstated,
    "subdivide": subdivide,
    "urban-rural": urban_rural,
}


def apply_step(cube: xr.Dataset, name: str, /, **options: Any) -> xr.Dataset:
    """Check ``options`` and run the step called ``name``."""
    return apply_from(STEPS, cube, name, options)


def apply_from(
    steps: Mapping[str, Step], cube: xr.Dataset, name: str, options: Mapping[str, Any]
) -> xr.Dataset:
    """Run one of ``steps``, with unstated ages spread first so that no step can drop them."""
    step = steps.get(name.replace("_", "-"))
    if step is None:
        raise InputError(f"there is no step {name!r}", fix=choose_from(name, steps))
    own = option_names(step)
    # A step with the parameter `read` takes the table reader's options beside its own.
    passed_on = [key for key in option_names(Options) if key not in own] if "read" in own else []
    refuse_unknown(options, [key for key in own + passed_on if key != "read"], f"the step {name}")
    options = {**options, "read": {key: options[key] for key in passed_on if key in options}}
    try:
        return step(spread_unstated(cube), **options_for(step, options))
    except InputError as error:
        if error.file is None:
            error.place = ", ".join(part for part in (f"step {name}", error.place) if part)
        raise
