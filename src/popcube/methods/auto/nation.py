"""What moves the nation: its survival, its net migration and its fertility.

Each function of terms gives plain Hamilton-Perry's forecast, and what corrects its logarithm.
Arrays are (population, sex, age); each population stands alone.
"""

import numpy as np

from popcube.kernels.groups import divide
from popcube.methods.auto.age_step import WIDTH, AgeStep
from popcube.methods.auto.terms import (
    PRIOR_PEOPLE,
    Terms,
    Weights,
    corrected,
    log_ratio,
    saturate,
    total,
)

REPLACEMENT = 0.33  # children in a five-year group per woman of 15-44, at two children a woman
LOW_FERTILITY = 1.6  # children a woman; fertility is taken to fall no further of itself
OLD_COUNTRY, YOUNG_COUNTRY = 0.45, 0.68  # shares under 30 that have a youth of 0 and of 1


def youth(counts: np.ndarray, ages: AgeStep) -> np.ndarray:
    """How young each population is: 0 as in Europe, 1 as in Kenya; a half if ages are missing."""
    if not (ages.has_births and ages.is_open):
        return np.full((len(counts), 1, 1), 0.5)
    young = divide(total(counts[..., ages.middles < 30]), total(counts))
    return np.clip((young - OLD_COUNTRY) / (YOUNG_COUNTRY - OLD_COUNTRY), 0, 1)


def national_step(
    base: np.ndarray | None, launch: np.ndarray, ages: AgeStep, weights: Weights
) -> np.ndarray:
    """Nations a step after ``launch``. ``base`` is a step before it, unless it is the only date."""
    ahead = np.zeros_like(launch)
    ahead[..., ages.shift :] = corrected(*cohort_terms(base, launch, ages), weights)
    ahead[..., : ages.shift] = corrected(*entrant_terms(base, launch, ahead, ages), weights)
    return ahead


def cohort_ratios(base: np.ndarray, launch: np.ndarray, ages: AgeStep) -> np.ndarray:
    """Cohort change ratios. Standard survival decides one only where next to nobody was counted."""
    after = launch[..., ages.shift :] + PRIOR_PEOPLE * ages.survival()
    return after / (ages.origins(base) + PRIOR_PEOPLE)


def cohort_terms(
    base: np.ndarray | None, launch: np.ndarray, ages: AgeStep
) -> tuple[np.ndarray, Terms]:
    """The cohorts a step after ``launch``. With no base they survive on a standard life table."""
    young = youth(launch, ages)
    old = 1 / (1 + np.exp((65 - ages.cohort_ages) / 6))
    if base is None:
        survival = ages.survival(young)
        # Each term scales the standard's deaths. Women live longer; one sex alone is taken as both.
        deaths, women = -np.log(survival), np.linspace(-1, 1, launch.shape[1])[:, None]
        return survival * ages.origins(launch), {
            "fewer_deaths": deaths,
            "fewer_deaths_if_young": deaths * young,
            "fewer_deaths_of_women": deaths * (women - women.mean()),
            "uncounted_infants": young * (ages.cohort_ages - ages.years / 2 < WIDTH),
        }
    ratios, gain = cohort_ratios(base, launch, ages), _net_gain(base, launch, ages)
    beyond_survival = np.log(ratios / ages.survival(young))
    smooth = beyond_survival @ _neighbouring_ages(ages)
    by_age = (smooth - gain) * (1 - old)
    by_age[..., -1] *= not ages.is_open  # no standard knows the ages within an open group
    return ratios * ages.origins(launch), {
        "migration": gain * (1 - old),
        "migration_if_young": gain * (1 - old) * young,
        "migration_by_age": by_age,
        "migration_by_age_if_young": by_age * young,
        "coverage": gain * old,
        "misreported_ages": _irregular(beyond_survival - smooth, ages),
        "exaggerated_ages": np.maximum(smooth - gain, 0) * old * young,
        "longer_lives": ages.decades * old,
        "longer_lives_if_young": ages.decades * old * young,
    }


def entrant_terms(
    base: np.ndarray | None, launch: np.ndarray, ahead: np.ndarray, ages: AgeStep
) -> tuple[np.ndarray, Terms]:
    """The entrants a step after ``launch``; ``ahead`` holds the cohorts of that date."""
    shift, mothers = ages.shift, ages.mothers(launch)
    plain = launch[..., :shift] * np.exp(log_ratio(ages.mothers(ahead), mothers))
    if not ages.has_births:
        return plain, {}
    children = launch[..., :shift].mean(1, keepdims=True)
    levels = log_ratio(children, mothers * REPLACEMENT / 2)
    level = levels.mean(-1, keepdims=True)
    # The youngest group over the next shows where fertility went in the last five years.
    latest = saturate(levels[..., :1] - levels[..., -1:], 0.25)
    terms = {
        "fertility_decline": ages.decades * np.clip(1 + level / np.log(2 / LOW_FERTILITY), 0, 1),
        "latest_births": latest,
        "latest_births_at_5_9": latest * (np.arange(shift) > 0),
    }
    if base is not None:
        earlier = base[..., :shift].mean(1, keepdims=True)
        change = log_ratio(children, earlier) - log_ratio(mothers, ages.mothers(base))
        terms["fertility_trend"] = saturate(change[..., :1], 0.5)
        terms["fertility_turn"] = saturate(change[..., :1] - change[..., -1:], 0.15)
    return plain, terms


def survived_back(launch: np.ndarray, people: float, ages: AgeStep) -> np.ndarray:
    """A nation a step before ``launch``, where only its total is known.

    Cohorts are taken back on standard survival. What the total then lacks is net migration.
    """
    survival, pooled = ages.survival(youth(launch, ages)), ages.shift + ages.is_open
    base = launch.copy()
    base[..., : -ages.shift] = launch[..., ages.shift :] / survival
    # The oldest cohorts are pooled or gone by the launch, and take the shape that their ages have.
    oldest = divide(
        base[..., -pooled - 3 : -pooled].sum(), launch[..., -pooled - 3 : -pooled].sum()
    )
    base[..., -pooled:] = launch[..., -pooled:] * oldest
    return base * divide(np.array(people), base.sum())


def _net_gain(base: np.ndarray, launch: np.ndarray, ages: AgeStep) -> np.ndarray:
    """Net migration, with any change in the census's coverage, at ages where few die."""
    counted = ages.cohort_ages < 45
    counted[-1] &= not ages.is_open  # its deaths would be taken for emigration
    survivors = ages.origins(base) * ages.survival(youth(launch, ages))
    return log_ratio(total(launch[..., ages.shift :] * counted), total(survivors * counted))


def _neighbouring_ages(ages: AgeStep) -> np.ndarray:
    """A matrix that takes the mean over nearby cohorts. The last stands alone."""
    near = np.exp(-0.5 * ((ages.cohort_ages[:, None] - ages.cohort_ages) / 7) ** 2)
    near[-1, :-1] = near[:-1, -1] = 0
    return near / near.sum(0)


def _irregular(rough: np.ndarray, ages: AgeStep) -> np.ndarray:
    """The roughness of cohort ratios, less what every census repeats.

    Each census misses infants. Each heaps on round tens, which makes five-year ratios zigzag.
    """
    if ages.shift == 1:
        zigzag = (-1.0) ** np.arange(rough.shape[-1])
        rough = rough - zigzag * ((rough * zigzag) @ _neighbouring_ages(ages))
    return rough * (ages.cohort_ages - ages.years / 2 > ages.years)
