"""The classes of a level's map. They are set over all years, so a colour keeps its meaning."""

from typing import NamedTuple

import numpy as np

from popcube.service.layers import layer_of
from popcube.service.numbers import Numbers, numbers_of
from popcube.service.refusals import one_of
from popcube.service.runs import Run
from popcube.service.tiling import ALWAYS_DRAWN
from popcube.summary.classes import Classes, classify

_SAMPLES, _SAMPLE = 12, 128  # of a large level: runs of rows, which are quick to read


def classes_of(
    run: Run,
    level: str,
    *,
    indicator: str = "population",
    scenario: str | None = None,
    sex: str | None = None,
    age: str | None = None,
    since: int | None = None,
    versus: str | None = None,
) -> Classes:
    """For an indicator; or for its change ``since`` a year, or difference ``versus`` a scenario."""
    numbers, values = run.keep_briefly(_sample, level, indicator, scenario, sex, age)
    if since is not None:
        one_of("since", since, numbers.years)
        start = numbers.years.index(since)
        return _of_changes(compared(values, values[:, [start]], numbers.is_count), start)
    if versus is not None:
        other, theirs = run.keep_briefly(_sample, level, indicator, versus, sex, age)
        _, own, same = np.intersect1d(numbers.years, other.years, return_indices=True)
        return _of_changes(compared(values[:, own], theirs[:, same], numbers.is_count), 0)
    return classify(values, signed=numbers.about.signed or bool((values < 0).any()))


def compared(now: np.ndarray, before: np.ndarray, is_count: bool) -> np.ndarray:
    """Counts are compared in per cent, and rates by subtraction.

    >>> compared(np.array([30.0, 5]), np.array([20.0, 0]), is_count=True).tolist()
    [50.0, nan]
    """
    return 100 * (now / np.where(before > 0, before, np.nan) - 1) if is_count else now - before


def _of_changes(changes: np.ndarray, start: int) -> Classes:
    """Changes grow from nothing at ``start``, and the many small ones would take most classes.

    So the breaks come from the farthest year and the one halfway there. The extremes of all years
    are added, so that a loss in any year has its colour.
    """
    last = changes.shape[1] - 1
    end = last if last - start >= start else 0
    known = changes[np.isfinite(changes)]
    extremes = [known.min(), known.max()] if known.size else []
    return classify(np.append(changes[:, [(start + end + 1) // 2, end]], extremes), signed=True)


class _Sample(NamedTuple):
    numbers: Numbers
    values: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.values.nbytes


def _sample(
    run: Run, level: str, indicator: str, scenario: str | None, sex: str | None, age: str | None
) -> _Sample:
    numbers = numbers_of(run, level, indicator, scenario=scenario, sex=sex, age=age)
    size = layer_of(run, level).size
    runs = [np.arange(size)]
    if size > ALWAYS_DRAWN:
        starts = np.linspace(0, size - _SAMPLE, _SAMPLES, dtype=np.intp)
        runs = [start + np.arange(_SAMPLE) for start in starts]
    return _Sample(numbers, np.concatenate([numbers.values(rows) for rows in runs]))
