"""One indicator of one level and year, in the classes that the map page gives it."""

from typing import Any

import numpy as np
from PIL import Image

from popcube.service import painting
from popcube.service.classes import classes_of
from popcube.service.layers import layer_of
from popcube.service.numbers import indicators_of, numbers_of, own_indicators, people_of
from popcube.service.refusals import Refusal, one_of
from popcube.service.runs import Run
from popcube.service.values import values_table
from popcube.summary.classes import NO_DATA

_UNKNOWN = 255
_ENDINGS = {"values": "", "lower": "_lower", "upper": "_upper"}


class Choropleth:
    """A feature's class is worked out when it is first drawn, so a tile costs what it shows."""

    def __init__(self, run: Run, level: str, year: int | None, *asked: tuple[str, Any]) -> None:
        self.layer = layer_of(run, level)
        if not self.layer.bounds:
            raise Refusal(404, f"{level!r} has no polygons, so no images.", parameter="level")
        self._run, self._asked = run, dict(asked)
        self._numbers = numbers_of(run, level, **self._asked)
        self.year = self._numbers.years[0] if year is None else year
        one_of("year", self.year, self._numbers.years, 404)
        self._classes = classes_of(run, level, **self._asked)
        self._colours = [*self._classes.colours, NO_DATA]
        self._positions = np.full(self.layer.size, _UNKNOWN, np.uint8)  # among the colours
        self.nbytes = self._positions.nbytes

    def painted(self, canvas: painting.Canvas) -> Image.Image:
        under = painting.features_under(self.layer, canvas)
        new = np.unique(under[(under >= 0) & (self._positions[under] == _UNKNOWN)])
        if len(new):
            values = self._numbers.values(new.astype(np.intp), self.year)[:, 0]
            found = self._classes.positions(values)
            self._positions[new] = np.where(np.isfinite(values), found, len(self._colours) - 1)
        return painting.paint(self.layer, canvas, under, self._positions, self._colours)

    def legend(self) -> Image.Image:
        title = f"{self._numbers.title}\n{self._numbers.units}"
        return painting.legend(title, self._colours, [*self._classes.labels(), "No number"])

    def described(self, row: int) -> dict[str, Any]:
        """A feature's labels, and its number with any interval."""
        rows = np.array([row])
        table = values_table(self._run, self.layer.level, rows, year=self.year, **self._asked)
        described = {name: self.layer.texts(name, rows)[0] for name in self.layer.text}
        described |= {"scenario": table["scenario"], "year": self.year}
        for key in (key for key in _ENDINGS if key in table):
            described[table["indicator"] + _ENDINGS[key]] = table[key][0][0]
        return described


def choropleth_of(run: Run, level: str, year: int | None, **asked: str | None) -> Choropleth:
    """``asked`` is the indicator, and any scenario, sex and age. The default year is the first."""
    return run.keep_briefly(
        Choropleth, level, year, *sorted(pair for pair in asked.items() if pair[1])
    )


def mapped_indicators(run: Run, level: str) -> dict[str, str]:
    """The title of each indicator that is offered as a layer."""
    people = people_of(run, level, None, None, None)
    names = [*indicators_of(run, people.scenario, level), *own_indicators(run, people)]
    return {name: numbers_of(run, level, name).title for name in names}
