"""Death and birth rates of every area at any time, from WPP or from users' tables."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.schema import SEXES, TOTAL
from popcube.errors import InputError
from popcube.kernels.groups import divide
from popcube.kernels.interpolation import Shape
from popcube.kernels.life_table import FEMALE, life_table, scale_to_expectancy, single_year_rates
from popcube.methods.cohort.tables import (
    Context,
    RatePath,
    RateRows,
    filled,
    group_label,
    read_rows,
    require_all,
)
from popcube.methods.cohort.trends import Trend
from popcube.tables import Table

HALF_LIFE = 25  # years, of the differences in fertility that are read from areas' children
_USUAL_SEX_RATIO = 1.05
_ADD_ROWS = "Add rows for them, or rows with a blank area that stand for all others"


class Vital(NamedTuple):
    """Rates by single years of age at one time. One row stands for all areas where they agree."""

    mx: np.ndarray  # (area, sex, age)
    asfr: np.ndarray  # (area, age)
    sexes: np.ndarray  # (sex,): shares of births


class RelativeFertility(NamedTuple):
    """Areas' factors on their birth rates at the launch. Afterwards they fade towards 1."""

    factor: np.ndarray
    launch: float

    def at(self, time: float) -> np.ndarray:
        return 1 + (self.factor - 1) * 0.5 ** (max(time - self.launch, 0) / HALF_LIFE)

    def of_areas(self, rows: np.ndarray) -> "RelativeFertility":
        return self._replace(factor=self.factor[rows])


@dataclass(frozen=True)
class Rates:
    """Age schedules, and the paths of TFR and life expectancy that they are scaled to."""

    log_mx: RatePath
    asfr: RatePath
    sex_ratio: RatePath
    e0: Trend | None = None
    tfr: Trend | None = None
    relative_fertility: RelativeFertility | None = None

    def at(self, time: float) -> Vital:
        mx, asfr = np.exp(self.log_mx.at(time)), self.asfr.at(time)
        if self.e0:
            target = self.e0.at(time, expectancy(mx))
            mx = scale_to_expectancy(mx, np.arange(mx.shape[-1]), FEMALE, target)
        if self.tfr:
            total = asfr.sum(-1, keepdims=True)
            asfr = asfr * divide(self.tfr.at(time, total), total)
        if self.relative_fertility:
            asfr = asfr * self.relative_fertility.at(time)[:, None]
        boys = self.sex_ratio.at(time).item()
        return Vital(mx, asfr, np.array([boys, 1]) / (boys + 1))

    def of_areas(self, rows: np.ndarray) -> "Rates":
        e0, tfr = (trend and trend.of_areas(rows) for trend in (self.e0, self.tfr))
        relative = self.relative_fertility.of_areas(rows) if self.relative_fertility else None
        log_mx, asfr = self.log_mx.of_areas(rows), self.asfr.of_areas(rows)
        return Rates(log_mx, asfr, self.sex_ratio, e0, tfr, relative)

    def mortality_groups(self, areas: int) -> np.ndarray:
        """For each area, a number that it shares with those whose mortality was given with it."""
        return _given_together(self.log_mx, self.e0, areas)

    def fertility_groups(self, areas: int) -> np.ndarray:
        """For each area, a number that it shares with those whose fertility was given with it."""
        return _given_together(self.asfr, self.tfr, areas)


def _given_together(schedule: RatePath, trend: Trend | None, areas: int) -> np.ndarray:
    keys = [np.zeros(areas, np.intp) if schedule.place is None else schedule.place]
    keys += [trend.places.nearest] if trend else []
    return np.unique(keys, axis=1, return_inverse=True)[1].ravel()


def expectancy(mx: np.ndarray) -> np.ndarray:
    """Life expectancy at birth (area, sex), from single-year rates."""
    return life_table(mx, np.arange(mx.shape[-1]), FEMALE).ex[..., 0]


def read_schedules(
    context: Context,
    wpp: xr.Dataset | None,
    mortality: Table | None,
    fertility: Table | None,
    sex_ratio: float | None,
) -> Rates:
    """Age schedules from the tables that are given, and otherwise from WPP."""
    top, launch = context.top, np.array([context.launch])
    boys = RatePath(launch, np.array([[sex_ratio or _USUAL_SEX_RATIO]]))
    if wpp is not None:
        times = wpp["middle"].values
        mx = wpp["mx"].transpose("period", ...).values[:, None]
        singles = single_year_rates(mx, wpp["mortality_age"].values, FEMALE, top)
        deaths = RatePath(times, np.log(singles))
        asfr = (wpp["tfr"] * wpp["fertility_share"]).values[:, None] / 5
        bounds = np.array([(age, age + 5) for age in range(15, 50, 5)])
        births = RatePath(times, _at_single_ages(asfr, bounds, top))
        boys = boys if sex_ratio else RatePath(times, wpp["sex_ratio"].values[:, None])
    elif mortality is None or fertility is None:
        given = {"death": mortality, "birth": fertility}
        lacking = " or ".join(name for name in given if given[name] is None)
        raise InputError(
            f"no {lacking} rates by age are given",
            fix="Take the UN's with --country NAME (--set country=World gives a general age "
            "pattern for your own tfr and e0), or give tables with --set mortality=FILE (columns "
            "sex, age, mx) and --set fertility=FILE (columns age, asfr)",
        )
    if mortality is not None:
        with context.reading("mortality", mortality):
            deaths = _read_mortality(mortality, context)
    if fertility is not None:
        with context.reading("fertility", fertility):
            births = _read_fertility(fertility, context)
    return Rates(deaths, births, boys)


def _read_mortality(table: Table, context: Context) -> RatePath:
    measure = {"mx": (0, 6, "deaths per person and year")}
    rows = read_rows(table, context, measure, required=["sex", "age"])
    places, (age, bounds) = rows.places(), rows.ages()
    _refuse_gaps(bounds)
    if bounds[0, 0] > 0 or bounds[-1, 0] < 50 or len(bounds) < 3:
        raise InputError(
            f"its ages run from {group_label(bounds[0])} to {group_label(bounds[-1])}",
            fix="Give rates from birth to an open group that starts at 50 or later",
        )
    ends_never = (age == len(bounds) - 1) & (rows.frame["mx"] < 0.01)
    rows.refuse(ends_never, "the open group's mx is {}", "Give a rate of 0.01 or more")
    shape = (places.size, 2, len(bounds))
    times, mx = rows.spread(places.row, rows.sexes(), age, shape=shape)
    _refuse_part_schedules(rows, places.row, times, mx, "both sexes and all age groups")
    require_all(context, places.nearest >= 0, "death rates", _ADD_ROWS)
    mx = np.exp(filled(times, np.log(np.maximum(mx, 1e-8))))
    singles = single_year_rates(mx, bounds[:, 0].astype(int), FEMALE, context.top)
    return RatePath(times, np.log(singles), places.nearest)


def _read_fertility(table: Table, context: Context) -> RatePath:
    measure = {"asfr": (0, 1, "births per woman and year")}
    rows = read_rows(table, context, measure, required=["age"])
    places, (age, bounds) = rows.places(), rows.ages()
    _refuse_gaps(bounds)
    outside = (bounds[age, 0] < 10) | (bounds[age, 1] > 65)
    fix = "Give closed groups between the ages of 10 and 64"
    rows.refuse(outside & (rows.frame["asfr"] > 0), "women of this age have an asfr of {}", fix)
    times, asfr = rows.spread(places.row, age, shape=(places.size, len(bounds)))
    _refuse_part_schedules(rows, places.row, times, asfr, "all age groups")
    require_all(context, places.nearest >= 0, "birth rates", _ADD_ROWS)
    singles = _at_single_ages(filled(times, asfr), bounds, context.top)
    if (tfr := singles.sum(-1).max()) > 15:
        fix = "Give births per woman and year, not the shares of each age group"
        raise InputError(f"its rates come to a TFR of {tfr:.1f}", fix=fix)
    return RatePath(times, singles, places.nearest)


def _refuse_gaps(bounds: np.ndarray) -> None:
    if (gap := bounds[:-1, 1] < bounds[1:, 0]).any():
        missing = np.array([bounds[gap.argmax(), 1], bounds[gap.argmax() + 1, 0]])
        raise InputError(f"the ages {group_label(missing)} are missing", fix="Add their rows")


def _refuse_part_schedules(
    rows: RateRows, place: np.ndarray, times: np.ndarray, values: np.ndarray, needed: str
) -> None:
    partial = np.isnan(values).reshape(*values.shape[:2], -1).any(-1)
    rows.refuse(
        partial[np.searchsorted(times, rows.time), place],
        "the schedule that this row belongs to is not complete",
        f"Give {needed} for each area and year",
    )


def _at_single_ages(rates: np.ndarray, bounds: np.ndarray, top: int) -> np.ndarray:
    ages = np.arange(top + 1)
    return rates @ ((ages >= bounds[:, :1]) & (ages < bounds[:, 1:]))


def with_tfr(
    rates: Rates,
    context: Context,
    tfr: float | dict[int, float] | Table,
    shape: Shape,
    limit: float,
    ceiling: float,
) -> Rates:
    """Scale fertility to a TFR: one number for good, a path by year, or a table."""
    with context.reading("tfr", tfr):
        if isinstance(tfr, int | float):
            tfr = dict.fromkeys([int(context.launch), int(context.launch) + 1], tfr)
        table = pd.DataFrame(tfr.items(), columns=["year", "tfr"]) if isinstance(tfr, dict) else tfr
        rows = read_rows(table, context, {"tfr": (0, 15, "children per woman")})
        if shape == "logistic":
            rows.refuse(
                ~rows.frame["tfr"].between(limit, ceiling, inclusive="neither"),
                f"a logistic path between {limit:g} and {ceiling:g} cannot pass through {{}}",
                "Lower tfr_limit or raise tfr_ceiling",
            )
        if not rates.asfr.values.any(-1).all():
            raise InputError("birth rates of 0 at all ages cannot be scaled", fix="Correct them")
        places = rows.places()
        times, values = rows.spread(places.row, shape=[places.size])
    base = np.stack([rates.asfr.at(time).sum(-1, keepdims=True) for time in times])
    trend = Trend("tfr", times, values[..., None], places, base, np.array([limit]), shape, ceiling)
    return replace(rates, tfr=trend)


def rescale_tfr(rates: Rates, context: Context) -> Rates:
    """Multiply areas' TFRs by one factor, so that at the launch they average to the country's."""
    trend, time = rates.tfr, context.launch
    if trend is None or trend.places.tiers[-1].level == TOTAL:
        return rates
    census = context.cube["population"].isel(year=-1).sel(sex="female")
    women = census.values @ census["age_start"].isin(range(15, 50)).values
    base = rates.asfr.at(time).sum(-1, keepdims=True)
    country = [tier for tier in trend.places.tiers if tier.level == TOTAL]
    national = replace(trend, places=trend.places._replace(tiers=country)).at(time, base)
    local = np.arange(trend.places.size)[:, None] >= len(country)
    values, factor = trend.values, 1.0
    for _ in range(20):  # areas with no figure of their own do not move, so one round falls short
        mean = (women * replace(trend, values=values).at(time, base)[:, 0]).sum()
        factor *= divide((women * national[:, 0]).sum(), mean, 1.0).item()
        values = trend.values * np.where(local, factor, 1)
    context.notes.steps.append(
        f"Multiplied the areas' TFRs by {factor:.3f}, so that they average to the country's."
    )
    return replace(rates, tfr=replace(trend, values=values))


def with_e0(
    rates: Rates,
    context: Context,
    e0: tuple[float, float] | Table,
    limit: float | tuple[float, float],
) -> Rates:
    """Scale mortality to life expectancies: those of men and women for good, or a table."""
    with context.reading("e0", e0):
        if isinstance(e0, tuple):
            years = np.repeat([int(context.launch), int(context.launch) + 1], 2)
            e0 = pd.DataFrame({"year": years, "sex": SEXES * 2, "e0": e0 * 2})
        rows = read_rows(e0, context, {"e0": (15, 110, "years of life")}, required=["sex"])
        places = rows.places()
        times, values = rows.spread(places.row, rows.sexes(), shape=(places.size, 2))
    base = np.stack([expectancy(np.exp(rates.log_mx.at(time))) for time in times])
    return replace(rates, e0=Trend("e0", times, values, places, base, np.ones(2) * limit))
