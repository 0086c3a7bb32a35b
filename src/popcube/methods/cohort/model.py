"""The cohort component step, and the hook through which a layer such as HIV bends it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from popcube.kernels.cohort_step import grow_older, in_steps, survival_ratios
from popcube.kernels.life_table import life_table
from popcube.methods.cohort.migration import Migration
from popcube.methods.cohort.rates import FEMALE, Rates, Vital


class StepRates(NamedTuple):
    """The rates of one step, taken at its middle."""

    time: float
    vital: Vital
    survival: np.ndarray  # (area, sex, cohort); the first cohort is born during the step
    fertility: np.ndarray  # (area, age): births per woman in the whole step


class Effect(NamedTuple):
    """What a layer does to one step."""

    survival: np.ndarray  # (area, sex, cohort): a factor
    fertility: np.ndarray  # (area, age): a factor
    events: Mapping[str, np.ndarray]  # (area, sex, cohort): events per person in the cohort


class StateLayer(Protocol):
    """States within each sex and age, kept as shares so that the step alone keeps the counts."""

    def advance(self, people: np.ndarray, rates: StepRates) -> Effect:
        """Move the states on by one step."""

    def stocks(self) -> Mapping[str, np.ndarray]:
        """The present shares (area, sex, age) of each count that the layer reports."""


class StepEvents(NamedTuple):
    """What happened in one step."""

    rates: StepRates
    effect: Effect | None
    births: np.ndarray  # (area, mother's age)
    cohorts: np.ndarray  # (area, sex, cohort): the newborn, then the people at the start
    deaths: np.ndarray  # (area, sex, cohort)
    migrants: np.ndarray  # (area, sex, age)
    stranded: float  # emigrants asked of areas that had too few people
    people: np.ndarray  # (area, sex, age) at the end


@dataclass(frozen=True)
class Model:
    """A population and all that will happen to it."""

    people: np.ndarray  # (area, sex, age), in age groups one step wide
    launch: float
    step: int
    rates: Rates
    migration: tuple[Migration, ...] = ()

    def steps_to(self, time: float) -> int:
        return max(math.ceil((time - self.launch) / self.step - 1e-9), 1)

    def schedule(self, until: float) -> Iterator[StepRates]:
        """The rates of each step that is needed to reach ``until``."""
        for number in range(self.steps_to(until)):
            time = self.launch + (number + 0.5) * self.step
            vital = self.rates.at(time)
            lived = life_table(vital.mx, np.arange(vital.mx.shape[-1]), FEMALE).Lx
            survival = survival_ratios(lived, self.step)
            yield StepRates(time, vital, survival, in_steps(vital.asfr, self.step))

    def run(
        self, schedule: Iterable[StepRates], layer: StateLayer | None = None
    ) -> Iterator[StepEvents]:
        people = self.people
        for rates in schedule:
            step = self._step(people, rates, layer.advance(people, rates) if layer else None)
            people = step.people
            yield step

    def _step(self, people: np.ndarray, rates: StepRates, effect: Effect | None) -> StepEvents:
        survival = rates.survival * effect.survival if effect else rates.survival
        fertility = rates.fertility * effect.fertility if effect else rates.fertility

        # Age and die.
        cohorts = np.pad(people, ((0, 0), (0, 0), (1, 0)))
        survivors = grow_older(cohorts * survival)

        # Give birth, and lose some of the newborn.
        births = fertility * (people[:, 1] + survivors[:, 1]) / 2
        cohorts[..., 0] = births.sum(-1, keepdims=True) * rates.vital.sexes
        survivors[..., 0] = cohorts[..., 0] * survival[..., 0]
        deaths = cohorts * (1 - survival)

        # Migrate.
        people, migrants, stranded = survivors, np.zeros_like(survivors), 0.0
        for migration in self.migration:
            net, unmet = migration(people, rates.time, self.step)
            people, migrants, stranded = (
                np.maximum(people + net, 0),
                migrants + net,
                stranded + unmet,
            )
        return StepEvents(rates, effect, births, cohorts, deaths, migrants, stranded, people)
