"""What every public call does with its result before a Python user gets it.

The commands call the same functions without this, and print the warnings themselves.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any

import xarray as xr

from popcube.cube.attributes import fit_for_netcdf
from popcube.errors import warn

# These only look at a cube, so the warnings in their result were given when it was made.
_QUIET = {"aggregate", "indicator", "interval", "open_cube"}


def public(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap ``function`` so that the warnings recorded in its result reach its caller."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        result = function(*arguments, **options)
        if isinstance(result, xr.Dataset):
            result = fit_for_netcdf(result)
        if function.__name__ not in _QUIET:
            cubes = (one for one in (*arguments, *options.values()) if isinstance(one, xr.Dataset))
            known = {text for cube in cubes for text in _warnings_of(cube)}
            for text in _warnings_of(result):
                if text not in known:
                    warn(text)
        return result

    call.__module__ = "popcube"  # where pickle and help() find it
    return call


def _warnings_of(result: Any) -> Iterable[str]:
    recorded = getattr(result, "attrs", result)
    if isinstance(recorded, Mapping):
        return recorded.get("warnings", ())
    return getattr(result, "warnings", ())
