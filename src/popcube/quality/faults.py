"""The rules that turn measures of quality into findings. docs/quality.md states them.

A rule gives a severity for every area and census: the fault's size, less what chance could explain,
over the rule's limit. Above 1 it is a finding.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds, age_label
from popcube.kernels.special_populations import special_people
from popcube.quality.indices import CHANCE, UN_BANDS, beyond_chance

GRAVE = 2  # a severity of twice the limit
WHIPPLE_ROUGH, WHIPPLE_VERY_ROUGH = 125, 175
MYERS_LIMIT = 10
AGE_RATIO_LIMIT = 10
SEX_RATIO_LIMITS = (85, 115)
CHILD_SEX_RATIO_LIMITS = (92, 112)
GROWTH_MARGIN = 3  # percentage points a year either side of all areas together
GROWTH_LIMITS = (-3, 6)  # percent a year, whatever the other areas do
COHORT_FACTOR = 1.6  # over ten years


class Fault(NamedTuple):
    """One rule's verdict on all areas. ``describe`` words it for one (area, year) position."""

    rule: str
    value: np.ndarray
    severity: np.ndarray
    describe: Callable[[int, int], str]


def find_faults(measures: xr.Dataset, whole: xr.Dataset) -> pd.DataFrame:
    """A row for each finding, gravest first. ``whole`` measures all areas together."""
    tables = []
    for rule in (_empty, _irregular_ages, _heaping, _sex_imbalance, _growth, _cohorts, _special):
        for fault in rule(measures, whole):
            cells = np.nonzero(fault.severity > 1)
            table = {
                "area": measures["area"].values[cells[0]],
                "year": measures["year"].values[cells[1]],
                "rule": fault.rule,
                "value": fault.value[cells],
                "severity": fault.severity[cells],
                "finding": pd.array(list(map(fault.describe, *cells)), dtype=object),
            }
            tables.append(pd.DataFrame(table))
    return pd.concat(tables).sort_values(
        "severity", ascending=False, kind="stable", ignore_index=True
    )


def growth_limits(whole: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest plausible growth up to each census, in percent a year."""
    low, high = GROWTH_LIMITS
    usual = np.clip(np.nan_to_num(whole["growth"].values[0]), low, high)
    return np.maximum(usual - GROWTH_MARGIN, low), np.minimum(usual + GROWTH_MARGIN, high)


def _empty(measures: xr.Dataset, whole: xr.Dataset) -> Iterator[Fault]:
    people = measures["population"].values
    most = people.max(1, keepdims=True)
    severity = np.where((people == 0) & (most > CHANCE**2), np.log10(np.maximum(most, 1)), 0)

    def describe(area: int, year: int) -> str:
        return f"Nobody is counted, against {most[area, 0]:,.0f} at another census"

    yield Fault("empty", people, severity, describe)


def _irregular_ages(measures: xr.Dataset, whole: xr.Dataset) -> Iterator[Fault]:
    if "un_index" in measures:
        rule, limit = "un-index", UN_BANDS["highly inaccurate"]
        value, chance = measures["un_index"].values, measures["un_index_chance"].values
        words = "Ages are highly inaccurate: UN index {:.0f}"
    elif "age_ratio_score" in measures:
        rule, limit = "age-ratios", AGE_RATIO_LIMIT
        value = measures["age_ratio_score"].values[..., 0]
        chance = measures["age_ratio_score_chance"].values[..., 0]
        words = "Age groups are irregular: age ratio score {:.0f}"
    else:
        return
    severity = beyond_chance(value, chance) / limit
    yield Fault(rule, value, severity, lambda area, year: words.format(value[area, year]))


def _heaping(measures: xr.Dataset, whole: xr.Dataset) -> Iterator[Fault]:
    severity = np.zeros(measures["population"].shape)
    if "whipple" in measures:
        whipple = measures["whipple"].values
        severity = (whipple - 100 - measures["whipple_chance"].values) / (WHIPPLE_ROUGH - 100)

        def describe(area: int, year: int) -> str:
            band = "very rough" if whipple[area, year] >= WHIPPLE_VERY_ROUGH else "rough"
            return f"Ages heap on 0 and 5: Whipple {whipple[area, year]:.0f}, {band}"

        yield Fault("whipple", whipple, severity, describe)
    if "myers" in measures:
        myers, shares = measures["myers"].values, measures["digit_shares"].values
        net = beyond_chance(myers, measures["myers_chance"].values) / MYERS_LIMIT

        def describe_digit(area: int, year: int) -> str:
            digit = shares[area, year].argmax()
            return f"Ages heap on the final digit {digit}: Myers {myers[area, year]:.1f}"

        # Heaping that Whipple's index has found is not counted again.
        yield Fault("myers", myers, np.where(severity > 1, 0, net), describe_digit)


def _sex_imbalance(measures: xr.Dataset, whole: xr.Dataset) -> Iterator[Fault]:
    if "sex_ratio" not in measures:
        return
    ratio, people = measures["sex_ratio"].values, measures["population"].values
    yield _imbalance("sex-ratio", ratio, people, SEX_RATIO_LIMITS, "")
    if "sex_ratios" in measures and measures["age"].values[0] == "0-4":
        ratio = measures["sex_ratios"].values[..., 0]
        people = measures["people"].values[..., 0].sum(-1)
        yield _imbalance("child-sex-ratio", ratio, people, CHILD_SEX_RATIO_LIMITS, " under 5")


def _imbalance(
    rule: str, ratio: np.ndarray, people: np.ndarray, limits: tuple[int, int], ages: str
) -> Fault:
    male = np.nan_to_num(ratio / (100 + ratio), nan=1)
    low, high = (limit / (100 + limit) for limit in limits)
    chance = CHANCE * 0.5 / np.sqrt(np.maximum(people, 1))

    def describe(area: int, year: int) -> str:
        if np.isnan(ratio[area, year]):
            return f"All {people[area, year]:,.0f} people{ages} are male"
        return f"There are {ratio[area, year]:,.0f} males per 100 females{ages}"

    return Fault(rule, ratio, _outside(male, low, high, chance), describe)


def _growth(measures: xr.Dataset, whole: xr.Dataset) -> Iterator[Fault]:
    if "growth" not in measures:
        return
    growth, usual = measures["growth"].values, whole["growth"].values[0]
    after, years = measures["population"].values, measures["year"].values
    before = np.roll(after, 1, axis=1)
    chance = 100 * _log_ratio_chance(before, after) / measures["years_between"].values

    def describe(area: int, year: int) -> str:
        change = 100 * (after[area, year] / before[area, year] - 1)
        return (
            f"The population {'falls' if change < 0 else 'grows'} {abs(change):,.0f}% from "
            f"{years[year - 1]}: {growth[area, year]:+.1f}% a year, against {usual[year]:+.1f}% "
            "in all areas"
        )

    yield Fault("growth", growth, _outside(growth, *growth_limits(whole), chance), describe)


def _cohorts(measures: xr.Dataset, whole: xr.Dataset) -> Iterator[Fault]:
    if "cohort_ratios" not in measures:
        return
    before, after = measures["cohort_before"].values, measures["cohort_after"].values
    usual = whole["cohort_ratios"].values
    # Without migrants no cohort grows, whatever the other areas show.
    expected = np.clip(usual, 0.5, 1)
    distance = np.abs(np.log(np.maximum(after, 0.5) / np.maximum(before, 0.5) / expected))
    limit = np.log(COHORT_FACTOR) * np.sqrt(measures["years_between"].values / 10)
    each = np.nan_to_num((distance - _log_ratio_chance(before, after)) / limit[:, None, None])
    each = each.reshape(*each.shape[:2], -1)
    worst = each.argmax(-1)[..., None]
    ratios = measures["cohort_ratios"].values.reshape(each.shape)
    sexes, cohorts, years = (measures[name].values for name in ("sex", "cohort", "year"))

    def describe(area: int, year: int) -> str:
        sex, cohort = divmod(worst[area, year, 0], len(cohorts))
        cell = area, year, sex, cohort
        others = (each[area, year] > 1).sum() - 1
        more = f"; {others} more {'is' if others == 1 else 'are'} implausible" if others else ""
        return (
            f"The cohort of {sexes[sex]}s aged {cohorts[cohort]} in {years[year - 1]} goes from "
            f"{before[cell]:,.0f} to {after[cell]:,.0f}{more}"
        )

    yield Fault("cohort", np.take_along_axis(ratios, worst, -1)[..., 0], each.max(-1), describe)


def _special(measures: xr.Dataset, whole: xr.Dataset) -> Iterator[Fault]:
    """Only the last census is judged, since a projection starts from it."""
    if "people" not in measures:
        return
    bounds = np.array([age_bounds(label) for label in measures["age"].values])
    counts, pattern = measures["people"].values[:, -1], whole["people"].values[0, -1]
    found = special_people(counts.astype(np.float64), pattern, bounds.mean(1))
    people = np.zeros(measures["population"].shape)
    people[:, -1] = found.sum((1, 2))
    share = people / np.maximum(measures["population"].values, 1)

    def describe(area: int, year: int) -> str:
        ages, sexes = bounds[found[area].any(0)], measures["sex"].values[found[area].any(1)]
        who = f"{sexes[0]}s" if len(sexes) == 1 and sexes[0] != "total" else "people"
        return (
            f"About {people[area, year]:,.0f} {who} aged {age_label(ages[0, 0], ages[-1, 1])} seem "
            "to be a special population, such as a prison or campus; `project --special` holds "
            "one apart"
        )

    yield Fault("special-population", people, np.where(people > 0, 1 + share, 0), describe)


def _log_ratio_chance(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return CHANCE * np.sqrt(1 / np.maximum(before, 0.5) + 1 / np.maximum(after, 0.5))


def _outside(
    value: np.ndarray, low: np.ndarray | float, high: np.ndarray | float, chance: np.ndarray
) -> np.ndarray:
    """The distance from the middle of a range, less chance, in half-widths of the range."""
    return (np.abs(value - (low + high) / 2) - chance) / ((high - low) / 2)
