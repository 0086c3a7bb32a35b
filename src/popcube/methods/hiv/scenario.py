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
from popcube.methods.hiv.epidemic import Epidemic, Setting


@dataclass(frozen=True)
class Scenario:
    """What differs from the reference. Without a ``start``, it has always differed."""

    start: int | None  # the last year that it shares with the reference
    interventions: list[str]  # the others are held as at the start, or never happened
    changes: dict[str, Figures]
    scale: float  # a factor on incidence

    def epidemic(
        self, setting: Setting, force: np.ndarray, included: list[np.ndarray] | None
    ) -> Epidemic:
        """The scenario's epidemic, run up to the launch."""
        step = 0 if self.start is None else first_step_from(setting.times, self.start + 0.5)
        coverage = dict(setting.coverage)
        for name, shares in setting.coverage.items():
            if intervention_of(name) not in self.interventions:
                coverage[name] = 0 * shares if self.start is None else held(shares, step)
        coverage = changed(coverage, self.changes, setting.times, step)
        scale = np.where(np.arange(len(force)) < step, 1, self.scale)[:, None]
        return Epidemic(replace(setting, coverage=coverage), force * scale, included).at_launch()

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
    setting: Setting,
    force: np.ndarray,
    schedule: Sequence[StepRates],
    observed_until: float,
    notes: Notes,
) -> list[np.ndarray] | None:
    """The AIDS hazard that the given death rates contain, in each step of ``schedule``.

    It is that of the reference epidemic with coverage level after ``observed_until``. Later
    coverage is a plan, which the rates know nothing of, so no plan can change what remains of them.
    """
    if setting.mortality_groups is None:
        return None
    step = first_step_from(setting.times, observed_until)
    coverage = {name: held(shares, step) for name, shares in setting.coverage.items()}
    reference = Epidemic(replace(setting, coverage=coverage), force).at_launch()
    for _ in setting.model.run(schedule, reference):
        pass
    notes.steps.append(
        "Took the AIDS deaths of the reference epidemic out of the death rates, with coverage "
        f"level after {int(observed_until)}."
    )
    return reference.included
