"""What every public call does with a Python user's cubes, and with its result.

The commands call the same functions without this, and print the warnings themselves.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any

import xarray as xr

from popcube.cube.attributes import decoded, let_cubes_write_netcdf
from popcube.errors import warn

# These only look at a cube, so the warnings in their result were given when it was made.
_QUIET = {"aggregate", "indicator", "interval", "open_cube", "summarise"}


def public(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap ``function`` so that its cubes are decoded, and its warnings reach its caller."""
    let_cubes_write_netcdf()

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        arguments = tuple(map(_entering, arguments))
        options = {name: _entering(value) for name, value in options.items()}
        result = function(*arguments, **options)
        if function.__name__ not in _QUIET:
            cubes = (one for one in (*arguments, *options.values()) if isinstance(one, xr.Dataset))
            known = {text for cube in cubes for text in _warnings_of(cube)}
            for text in _warnings_of(result):
                if text not in known:
                    warn(text)
        return result

    call.__module__ = "popcube"  # where pickle and help() find it
    return call


def _entering(value: Any) -> Any:
    """An argument, with any cube in it decoded. Controls may be a list of cubes."""
    if type(value) in (list, tuple) and any(isinstance(item, xr.Dataset) for item in value):
        return [_entering(item) for item in value]
    return decoded(value) if isinstance(value, xr.Dataset) else value


def _warnings_of(result: Any) -> Iterable[str]:
    recorded = getattr(result, "attrs", result)
    if isinstance(recorded, Mapping):
        return recorded.get("warnings", ())
    return getattr(result, "warnings", ())
