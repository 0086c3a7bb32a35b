"""Small-area population projections by age and sex.

The names in ``__all__`` are the public interface; see docs/python.md. They load on first use, so
that ``popcube --help`` imports no array library.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from popcube.errors import InputError, PopcubeWarning

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "PopcubeWarning",
    "aggregate",
    "backtest",
    "check",
    "demo",
    "example",
    "export",
    "indicator",
    "ingest",
    "interval",
    "open_cube",
    "plot_map",
    "plot_pyramid",
    "prepare",
    "project",
    "publish",
    "run",
    "save_cube",
    "serve",
    "summarise",
    "to_geodataframe",
    "to_vector_cube",
]

# Type checkers see only these imports, so a misspelt name is an error to them.
if TYPE_CHECKING:
    from popcube.api.backtest import backtest
    from popcube.api.check import check
    from popcube.api.cubes import aggregate, indicator, interval, open_cube, save_cube
    from popcube.api.example import example
    from popcube.api.export import export, to_geodataframe, to_vector_cube
    from popcube.api.ingest import ingest
    from popcube.api.plots import plot_map, plot_pyramid
    from popcube.api.prepare import prepare
    from popcube.api.project import project
    from popcube.api.publish import publish
    from popcube.api.run import demo, run
    from popcube.api.serve import serve
    from popcube.api.summarise import summarise
else:
    _MODULES = {
        **dict.fromkeys(["aggregate", "indicator", "interval", "open_cube", "save_cube"], "cubes"),
        **dict.fromkeys(["to_geodataframe", "to_vector_cube"], "export"),
        **dict.fromkeys(["plot_map", "plot_pyramid"], "plots"),
        "demo": "run",
    }

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'popcube' has no attribute {name!r}")
        from popcube.api.public import public

        module = import_module(f"popcube.api.{_MODULES.get(name, name)}")
        globals()[name] = public(getattr(module, name))
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
