"""The course of an infection: its states, and what each does to survival and fertility.

Both routes share one layout of states: uninfected; the untreated, by WHO stage or by years since
infection; infected by the mother and untreated; on ART; stopped ART.
"""

from dataclasses import dataclass

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.hiv.parameters import Parameters

UNINFECTED, NEWLY_INFECTED, FROM_MOTHER, ON_ART, STOPPED = 0, 1, -3, -2, -1
STAGES = range(1, 5)
_DURATIONS = ("0_4", "5_9", "10_14", "15_plus")
_FIRST_STEP = 0.5  # years that the newly infected have lived when they enter the first state


@dataclass(frozen=True)
class Disease:
    """One year of the disease, without other causes of death."""

    moves: np.ndarray  # (age, to, from); a column falls short of 1 by the AIDS deaths
    fertility: np.ndarray  # (age, state): relative to the uninfected
    art_priority: np.ndarray  # (state,): relative chance of starting treatment
    perinatal: float  # shares of the births to infected mothers
    breast_milk: float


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
    return _with_treatment(p, ages, moves, fertility, priority, late=2)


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
    priority = p.each("art_priority_{}", _DURATIONS)[years // 5]
    return _with_treatment(p, ages, moves, fertility, priority, 10, p["vertical_transmission"])


def _pace(p: Parameters, ages: np.ndarray) -> np.ndarray:
    return np.exp(p["pace_by_age"] * (ages - p["reference_age"]))


def _with_treatment(
    p: Parameters,
    ages: np.ndarray,
    untreated: np.ndarray,
    fertility: np.ndarray,
    priority: np.ndarray,
    late: int,
    vertical: float | None = None,
) -> Disease:
    """Add the other states. Those infected as children or off ART bear children as in ``late``."""
    states = len(priority) + 4
    moves = np.zeros((len(ages), states, states))
    moves[:, UNINFECTED, UNINFECTED] = 1
    moves[:, NEWLY_INFECTED:FROM_MOTHER, NEWLY_INFECTED:FROM_MOTHER] = untreated
    childhood = np.where(ages < 2, p["child_mortality_early"], p["child_mortality_later"])
    moves[:, FROM_MOTHER, FROM_MOTHER] = np.exp(-childhood)
    stays, survives = np.exp(-p["art_dropout"]), np.exp(-p["art_mortality"])
    moves[:, ON_ART, ON_ART], moves[:, STOPPED, ON_ART] = survives * stays, survives * (1 - stays)
    moves[:, STOPPED, STOPPED] = np.exp(-p["stopped_mortality"])

    one, sick = np.ones(len(ages)), fertility[:, late]
    fertility = np.column_stack([one, fertility, sick, p["art_fertility"] * one, sick])
    priority = np.r_[0, priority, p["art_priority_children"], 0, p["art_priority_stopped"]]
    routes = p.each("{}_transmission", ["perinatal", "breast_milk"])
    if vertical is not None:
        routes = vertical * divide(routes, routes.sum(), 0.5)
    return Disease(moves, fertility, priority, *routes)
