"""Which indicators a cube can give, and the one that a name asks for."""

from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr

from popcube.cube.variables import LAND, POLYGON_LAND
from popcube.cube.vital import FLOWS
from popcube.errors import InputError, choose_from
from popcube.indicators import flows, standard, stored
from popcube.indicators.declarations import Indicator
from popcube.indicators.needs import read_norms
from popcube.indicators.rates import made_from_rates
from popcube.preparation.headcounts import Cells

# Indicators that depend on what a cube holds. A later one takes the name of an earlier one.
FAMILIES = [stored.reported_groups, stored.own_variables, flows.of_cube]
_PATTERNS = (standard.by_pattern, stored.by_pattern)


class Registry:
    """The indicators of one cube. ``land`` names the size of its places, if it has none itself."""

    def __init__(
        self, cube: xr.Dataset, norms: Mapping[str, Any] | None = None, land: str | None = None
    ) -> None:
        self._cube, self._cells = cube, Cells.of(cube)
        land = next((name for name in (LAND, POLYGON_LAND) if name in cube.coords), land)
        self._declared = standard.INDICATORS | standard.of_cube(cube, land)
        for family in FAMILIES:
            self._declared |= family(cube)
        for name, norm in read_norms(cube.attrs.get("norms"), norms).items():
            if name in self._declared and name not in FLOWS:  # a norm may take these names
                fix = "Give the norm another name"
                raise InputError("this is the name of an indicator", place=f"norm {name}", fix=fix)
            self._declared[name] = norm.declared(name)

    @property
    def names(self) -> set[str]:
        """The names that a new count cannot take. It may stand in for a flow."""
        return self._declared.keys() - set(FLOWS)

    @property
    def available(self) -> dict[str, Indicator]:
        """The named indicators that the cube can give. Ranges such as ``ages:6-13`` come on top."""
        return {name: each for name, each in self._declared.items() if not each.lacks(self._cells)}

    def gives(self, name: str) -> bool:
        """Whether ``find`` would find this."""
        try:
            return bool(self.find(name))
        except InputError:
            return False

    def find(self, given: str) -> tuple[str, Indicator]:
        """An indicator's standard name, and its declaration."""
        name = given.strip().lower()
        names = (each for each in (given, name, name.replace("-", "_")) if each in self._declared)
        found = next(((each, self._declared[each]) for each in names), None)
        found = found or next(filter(None, (read(self._cube, name) for read in _PATTERNS)), None)
        if found is None:
            fix = choose_from(name, ["ages:6-13", *self.available])
            if given in self._cube.data_vars:
                fix = "A rate must lie on (area, year); a count needs the attribute additive = 1"
            raise InputError(f"there is no indicator {given!r}", fix=fix)
        if obstacle := found[1].lacks(self._cells):
            cause = f"the cube cannot give {found[0]}: {obstacle}"
            raise InputError(cause, fix="Leave it out, or use a cube that has what it needs")
        return found


def assumptions(cube: xr.Dataset, names: Collection[str]) -> list[str]:
    """What these indicators take for granted, in sentences for a planner."""
    of_rates = [text for name, text in made_from_rates(cube).items() if name in names]
    of_rates += ["The intervals leave out the uncertainty of such rates."] * bool(of_rates)
    has_flows = set(names) & (set(FLOWS) - set(made_from_rates(cube)))
    return [flows.flow_assumptions(cube), *of_rates] if has_flows else of_rates
