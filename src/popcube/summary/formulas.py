"""Work out a summary's variables for a batch of rows. Arrays in, arrays out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.ages import age_label
from popcube.cube.blocks import Arrays
from popcube.cube.schema import SEXES
from popcube.errors import InputError, listing
from popcube.evaluation.sum_bounds import SIDES, Pair, SumBounds, described
from popcube.geo.batches import SPLIT, Batch
from popcube.geo.places import Places
from popcube.geo.uncertainty import COVERAGE, with_placing_error
from popcube.indicators.declarations import Block, Indicator, headcount
from popcube.indicators.registry import Registry
from popcube.kernels.groups import divide
from popcube.preparation.headcounts import Cells, Group

EVERY_YEAR = slice(None)
RATES_LEFT_OUT = "; the uncertainty of the rates is not included"


@dataclass(frozen=True)
class Selection:
    """What a summary holds. None is everything."""

    indicators: Sequence[str] = ()
    years: Sequence[int] | None = None
    sex: str | None = (
        None  # with ``ages``, whom ``population`` counts; the others say it themselves
    )
    ages: str | None = None
    norms: Mapping[str, Any] | None = None
    parts: Mapping[str, Group] = field(default_factory=dict)  # more counts, without intervals
    bounds: bool | Sequence[str] = True  # which counts have their interval

    def people(self, cube: xr.Dataset) -> Group:
        """Whom ``population`` counts, with the one sex or the few ages that a cube may hold."""
        cells = Cells.of(cube)
        if self.sex not in (None, *cells.sexes):
            fix = f"Choose from: {listing(cells.sexes)}"
            raise InputError(f"the cube has no sex {self.sex!r}", fix=fix)
        if obstacle := cells.lacks(self.ages):
            cause = f"the cube cannot give ages {self.ages}: {obstacle}"
            raise InputError(cause, fix="Choose other ages")
        sex = cells.sexes[0] if len(cells.sexes) == 1 else self.sex
        ages = self.ages or age_label(int(cells.edges[0]), cells.edges[-1])
        return Group(None if ages == "0+" else ages, sex if sex in SEXES else None)

    def positions(self, cube: xr.Dataset) -> Any:
        """Where its years are among a cube's."""
        held = cube["year"].values.tolist()
        if missing := [year for year in self.years or () if year not in held]:
            fix = f"Choose from: {listing(held, most=60)}"
            raise InputError(f"the cube has no year {listing(missing)}", fix=fix)
        return EVERY_YEAR if self.years is None else [held.index(year) for year in self.years]


class Formulas:
    """A selection's variables at some places. Make it once, and call it for any batch and years.

    ``declared`` holds each variable, bounds included, in order. ``reads`` names the variables of
    ``places.areas`` that it takes, and ``interval`` says what the bounds cover, if there are any.
    With ``in_shapes`` it is for batches from ``places.shape``.
    """

    def __init__(self, places: Places, selection: Selection, *, in_shapes: bool = False) -> None:
        cube, who = places.areas, selection.people(places.areas)
        registry = Registry(cube, selection.norms, places.land)
        asked = dict(map(registry.find, selection.indicators))
        asked = {"population": headcount(who.title, *who)} | _without(asked, "population")
        parts = {name: _part(group) for name, group in selection.parts.items()}
        self._cells, self._own = Cells.of(cube), asked | _without(parts, *asked)
        wanted = asked if selection.bounds is True else selection.bounds or ()
        self._among = {n: each.among for n, each in asked.items() if n in wanted and each.among}
        self._forecast, self.interval = None, None
        if self._among and described(cube):
            self._forecast = SumBounds(cube, self._among.values())
        if self._among:
            self.interval = _interval(self._forecast, places, places.is_foreign or in_shapes)
        self.declared = dict(self._with_bounds())
        reads = [name for each in self._own.values() for name in each.reads]
        self.reads = list(dict.fromkeys(getattr(self._forecast, "reads", ["population"]) + reads))
        self._across_years = any(each.across_years for each in self._own.values())

    def _with_bounds(self) -> Iterator[tuple[str, Indicator]]:
        for name, each in self._own.items():
            yield name, each
            for side in SIDES if self.interval and name in self._among else ():
                title = f"{each.title}, {side} bound: {self.interval and self.interval['label']}"
                title += RATES_LEFT_OUT * each.at_rates
                yield f"{name}_{side}", replace(each, title=title, among=None, bound_of=name)

    def years_to_read(self, years: Any = EVERY_YEAR) -> Any:
        """The years that the arrays must hold, for the values of ``years``. Both are positions."""
        return EVERY_YEAR if self._across_years else years

    def __call__(self, batch: Batch, arrays: Arrays, years: Any = EVERY_YEAR) -> Arrays:
        """Each variable on (row, year), from the ``arrays`` of the areas at ``batch.positions``."""
        block = read = Block(batch.placed(arrays), self._cells)
        if self._across_years and years != EVERY_YEAR:
            chosen = {name: read.arrays[name][..., years] for name in arrays}
            block = Block({**read.arrays, **chosen}, self._cells)
            arrays = {"population": arrays["population"][..., years]}
        found = {
            name: each.compute(read)[:, years] if each.across_years else each.compute(block)
            for name, each in self._own.items()
        }
        if self.interval:
            bounds = self._bounds(batch, Block(arrays, self._cells), block, years)
            for name, group in self._among.items():
                for side, bound in zip(SIDES, bounds[group], strict=True):
                    bound = _in_proportion(found[name], block.people(*group), bound)
                    if SPLIT in batch.constants:
                        bound = np.where(batch.constants[SPLIT][:, None], np.nan, bound)
                    found[f"{name}_{side}"] = bound
        return {name: found[name] for name in self.declared}

    def _bounds(self, batch: Batch, areas: Block, rows: Block, years: Any) -> dict[Group, Pair]:
        bounds = {group: [rows.people(*group)] * 2 for group in self._among.values()}
        if self._forecast:
            bounds = self._forecast(rows.arrays, rows.counts, years)
        if batch.routes is None or batch.doubts is None or self.interval is None:
            return bounds
        placing = batch.routes.links, batch.doubts, self.interval["coverage"]
        return {
            group: with_placing_error(rows.people(*group), pair, areas.people(*group), *placing)
            for group, pair in bounds.items()
        }


def _part(group: Group) -> Indicator:
    return Indicator(group.title, "persons", "stock", lambda block: block.counts.cell(*group))


def _without(indicators: dict[str, Indicator], *names: str) -> dict[str, Indicator]:
    return {name: each for name, each in indicators.items() if name not in names}


def _interval(forecast: SumBounds | None, places: Places, foreign: bool) -> dict[str, Any] | None:
    """A census has no error of its own: placed by a surface, it gets the error of placing alone."""
    if forecast:
        more = ", with the error of placing people" * foreign
        return forecast.attrs | {"label": forecast.attrs["label"] + more}
    if not foreign or places.boundaries is None or places.boundaries.surface is None:
        return None
    return {
        "coverage": COVERAGE,
        "label": f"{COVERAGE:.0%} interval for the error of placing people",
    }


def _in_proportion(values: np.ndarray, people: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """The bound of a count that goes with some people, from the bound of those."""
    if values is people:
        return bound
    scaled = values * divide(bound, people, 1)
    return scaled if values.dtype.kind == "f" else np.rint(scaled).astype(np.int64)
