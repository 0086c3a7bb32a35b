"""Small-area population projections by age and sex.

The names in ``__all__`` are the public interface; see docs/python.md. They load on first use, so
that ``popcube --help`` imports no array library.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "errors",
    "aggregate": "cube.hierarchy",
    "backtest": "api.backtest",
    "check": "api.check",
    "demo": "api.run",
    "export": "api.export",
    "indicator": "indicators.formulas",
    "ingest": "api.ingest",
    "interval": "evaluation.intervals",
    "open_cube": "store.cubes",
    "plot_map": "api.plots",
    "plot_pyramid": "api.plots",
    "prepare": "api.prepare",
    "project": "api.project",
    "run": "api.run",
    "save_cube": "store.cubes",
    "serve": "api.serve",
    "to_geodataframe": "api.export",
    "to_vector_cube": "api.export",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'popcube' has no attribute {name!r}")
    return getattr(import_module(f"popcube.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
