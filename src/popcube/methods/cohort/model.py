"""The cohort component step, and the hook through which a layer such as HIV bends it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from popcube.cube.ages import age_bounds
from popcube.kernels.cohort_step import grow_older, in_steps, survival_ratios
from popcube.kernels.life_table import FEMALE, life_table
from popcube.methods.cohort.grid import model_people
from popcube.methods.cohort.migration import Migration, Moves, Total
from popcube.methods.cohort.rates import Rates, Vital


class StepRates(NamedTuple):
    """The rates of one step, taken at its middle."""

    time: float
    vital: Vital
    survival: np.ndarray  # (area, sex, cohort); the first cohort is born during the step
    fertility: np.ndarray  # (area, age): births per woman in the whole step


class Effect(NamedTuple):
    """What a layer does to one step."""

    survival: np.ndarray  # (area, sex, cohort): a factor
    relief: np.ndarray  # its part that takes the layer's own cause of death out of the rates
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
    cohorts: np.ndarray  # (area, sex, cohort): the newborn, then the people who began the step
    deaths: np.ndarray  # (area, sex, cohort)
    migrants: np.ndarray  # (area, sex, age)
    stranded: np.ndarray  # (area, sex, age): emigrants asked of areas that had too few people
    people: np.ndarray  # (area, sex, age) at the end


@dataclass(frozen=True)
class Model:
    """A population and all that will happen to it."""

    census: Any  # (area, sex, age group); a Dask array if the country is large
    ages: tuple[str, ...]  # the census's groups
    launch: float
    step: int
    rates: Rates
    migration: tuple[Migration, ...] = ()
    ties_areas: bool = False  # whether an area's migrants may depend on other areas
    sums: tuple[np.ndarray, ...] | None = None  # the country's, in the order they are needed

    @cached_property
    def people(self) -> np.ndarray:
        """The census as (area, sex, age), in age groups one step wide."""
        return model_people(self.census, self.ages, self.rates, self.launch, self.step)

    @property
    def areas(self) -> int:
        return len(self.census)

    @property
    def open_age(self) -> int:
        """Where the census's open group starts."""
        return age_bounds(self.ages[-1])[0]

    @property
    def top(self) -> int:
        """Where the model's open group starts."""
        return self.rates.log_mx.values.shape[-1] - 1

    def of_areas(self, rows: np.ndarray) -> "Model":
        """Some of the areas. If migration ties them to others, ``sums`` must be known."""
        migration = tuple(each.of_areas(rows) for each in self.migration)
        rates = self.rates.of_areas(rows)
        return replace(self, census=self.census[rows], rates=rates, migration=migration)

    def with_migration(self, migration: Migration) -> "Model":
        return replace(self, migration=(*self.migration, migration), ties_areas=True)

    def steps_to(self, time: float) -> int:
        return max(math.ceil((time - self.launch) / self.step - 1e-9), 1)

    def rates_of(self, number: int) -> StepRates:
        """The rates of a step, counted from 0."""
        time = self.launch + (number + 0.5) * self.step
        vital = self.rates.at(time)
        lived = life_table(vital.mx, np.arange(vital.mx.shape[-1]), FEMALE).Lx
        survival = survival_ratios(lived, self.step)
        return StepRates(time, vital, survival, in_steps(vital.asfr, self.step))

    def schedule(self, until: float) -> Iterator[StepRates]:
        """The rates of each step that is needed to reach ``until``."""
        return map(self.rates_of, range(self.steps_to(until)))

    def run(
        self, schedule: Iterable[StepRates], layer: StateLayer | None = None
    ) -> Iterator[StepEvents]:
        known = iter(self.sums or ())

        def total(own: np.ndarray) -> np.ndarray:
            return own if self.sums is None else next(known)

        people = self.people
        for rates in schedule:
            effect = layer.advance(people, rates) if layer else None
            step = self.take_step(people, rates, total, effect)
            people = step.people
            yield step

    def take_step(
        self, people: np.ndarray, rates: StepRates, total: Total, effect: Effect | None = None
    ) -> StepEvents:
        survival = rates.survival * effect.survival if effect else rates.survival
        fertility = rates.fertility * effect.fertility if effect else rates.fertility

        # In five years migrants bear children and die too, so half of them come at the start.
        early = self.step / 2 if self.step > 1 else 0
        first = self._migrate(people, rates.time, early, total)
        people = np.maximum(people + first.net, 0) if early else people

        # Age and die.
        cohorts = np.pad(people, ((0, 0), (0, 0), (1, 0)))
        survivors = grow_older(cohorts * survival)

        # Give birth, and lose some of the newborn.
        births = fertility * (people[:, 1] + survivors[:, 1]) / 2
        cohorts[..., 0] = births.sum(-1, keepdims=True) * rates.vital.sexes
        survivors[..., 0] = cohorts[..., 0] * survival[..., 0]
        deaths = cohorts * (1 - survival)

        # Migrate.
        last = self._migrate(survivors, rates.time, self.step - early, total)
        people, migrants = np.maximum(survivors + last.net, 0), first.net + last.net
        stranded = np.broadcast_to(first.stranded + last.stranded, people.shape)
        return StepEvents(rates, effect, births, cohorts, deaths, migrants, stranded, people)

    def _migrate(self, people: np.ndarray, time: float, years: float, total: Total) -> Moves:
        moved = Moves(np.zeros(people.shape))
        for number, migration in enumerate(self.migration if years else ()):
            present = np.maximum(people + moved.net, 0) if number else people
            moves = migration(present, time, years, total)
            moved = Moves(moved.net + moves.net, moved.stranded + moves.stranded)
        return moved
