"""How a scenario parts from the reference epidemic, and the death rates that all share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from popcube.cube.record import Notes
from popcube.methods.cohort.model import StepRates
from popcube.methods.hiv.coverage import (
    Coverage,
    Figures,
    changed,
    first_step_from,
    held,
    intervention_of,
)
from popcube.methods.hiv.epidemic import Epidemic
from popcube.methods.hiv.setting import Setting


@dataclass(frozen=True)
class Scenario:
    """What differs from the reference. Without a ``start``, it has always differed."""

    start: int | None  # the last year that it shares with the reference
    interventions: list[str]  # the others are held as at the start, or never happened
    changes: dict[str, Figures]
    scale: float  # a factor on incidence

    def epidemic(self, setting: Setting, force: np.ndarray) -> Epidemic:
        """The scenario's epidemic, before its first year."""
        step = 0 if self.start is None else first_step_from(setting.times, self.start + 0.5)
        coverage = dict(setting.coverage)
        for name, shares in setting.coverage.items():
            if intervention_of(name) not in self.interventions:
                coverage[name] = 0 * shares if self.start is None else held(shares, step)
        coverage = changed(coverage, self.changes, setting.times, step)
        scale = np.where(np.arange(len(force)) < step, 1, self.scale)[:, None]
        return Epidemic(replace(setting, coverage=coverage), force * scale)

    def describe(self, route: str, parameter_set: str, coverage: Coverage) -> str:
        if self.scale == 0 and self.start is None:
            return "Projected with no HIV."
        covered = dict.fromkeys(map(intervention_of, coverage))
        said = f"Ran the epidemic with {route} incidence, the {parameter_set} parameters and "
        said += f"the interventions {', '.join(covered)}." if covered else "no interventions."
        differences = [f"incidence is multiplied by {self.scale:g}"] * (self.scale != 1)
        if left_out := [name for name in covered if name not in self.interventions]:
            how = "is nil" if self.start is None else "stays level"
            differences.append(f"the coverage of {', '.join(left_out)} {how}")
        if self.changes:
            differences.append(f"the coverage of {', '.join(self.changes)} is its own")
        when = "from the epidemic's start" if self.start is None else f"after {self.start}"
        return said + (f" In this scenario, {when}, {'; '.join(differences)}." * bool(differences))


def aids_in_death_rates(
    scenario: Epidemic,
    setting: Setting,
    force: np.ndarray,
    schedule: Sequence[StepRates],
    observed_until: float,
    notes: Notes,
) -> list[np.ndarray]:
    """The AIDS hazard that the given death rates contain, in each step of ``schedule``.

    It is that of the reference epidemic with coverage level after ``observed_until``. Later
    coverage is a plan, which the rates know nothing of, so no plan can change what remains of them.
    """
    if setting.mortality_groups is None:
        return []
    step = first_step_from(setting.times, observed_until)
    coverage = {name: held(shares, step) for name, shares in setting.coverage.items()}
    notes.steps.append(
        "Took the AIDS deaths of the reference epidemic out of the death rates, with coverage "
        f"level after {int(observed_until)}."
    )
    own = scenario.setting.coverage
    is_same = own.keys() == coverage.keys() and all(
        np.array_equal(own[name], shares, equal_nan=True) for name, shares in coverage.items()
    )
    if is_same and np.array_equal(scenario.force, force):
        return []  # the scenario fills it in as it runs
    reference = Epidemic(replace(setting, coverage=coverage), force)
    reference.run_history()
    for _ in setting.model.run(schedule, reference):
        pass
    return reference.included
