"""Some rows of a summary, and how the arrays of the areas behind them become theirs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.blocks import Arrays, axes_of
from popcube.cube.variables import additive_variables, percentages
from popcube.geo.links import Routes
from popcube.kernels.groups import divide
from popcube.kernels.split import Links, spread

SPLIT = "holds_part_of_area"  # a constant of a cube's own polygons: these have no interval


class Rules(NamedTuple):
    """What each of a cube's variables is, as far as moving it to polygons goes."""

    axes: Mapping[str, tuple[Any, ...]]
    counts: frozenset[str]
    percentages: Mapping[str, tuple[str, str]]

    @classmethod
    def of(cls, cube: xr.Dataset) -> "Rules":
        """The rules of a cube."""
        axes = {str(name): axes_of(each) for name, each in cube.data_vars.variables.items()}
        return cls(axes, frozenset(additive_variables(cube, "area")), percentages(cube))


class Batch(NamedTuple):
    """Rows that are worked out together. Without ``routes`` each row is one whole area."""

    size: int
    positions: np.ndarray  # of the areas to read
    constants: Arrays  # each row's land and variance
    rules: Rules
    routes: Routes | None = None  # from those areas; one last target takes what no row does
    doubts: np.ndarray | None = None  # of foreign shapes: each link's `land` and `doubt`

    def placed(self, arrays: Arrays) -> dict[str, np.ndarray]:
        """The rows' arrays, from those of the areas at ``positions``.

        Counts keep their totals. A rate is kept where a row's areas share it, and a percentage is
        otherwise formed again. A stored bound is kept for a whole area only.
        """
        if self.routes is None:
            return {**arrays, **self.constants}
        found = {name: self._moved(name, values, self.routes) for name, values in arrays.items()}
        for name, parts in self.rules.percentages.items():
            if {name, *parts} <= found.keys():
                formed = divide(100.0 * found[parts[0]], found[parts[1]], np.nan)
                found[name] = np.where(np.isnan(found[name]), formed, found[name])
        return {**{name: values[: self.size] for name, values in found.items()}, **self.constants}

    def _moved(self, name: str, values: np.ndarray, routes: Routes) -> np.ndarray:
        links, axes = routes.links, self.rules.axes[name]
        if "draw" in axes:  # rounding each draw would only add noise
            return spread(values.reshape(len(values), -1), links).reshape(-1, *values.shape[1:])
        if name in self.rules.counts:
            return routes.share(values, axes)
        found = _common(values, links)
        if name.endswith(("_lower", "_upper")):
            found[np.bincount(links.target, np.where(links.weight < 1, 2, 1), len(found)) > 1] = (
                np.nan
            )
        return found


def _common(rates: np.ndarray, links: Links) -> np.ndarray:
    kept = np.full((links.targets, *rates.shape[1:]), np.nan, np.result_type(rates, np.float32))
    kept[links.target] = rates[links.source]
    differs = np.zeros(kept.shape, bool)
    np.logical_or.at(differs, links.target, rates[links.source] != kept[links.target])
    return np.where(differs, np.nan, kept)
