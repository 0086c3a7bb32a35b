"""What an indicator is. Its one declaration gives its columns, legends, schemas and docs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from popcube.cube.blocks import Arrays
from popcube.cube.schema import NO_SEXES, SEXES
from popcube.preparation.headcounts import Cells, Group, Headcounts


class Block:
    """The arrays of some areas, in which area is the first axis and year the last."""

    def __init__(self, arrays: Arrays, cells: Cells) -> None:
        self.arrays, self.cells = arrays, cells

    @cached_property
    def counts(self) -> Headcounts:
        """Sums of the population, each worked out once."""
        return Headcounts(self.arrays["population"], self.cells)

    def people(self, ages: str | None = None, sex: str | None = None) -> np.ndarray:
        """An (area, year) count."""
        return self.counts.people(ages, sex)


@dataclass(frozen=True)
class Indicator:
    """A variable of the summary.

    A ``stock`` is counted on a date, and a ``flow`` over a period. Both grow with the size of an
    area; a ``rate`` does not. Every level and polygon gets ``compute`` of its own summed counts.
    """

    title: str
    units: str
    kind: Literal["stock", "flow", "rate"]
    compute: Callable[[Block], np.ndarray]  # on (area, year)
    needs: tuple[Group, ...] = ()  # the people that the cube must be able to count
    obstacle: str | None = None  # why this cube cannot give it, apart from those
    among: Group | None = None  # the people whose interval it has, in proportion
    reads: tuple[str, ...] = ()  # the cube's variables that it takes, beside the population
    across_years: bool = False  # whether one year's value takes other years
    signed: bool = False  # whether its colours part at zero
    since_last_date: bool = False  # of a flow: whether it is counted so, and not for one year
    at_rates: bool = False  # whether it rests on rates, whose uncertainty its interval lacks
    bound_of: str | None = None  # the count whose lower or upper bound it is

    @property
    def is_count(self) -> bool:
        """Whether it is a stock or a flow."""
        return self.kind != "rate"

    @property
    def attrs(self) -> dict[str, Any]:
        """Its attributes in a summary."""
        some = {"bound_of": self.bound_of, "signed": int(self.signed)}
        some["cell_methods"] = "year: sum" * self.since_last_date
        said = {"long_name": self.title, "units": self.units, "kind": self.kind}
        return said | {name: value for name, value in some.items() if value}

    def lacks(self, cells: Cells) -> str | None:
        """Why a cube with these sexes and ages cannot give it, or None if it can."""
        # One sex alone is the cube's population, but not its children or its workforce.
        both = SEXES if self.is_count and cells.sexes != NO_SEXES and not self.reads else ()
        apart = [Group(ages, each) for ages, sex in self.needs if ages and not sex for each in both]
        groups = [*apart, *self.needs]
        return next(filter(None, (cells.lacks(*group) for group in groups)), self.obstacle)


def headcount(title: str, ages: str | None = None, sex: str | None = None) -> Indicator:
    """The people of some ages, and of one sex or both."""
    group = Group(ages, sex)
    return Indicator(title, "persons", "stock", lambda b: b.people(*group), (group,), among=group)


def ratio(title: str, units: str, top: list[Group], base: Group) -> Indicator:
    """Some groups of people, for each 100 of another."""

    def compute(block: Block) -> np.ndarray:
        return over(100 * sum(block.people(*group) for group in top), block.people(*base))

    return Indicator(title, units, "rate", compute, (*top, base))


def over(top: Any, bottom: np.ndarray) -> np.ndarray:
    """``top / bottom``, and NaN unless ``bottom`` is above zero."""
    return top / np.where(bottom > 0, bottom, np.nan)
