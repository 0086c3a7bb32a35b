"""A level's numbers: one indicator for any of its features and years."""

from dataclasses import dataclass

import numpy as np

from popcube.service.measures import People, measure, people_of, years_of
from popcube.service.runs import Run


@dataclass(frozen=True)
class Numbers:
    title: str
    units: str
    is_count: bool
    years: list[int]
    _asked: tuple[Run, People, str]

    def values(self, rows: np.ndarray, year: int | None = None) -> np.ndarray:
        """Floats on (feature, year), NaN where there are none."""
        return measure(*self._asked, rows, year).values


def numbers_of(
    run: Run,
    level: str,
    indicator: str = "population",
    *,
    scenario: str | None = None,
    sex: str | None = None,
    age: str | None = None,
) -> Numbers:
    """Sex and age narrow the population only: the other indicators say whom they count."""
    people = people_of(run, level, scenario, sex, age)
    about = measure(run, people, indicator, np.zeros(0, np.intp)).about
    return Numbers(*about, years_of(run, people.scenario), (run, people, indicator))
