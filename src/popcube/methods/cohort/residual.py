"""Net migration as what births and deaths leave unexplained between two censuses."""

from collections import deque
from dataclasses import replace

import numpy as np

from popcube.cube.time import decimal_years
from popcube.errors import InputError
from popcube.kernels.groups import divide
from popcube.methods.cohort.grid import model_people
from popcube.methods.cohort.migration import Growth
from popcube.methods.cohort.model import Model
from popcube.methods.cohort.tables import Context

_ROUNDS = 6  # more would fit the censuses' age errors as well
_PRIOR = 5.0  # people added to both sides of a ratio, which calms small cells
_FASTEST = 0.25  # a year


def residual_migration(model: Model, context: Context, *, internal: bool) -> Growth:
    """The steady rates by age that carry the census before the launch to the launch.

    A cohort's surplus is spread over the ages it passed through, and the projection repeated, so
    that children born to migrants do not count as migrants. For internal migration the country's
    own surplus at each age is set aside first: it is census error, or came from abroad.
    """
    cube, step = context.cube, model.step
    if cube.sizes["year"] < 2:
        raise InputError(
            "migration as a residual needs two censuses, and there is one",
            fix="Add an earlier census, or give migrants in a table",
        )
    start = float(decimal_years(cube["date"].values)[-2])
    earlier = model_people(cube.isel(year=[-2]), model.rates, start, step)
    past = replace(model, people=earlier, launch=start)
    schedule = list(past.schedule(model.launch))
    length = (model.launch - start) / step
    part = length - (len(schedule) - 1)

    ages = np.arange(earlier.shape[-1])
    group = np.minimum(ages * step // 5, cube["age_start"].values[-1] // 5)
    together = (group[:, None] == np.unique(group)).astype(float)
    exposure = _exposure(len(ages), len(schedule), part)
    observed = model.people @ together
    growth = Growth(np.zeros(earlier.shape), internal)
    for _ in range(_ROUNDS):
        run = replace(past, migration=(*model.migration, growth)).run(schedule)
        ends = deque([earlier], maxlen=2)
        ends.extend(result.people for result in run)
        expected = ((1 - part) * ends[0] + part * ends[1]) @ together
        if internal:
            expected *= divide(observed.sum(0), expected.sum(0), 1.0)
        surplus = np.log((observed + _PRIOR) / (expected + _PRIOR)) @ together.T
        # Each cohort is corrected as if it had lived through the whole interval: the youngest
        # also gain from their mothers' moves.
        change = surplus @ (exposure / exposure.sum(0)) / (length * step)
        growth = Growth((growth.rates + change).clip(-_FASTEST, _FASTEST), internal)
    years = " and ".join(str(year) for year in cube["year"].values[-2:])
    kind = "internal" if internal else "net"
    context.notes.steps.append(f"Took {kind} migration as the residual between {years}.")
    return growth


def _exposure(ages: int, steps: int, part: float) -> np.ndarray:
    """(age at the later census, age): the steps that a cohort ended at each age."""
    lengths = np.append(np.ones(steps - 1), part)[::-1]
    return sum((length * np.eye(ages, k=-back) for back, length in enumerate(lengths)), np.zeros(1))
