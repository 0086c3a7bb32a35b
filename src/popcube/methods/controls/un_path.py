"""A nation's people at any date, from the UN's figures for five-year ages in every fifth year."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from popcube.cube.schema import NO_SEXES, SEXES
from popcube.kernels.graduation import keep_groups, osculate
from popcube.kernels.groups import divide
from popcube.kernels.interpolation import linear_weights
from popcube.kernels.life_table import FEMALE, life_table
from popcube.sources.wpp import years_lived

_STEP, _CLOSED = 5, 20  # the UN's age groups: their width, and how many lie below 100
_UNBORN = 2  # groups of cohorts yet to be born, which steady the graduation of the youngest
_TOP = 130
_AGES = np.arange(_TOP + 1)
# A census that counts fewer small children than the UN has missed some, or has seen fertility
# fall. Neither goes on for good, nor ends overnight.
_FADE = 10  # years


@dataclass(frozen=True)
class UNCohorts:
    """The UN's single-year cohorts, each as the births that a life table would need to give it.

    These change slowly with age and with time, where the people themselves do not. So they can be
    interpolated along each cohort, and the UN's own figures come back in its own years.
    """

    times: np.ndarray
    sizes: np.ndarray  # (time, sex, age), from the age of -10
    lived: np.ndarray  # (sex, age): the life table's Lx

    @classmethod
    def of(cls, wpp: xr.Dataset, launch: float, *, fewest: float = 0.0) -> "UNCohorts":
        """``fewest`` stands in for any smaller group, as the oldest of a small country are."""
        people = np.maximum(wpp["population"].transpose("year", ...).values, fewest)
        if "mx" in wpp:
            lived = years_lived(wpp, np.array([launch]), _TOP)[0].clip(1e-30)
        else:  # any plausible life table serves to interpolate with
            lived = np.tile(np.exp(-np.exp((_AGES.clip(max=115) - 85) / 10)), (2, 1))
        widths = np.append(np.full(_CLOSED, _STEP), len(_AGES) - _CLOSED * _STEP)
        groups = _STEP * people / np.add.reduceat(lived, np.cumsum(widths) - widths, axis=-1)
        later = np.arange(len(groups))[:, None] + np.arange(_UNBORN, 0, -1)
        unborn = groups[later.clip(max=len(groups) - 1), :, 0].swapaxes(1, 2)
        smooth = osculate(np.concatenate([unborn, groups[..., :-1]], axis=-1), "sprague")
        before, born = np.split(smooth.clip(0), [_UNBORN * _STEP], axis=-1)
        shape = np.pad(born + 1e-9, ((0, 0), (0, 0), (0, widths[-1])), constant_values=1) * lived
        sizes = np.concatenate([before, keep_groups(shape, people, widths) / lived], axis=-1)
        return cls(wpp["year"].values + 0.5, sizes, lived)

    def at(self, time: float) -> np.ndarray:
        """People by (sex, single age)."""
        weights = linear_weights(self.times, np.array([time]))[0]
        ages = np.arange(-_UNBORN * _STEP, _TOP + 1)
        time = float(np.clip(time, *self.times[[0, -1]]))
        sizes = sum(
            weights[k] * self.sizes[k] @ linear_weights(ages, _AGES + self.times[k] - time).T
            for k in np.flatnonzero(weights)
        )
        return sizes * self.lived


def un_vital_rates(wpp: xr.Dataset, times: np.ndarray) -> dict[str, np.ndarray]:
    """The series that ``with_vital_rates`` keeps, at ``times``."""
    un, middles = UNCohorts.of(wpp, times[0], fewest=1), np.floor(times) + 0.5
    people = np.array([un.at(time) for time in times])
    women = np.array([un.at(time)[1, 15:50] for time in middles]).reshape(len(times), -1, _STEP)
    # The line through these knots has each period's TFR as its mean.
    means = linear_weights(
        wpp["middle"].values, (wpp["middle"].values[:, None] + np.arange(-2, 3)).ravel()
    )
    knots = np.linalg.solve(means.reshape(-1, _STEP, means.shape[1]).mean(1), wpp["tfr"].values)
    when = linear_weights(wpp["middle"].values, middles)
    shares = when @ wpp["fertility_share"].transpose("period", ...).values
    table = life_table(
        wpp["mx"].transpose("period", ...).values, wpp["mortality_age"].values, FEMALE
    )
    dead = 1000 * when @ (1 - table.lx[..., 1:3].mean(1))
    return {
        "births": when @ knots * (shares * women.mean(-1)).sum(1),
        "under_1": people[..., 0].sum(1),
        "under_5": people[..., :5].sum((1, 2)),
        "infant_mortality": dead[:, 0],
        "under_5_mortality": dead[:, 1],
    }


def cell_membership(cube: xr.Dataset) -> np.ndarray:
    """A (sex, single age, cell) array of 1 where that sex and age lie in the cube's cell."""
    sexes = cube["sex"].values
    of_sex = (np.array(SEXES)[:, None] == sexes) | (sexes == NO_SEXES[0])
    of_age = (_AGES[:, None] >= cube["age_start"].values) & (
        _AGES[:, None] < cube["age_end"].values
    )
    return np.einsum("sz,xa->sxza", of_sex, of_age).reshape(2, len(_AGES), -1).astype(float)


def between_censuses(
    un: UNCohorts, inside: np.ndarray, counted: np.ndarray, dates: np.ndarray, time: float
) -> np.ndarray:
    """The cells at ``time``, from each cell's ratio to the UN's in the censuses (date, cell)."""
    ratios = divide(counted, np.array([np.tensordot(un.at(date), inside, 2) for date in dates]))
    ratio = linear_weights(dates, np.array([time]))[0] @ ratios
    return ratio * np.tensordot(un.at(time), inside, 2)


def grown(
    un: UNCohorts, inside: np.ndarray, start: np.ndarray, date: float, time: float
) -> np.ndarray:
    """The cells at a later ``time`` of the census ``start``, if cohorts change as the UN's do.

    A cohort keeps the ratio that the census has to the UN's figure for it. Those too young to be
    in the census start at the ratio of its youngest five years, and move to that of the whole.
    """
    launch, is_counted = un.at(date), inside.any(-1)
    people = launch * (inside @ divide(start, np.tensordot(launch, inside, 2)))
    ages = _AGES[is_counted.any(0)]
    youngest = divide(*(each[:, ages[:_STEP]].sum(1, keepdims=True) for each in (people, launch)))
    overall = people.sum() / launch[is_counted].sum()
    elapsed = time - date
    # The younger cohorts, up to the last that is born by `time`.
    behind = np.arange(int(elapsed) + ages[0] + 1, 0, -1)
    entering = youngest + (overall - youngest) * ((behind - 0.5) / _FADE).clip(max=1)
    ratios = np.concatenate([entering, divide(people, launch)[:, ages]], axis=1)
    along = linear_weights(np.append(ages[0] - behind, ages), _AGES - elapsed)
    return np.tensordot(ratios @ along.T * un.at(time), inside, 2)
