"""All that an epidemic runs on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from popcube.methods.cohort.model import Model, StepRates
from popcube.methods.hiv.disease import Disease
from popcube.methods.hiv.incidence import Route
from popcube.methods.hiv.parameters import Parameters


def step_ends(launch: float, start: float, steps: int) -> np.ndarray:
    """The start of the step in which the epidemic starts, then the end of every step."""
    return launch + np.arange(-max(math.ceil(launch - start - 1e-9), 0), steps + 1)


@dataclass(frozen=True)
class Setting:
    """All that an epidemic runs on, apart from its force."""

    model: Model
    schedule: Sequence[StepRates]
    times: np.ndarray  # as step_ends gives them
    disease: Disease
    route: Route
    parameters: Parameters
    coverage: Mapping[str, np.ndarray]  # (time, area or 1)
    mortality_groups: np.ndarray | None  # (area,), where the given death rates include AIDS

    @property
    def history(self) -> int:
        """The number of steps before the launch."""
        return len(self.times) - 1 - len(self.schedule)
