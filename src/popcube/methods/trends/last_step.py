"""The past step that Hamilton-Perry repeats: its length, and the population at its start."""

import numpy as np

from popcube.cube.ages import age_width
from popcube.cube.detail import details, shows_cohorts
from popcube.errors import InputError
from popcube.kernels.cohort_change import AgeMoves, make_step
from popcube.kernels.groups import divide
from popcube.methods.engine.parts import Censuses
from popcube.methods.trends.ratio_variants import GAP_TOLERANCE
from popcube.plain_words import Explained

LONGEST_STEP = 20  # years; over more, children's mothers are themselves unborn at the start


def last_step(censuses: Censuses, *, adjust_gap: bool | None) -> tuple[AgeMoves, int, np.ndarray]:
    """The step, its length in years, and the population that long before the launch."""
    cube, width = censuses.cube, _age_width(censuses)
    gaps = censuses.times[-1] - censuses.times[:-1]
    steps = np.maximum(1, np.rint(gaps / width)).astype(int) * width
    steps[steps > LONGEST_STEP] = 10
    fits = np.abs(gaps - steps) <= GAP_TOLERANCE
    date = _base_date(censuses, fits, steps, adjust_gap=bool(adjust_gap))
    years, base = int(steps[date]), censuses.counts[..., date]
    if not fits[date]:
        if adjust_gap is False:
            raise InputError(
                f"the last two censuses are {gaps[date]:.1f} years apart, and cohorts in "
                f"{width}-year groups are followed over {years}",
                fix="Leave out adjust_gap=false, so that the earlier one is moved, or use auto",
            )
        launch = censuses.counts[..., -1]
        base = np.where(launch > 0, launch * divide(base, launch) ** (years / gaps[date]), base)
        text = (
            f"The censuses are {gaps[date]:.1f} years apart. The earlier one was moved to {years} "
            "years before the launch at each cell's own growth rate, which is approximate."
        )
        plain = f"The censuses are {gaps[date]:.1f} years apart, so ages are followed only roughly."
        censuses.notes.warnings.append(Explained(text, plain, "background"))
    starts = cube["age_start"].values
    step = make_step(starts, width, years)
    if starts[-1] < 20 or step.shift >= len(starts) - 1:
        raise InputError(
            f"hamilton-perry cannot find the mothers of children with a step of {years} years and "
            f"the open group {cube['age'].values[-1]}",
            fix="Give finer adult ages, or use auto",
        )
    if (sex := cube["sex"].values[-1]) != "female":
        censuses.notes.steps.append(
            f"With no counts of women, children follow the {'men' if sex == 'male' else 'adults'} "
            "of the same ages as their mothers."
        )
    return step, years, base


def _age_width(censuses: Censuses) -> int:
    cube = censuses.cube
    if len(censuses.times) < 2:
        raise InputError(
            "hamilton-perry needs two censuses, and there is one",
            fix="Add an earlier census, or use constant-share or ipf with controls",
        )
    width = age_width(cube)
    whole_life = cube["age_start"].values[0] == 0 and np.isinf(cube["age_end"].values[-1])
    if width is None or width not in (1, 5, 10) or not whole_life:
        raise InputError(
            "hamilton-perry needs age groups of 1, 5 or 10 years from birth to an open group",
            fix="Use auto or a share method, or regroup or split the ages first",
        )
    return width


def _base_date(censuses: Censuses, fits: np.ndarray, steps: np.ndarray, *, adjust_gap: bool) -> int:
    """The latest date with ages of its own; or an earlier one, if that spares moving it."""
    counted = shows_cohorts(details(censuses.cube))[:-1]
    dates = np.flatnonzero(counted | ~counted.any())
    date, usable = int(dates[-1]), dates[(fits & (steps <= 10))[dates]]
    if not (fits[date] or adjust_gap) and usable.size:
        date = int(usable[-1])
    year = censuses.cube["year"].values[date]
    if date < len(fits) - 1:
        censuses.notes.steps.append(
            f"Cohorts are followed from {year}, the last date whose ages lie a whole number of "
            "groups before the launch."
            if fits[date]
            else f"Cohorts are followed from {year}."
        )
    if not counted.any():
        censuses.notes.steps.append(
            f"The areas' ages were not counted in {year}, so each area keeps close to its age "
            "pattern, and its totals give the trend."
        )
    return date
