"""The course of an infection: its states, and what each does to survival and fertility.

The states are: uninfected; the untreated; and for each of those a twin on ART, which remembers how
sick its people were when they started. The last untreated state holds those infected by their
mothers. Adults are followed by CD4 count, or as in the thesis by WHO stage or years infected.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.schema import SEXES
from popcube.kernels.groups import divide
from popcube.methods.hiv.parameters import Parameters, parameter_table
from popcube.sources.spectrum import CD4_AGES, CD4_STAGES

UNINFECTED, INFECTED = 0, slice(1, None)
STAGES = range(1, 5)
ADULT_AGE = 15
_FIRST_STEP = 0.5  # years that the newly infected have lived when they enter their first state
_WHO_STAGE_OF_CD4 = np.array([0, 1, 2, 2, 3, 3, 3])  # counted from 0
_FERTILITY_BY_CD4 = np.array([1, 0.96, 0.88, 0.78, 0.61, 0.38, 0.3])  # Spectrum's, like the next
_FERTILITY_BY_AGE = {15: 1.15, 20: 1.0, 25: 0.91, 35: 0.88}
_CD4_AT_15 = 3  # 200-249: the stage in which those infected as children become adults
_RATIO_YEARS = (2000, 2005, 2010, 2020)


@dataclass(frozen=True)
class Untreated:
    """A year in the adult states without ART."""

    moves: np.ndarray  # (age, to, from); a column falls short of 1 by the AIDS deaths
    first: np.ndarray  # (age, state): where the newly infected are at the end of their first year
    fertility: np.ndarray  # (age, state): relative to the uninfected
    priority: np.ndarray  # (state,): relative chance of starting ART
    stage: np.ndarray  # (state,): the WHO stage that it is like, counted from 0
    after_art: np.ndarray  # (state,): where those who started ART in it go when they stop


@dataclass(frozen=True)
class Disease:
    """One year of the disease, without other causes of death."""

    moves: np.ndarray  # (age, to, from), for all states; deaths on ART are not in it
    fertility: np.ndarray  # (age, state)
    first: np.ndarray  # (age, untreated state), like those below
    after_art: np.ndarray
    priority: np.ndarray
    stage: np.ndarray
    art_mortality: np.ndarray  # (age, state, sex)
    first_year_mortality: np.ndarray  # (age, state, sex): on ART
    art_ratio: tuple[np.ndarray, np.ndarray]  # times, and the factor on art_mortality at each
    perinatal: float  # shares of the births to infected mothers
    breast_milk: float
    # Whether, within a stage too, those nearest to death are treated first. The death rate of the
    # rest then falls in proportion to the stage's coverage.
    sickest_treated: bool = False
    first_year_ratio: np.ndarray | None = None  # at the same times, if a Spectrum file gives it
    excess_mortality: np.ndarray | None = None  # (age, infected state, sex), from other causes

    def starting_risk(self, time: float) -> np.ndarray:
        """The extra deaths of the first year on ART, by (age, state, sex)."""
        early, later = self.first_year_mortality, self.art_mortality
        if self.first_year_ratio is not None:
            early = early * np.interp(time, self.art_ratio[0], self.first_year_ratio)
            later = later * np.interp(time, *self.art_ratio)
        extra = (early - later).clip(0)
        extra[:, -1] = 0  # children
        return -np.expm1(-extra)

    @property
    def untreated(self) -> slice:
        return slice(1, len(self.priority) + 1)

    @property
    def treated(self) -> slice:
        return slice(len(self.priority) + 1, None)

    @property
    def from_mother(self) -> int:
        return len(self.priority)


def published_cd4_rates() -> xr.Dataset:
    """Spectrum's default rates by CD4 count, laid out as ``read_spectrum`` gives them."""
    with files(__package__).joinpath("cd4_rates.csv").open(encoding="utf-8") as file:
        table = pd.read_csv(file)
    rates = {}
    for name in (
        "infected_share",
        "progression",
        "mortality",
        "first_year_mortality",
        "art_mortality",
    ):
        columns = [name if name in table else f"{name}_{sex}" for sex in SEXES]
        values = table[columns].to_numpy().T.reshape(2, len(CD4_AGES), len(CD4_STAGES))
        rates[name] = (("sex", "cd4_age", "cd4"), values)
    return xr.Dataset(rates)


def by_cd4(p: Parameters, ages: np.ndarray, rates: xr.Dataset | None = None) -> Disease:
    """Seven stages by CD4 count, as in Spectrum. They pass faster at higher ages."""
    published = published_cd4_rates()
    rates = published if rates is None else rates
    pace = 1.0
    for _ in range(4):  # survival is not quite in proportion, because the pace rises with age
        pace *= median_survival(published, p["reference_age"], pace) / p["median_survival"]
    moves, first = _cd4_year(rates, ages, pace)
    by_age = np.array(list(_FERTILITY_BY_AGE.values()))[_group(ages, list(_FERTILITY_BY_AGE))]
    stages = np.arange(len(CD4_STAGES))
    untreated = Untreated(
        moves,
        first,
        np.outer(by_age, _FERTILITY_BY_CD4),
        p["art_priority_by_cd4"] ** stages,
        _WHO_STAGE_OF_CD4,
        np.maximum(stages - 1, 0),
    )
    early, later = (
        rates[name].values[:, _group(ages, CD4_AGES)].transpose(1, 2, 0)
        for name in ("first_year_mortality", "art_mortality")
    )
    scale = p["art_mortality"] / parameter_table().loc["art_mortality", "value"]
    disease = _with_treatment(p, ages, untreated, scale * later, scale * early)
    if "art_mortality_ratio" in rates:
        ratio = rates["time"].values - 0.5, rates["art_mortality_ratio"].values
        early_ratio = rates["first_year_mortality_ratio"].values
        disease = replace(disease, art_ratio=ratio, first_year_ratio=early_ratio)
    if "excess_mortality" in rates and rates["excess_mortality"].any():
        adults = (
            rates["excess_mortality"].values[:, :, _group(ages, CD4_AGES)].transpose(2, 1, 3, 0)
        )
        excess = np.pad(adults, ((0, 0), (0, 0), (0, 1), (0, 0)))  # children have none
        disease = replace(disease, excess_mortality=excess.reshape(len(ages), -1, 2))
    # Those who turn 15 join the adult stages, on ART or not.
    turning = disease.moves[np.floor(ages) == ADULT_AGE - 1]
    for offset in (0, len(disease.priority)):
        turning[:, offset + 1 + _CD4_AT_15] += turning[:, offset + disease.from_mother]
        turning[:, offset + disease.from_mother] = 0
    disease.moves[np.floor(ages) == ADULT_AGE - 1] = turning
    return replace(disease, sickest_treated=True)


def median_survival(rates: xr.Dataset, age: float, pace: float = 1.0) -> float:
    """The years that half of those infected at ``age`` live without treatment.

    >>> [round(median_survival(published_cd4_rates(), age)) for age in (20, 35, 50)]
    [13, 10, 8]
    """
    moves, first = _cd4_year(rates, age + _FIRST_STEP + np.arange(60), pace)
    shares, alive = first[0], []
    for year in moves:
        alive.append(shares.sum())
        shares = year @ shares
    return float(np.interp(-0.5, np.negative(alive), _FIRST_STEP + np.arange(60)))


def _cd4_year(rates: xr.Dataset, ages: np.ndarray, pace: float) -> tuple[np.ndarray, np.ndarray]:
    from scipy.linalg import expm

    start, onward, dying = (
        rates[name].values.mean(0) for name in ("infected_share", "progression", "mortality")
    )
    flows = [
        np.diag(o[:-1], -1) - np.diag(np.append(o[:-1], 0) + d)
        for o, d in zip(onward, dying, strict=True)
    ]
    generator, group = pace * np.array(flows), _group(ages, CD4_AGES)
    first = np.einsum("gts,gs->gt", expm(generator * _FIRST_STEP), start)
    return expm(generator)[group], (first / first.sum(1, keepdims=True))[group]


def by_stage(p: Parameters, ages: np.ndarray) -> Disease:
    """Four WHO stages, left at constant rates that give the median survival."""
    from scipy.linalg import expm
    from scipy.optimize import brentq

    times = p.each("stage_{}_time", STAGES)
    rates = np.diag(-1 / times) + np.diag(1 / times[:-1], -1)
    median = brentq(lambda time: expm(rates * time)[:, 0].sum() - 0.5, 0.01, 10)
    mean = (p["median_survival"] - _FIRST_STEP) / median
    moves = expm(rates / mean * _pace(p, ages)[:, None, None])

    years_infected = mean * (np.cumsum(times) - times / 2)
    start = np.where(ages < 20, p["fertility_start_young"], p["fertility_start"])[:, None]
    fertility = (start - p["fertility_initial_impact"]) * p["fertility_decline"] ** years_infected
    priority = p.each("stage_{}_art_priority", STAGES)
    return _with_stopped(p, ages, moves, fertility, priority, np.arange(4))


def by_duration(p: Parameters, ages: np.ndarray) -> Disease:
    """Heuveline's four duration groups, with Weibull survival.

    Single years are counted inside them, so that everyone spends exactly five in each.
    """
    years = np.arange(16)
    reached = np.arange(100) + _FIRST_STEP
    alive = 0.5 ** ((reached / p["median_survival"]) ** p["survival_shape"])
    survival = divide(alive[years + 1], alive[years])
    survival[-1] = divide(alive[16:].sum(), alive[15:].sum())
    onward = np.eye(16, k=-1)
    onward[-1, -1] = 1
    moves = onward * survival ** _pace(p, ages)[:, None, None]

    impaired = p.each("fertility_infected_{}", ["0_4", "5_9", "10_plus", "10_plus"])[years // 5]
    fertility = np.where(ages < 20, p["fertility_selection"], 1)[:, None] * impaired
    priority = p.each("art_priority_{}", ["0_4", "5_9", "10_14", "15_plus"])[years // 5]
    return _with_stopped(
        p, ages, moves, fertility, priority, years // 5, p["vertical_transmission"]
    )


def _pace(p: Parameters, ages: np.ndarray) -> np.ndarray:
    return np.exp(p["pace_by_age"] * (ages - p["reference_age"]))


def _group(ages: np.ndarray, starts: Sequence[int]) -> np.ndarray:
    return np.maximum(np.searchsorted(starts, ages, side="right") - 1, 0)


def _with_stopped(
    p: Parameters,
    ages: np.ndarray,
    moves: np.ndarray,
    fertility: np.ndarray,
    priority: np.ndarray,
    stage: np.ndarray,
    vertical: float | None = None,
) -> Disease:
    """Add the thesis's state for those who stopped ART. They are like the third stage."""
    stopped = len(priority)
    moves = np.pad(moves, ((0, 0), (0, 1), (0, 1)))
    moves[:, stopped, stopped] = np.exp(-p["stopped_mortality"])
    untreated = Untreated(
        moves,
        np.tile(np.eye(stopped + 1)[0], (len(ages), 1)),
        np.column_stack([fertility, fertility[:, stage.tolist().index(2)]]),
        np.append(priority, p["art_priority_stopped"]),
        np.append(stage, 2),
        np.full(stopped + 1, stopped),
    )
    on_art = np.full((len(ages), stopped + 1, 2), p["art_mortality"])
    return _with_treatment(p, ages, untreated, on_art, on_art, vertical)


def _with_treatment(
    p: Parameters,
    ages: np.ndarray,
    adults: Untreated,
    art_mortality: np.ndarray,
    first_year_mortality: np.ndarray,
    vertical: float | None = None,
) -> Disease:
    """Add those infected by their mothers, who are like the third stage, and the twins on ART."""
    child = len(adults.priority)
    size = child + 1
    untreated, treated = slice(1, size + 1), slice(size + 1, None)
    after_art = np.append(adults.after_art, child)
    childhood = p.each("child_mortality_{}", ["early", "later", "from_5"])[_group(ages, (0, 2, 5))]
    stays = np.exp(-p["art_dropout"])
    moves = np.zeros((len(ages), 2 * size + 1, 2 * size + 1))
    moves[:, UNINFECTED, UNINFECTED] = 1
    moves[:, 1:size, 1:size] = adults.moves
    moves[:, size, size] = np.exp(-childhood)
    moves[:, treated, treated] = stays * np.eye(size)
    moves[:, untreated, treated] = (1 - stays) * np.eye(size)[after_art].T

    groups = p.each("art_fertility_{}", ["15_19", "20_24", "25_29", "30_34", "35_plus"])
    on_art = p["art_fertility"] * groups[_group(ages, (15, 20, 25, 30, 35))]
    sick = adults.fertility[:, adults.stage.tolist().index(2)]
    fertility = np.column_stack([np.ones(len(ages)), adults.fertility, sick, *[on_art] * size])
    routes = p.each("{}_transmission", ["perinatal", "breast_milk"])
    if vertical is not None:
        routes = vertical * divide(routes, routes.sum(), 0.5)
    for_children = ((0, 0), (0, 1), (0, 0))
    return Disease(
        moves,
        fertility,
        np.pad(adults.first, ((0, 0), (0, 1))),
        after_art,
        np.append(adults.priority, p["art_priority_children"]),
        np.append(adults.stage, 2),
        np.pad(art_mortality, for_children, constant_values=p["art_mortality"]),
        np.pad(first_year_mortality, for_children),
        (np.add(_RATIO_YEARS, 0.5), p.each("art_mortality_ratio_{}", _RATIO_YEARS)),
        *routes,
    )
