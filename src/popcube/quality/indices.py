"""Measures of a census's quality, for all areas at once. ``faults.py`` judges them."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.counts import by_age, five_years
from popcube.cube.detail import details, is_modelled
from popcube.cube.schema import has_ages
from popcube.cube.time import decimal_years
from popcube.errors import listing
from popcube.kernels import age_indices as index
from popcube.kernels.groups import divide

CHANCE = 4  # standard deviations: about one area in 30,000 passes it by luck
UN_BANDS = {"accurate": 0, "inaccurate": 20, "highly inaccurate": 40}
_FEWEST_GROUPS = 5
_OLD_ENOUGH = 63  # a date whose ages were counted this far is judged on them, as Whipple's needs
_EACH = ("area", "year")


def measure(cube: xr.Dataset) -> xr.Dataset:
    """Every index that the cube's ages, sexes and years allow; docs/quality.md lists them.

    ``NAME_chance`` is as far as chance alone could take the index in an area of that size.
    Measures of change lie at the later census. ``attrs["notes"]`` says what was left out.
    """
    counts = by_age(cube).astype(np.float64)
    coords = {name: cube[name] for name in ("area", "year", "sex")}
    measures = xr.Dataset({"population": (_EACH, counts.sum((2, 3)))}, coords, {"notes": []})
    if cube.sizes["sex"] == 2:
        ratios = index.sex_ratios(*np.moveaxis(counts.sum(3), 2, 0))
        by_sex = [len(detail.sexes) == 2 for detail in details(cube)]
        measures["sex_ratio"] = _EACH, np.where(by_sex, ratios, np.nan)
    else:
        measures.attrs["notes"].append("Sex ratios and the UN index need both sexes.")
    measures.update(_growth(cube, measures["population"].values, measures.attrs["notes"]))
    if not has_ages(cube):
        measures.attrs["notes"].append("The indices of age need age groups.")
        return measures
    for part, width in ((_age_sex_ratios, 5), (_heaping, 1), (_cohorts, 5)):
        reach = _counted_up_to(cube, width)
        judged = (reach >= _OLD_ENOUGH) | (reach == reach.max())
        own = np.where(judged[:, None, None], counts, np.nan)
        measures.update(part(cube, own, reach[judged].min(), measures.attrs["notes"]))
    if (modelled := is_modelled(cube)).any():
        years = listing(cube["year"].values[modelled])
        measures.attrs["notes"].append(f"Of {years}, only the ages that were counted are judged.")
    return measures


def _counted_up_to(cube: xr.Dataset, width: int) -> np.ndarray:
    """For each date, the age up to which groups of this width were counted and not modelled."""
    needed = [start for start in cube["age_start"].values if start % width == 0]
    reach = []
    for detail in details(cube):
        own = {age_bounds(age)[0] for age in detail.ages if len(detail.sexes) == cube.sizes["sex"]}
        lacking = [start for start in needed if start not in own]
        reach.append(lacking[0] - width if lacking else np.inf)
    return np.array(reach)


def beyond_chance(value: Any, chance: Any) -> Any:
    """What is left of an index without chance. Independent errors add as squares.

    >>> float(beyond_chance(5.0, 3.0))
    4.0
    """
    return np.sqrt(np.maximum(value**2 - chance**2, 0))


def un_band(measures: xr.Dataset) -> np.ndarray:
    """The UN's word for each index, or ``too small`` where chance could explain a poor one."""
    value, chance = measures["un_index"].values, measures["un_index_chance"].values
    bands = np.array(list(UN_BANDS), dtype=object)[np.digitize(value, list(UN_BANDS.values())) - 1]
    bands[(value >= UN_BANDS["inaccurate"]) & (value <= chance)] = "too small"
    bands[np.isnan(value)] = "undefined"
    return bands


def _reach(noise: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return noise[0] + CHANCE * noise[1]


def _age_sex_ratios(
    cube: xr.Dataset, counts: np.ndarray, under: float, notes: list[str]
) -> dict[str, Any]:
    fives = five_years(cube, under=int(min(under, 75)))
    if len(fives.labels) < _FEWEST_GROUPS:
        notes.append("Age ratios and the UN index need at least five groups of five years.")
        return {}
    if len(fives.labels) < 15:
        notes.append(
            f"Age and sex ratios cover {fives.labels[0]} to {fives.labels[-1]}; "
            "the usual range is 0-4 to 70-74."
        )
    groups = fives.of(counts)
    ratios = np.pad(index.age_ratios(groups), [(0, 0)] * 3 + [(1, 1)], constant_values=np.nan)
    found: dict[str, Any] = {
        "age": np.array(fives.labels, dtype=object),
        "people": ((*_EACH, "sex", "age"), groups),
        "age_ratios": ((*_EACH, "sex", "age"), ratios),
        "age_ratio_score": ((*_EACH, "sex"), index.age_ratio_score(groups)),
        "age_ratio_score_chance": ((*_EACH, "sex"), _reach(index.age_ratio_noise(groups))),
    }
    if cube.sizes["sex"] == 2:
        sexes = groups[:, :, 0], groups[:, :, 1]
        found["sex_ratios"] = (*_EACH, "age"), index.sex_ratios(*sexes)
        found["sex_ratio_score"] = _EACH, index.sex_ratio_score(*sexes)
        found["un_index"] = _EACH, index.un_index(*sexes)
        found["un_index_chance"] = _EACH, _reach(index.un_index_noise(*sexes))
    return found


def _heaping(
    cube: xr.Dataset, counts: np.ndarray, under: float, notes: list[str]
) -> dict[str, Any]:
    starts = cube["age_start"].values
    single = cube["age_end"].values - starts == 1
    singles = np.zeros((*counts.shape[:2], 90))
    single &= starts < min(under, 90)
    singles[..., starts[single]] = counts[..., single].sum(2)
    known = np.isin(np.arange(90), starts[single])
    found: dict[str, Any] = {}
    if known[index.WHIPPLE_AGES].all():
        found["whipple"] = _EACH, index.whipple(singles)
        found["whipple_chance"] = _EACH, _reach(index.whipple_noise(singles))
    else:
        notes.append("Whipple's index needs single years of age from 23 to 62.")
    low = max(10, int(starts[0]))
    decades = np.logical_and.accumulate(known[low:]).sum() // 10
    if decades < 3:
        notes.append("Myers's index needs at least thirty single years of age.")
        return found
    high = low + 10 * decades - 1
    if (low, high) != (10, 89):
        notes.append(f"Myers's index covers ages {low} to {high}; the usual range is 10 to 89.")
    return found | {
        "digit": np.arange(10),
        "digit_shares": ((*_EACH, "digit"), index.digit_shares(singles, low, high)),
        "myers": (_EACH, index.myers(singles, low, high)),
        "myers_pas": (_EACH, index.myers(singles, low, high, "pas")),
        "myers_chance": (_EACH, _reach(index.myers_noise(singles, low, high))),
    }


def _growth(cube: xr.Dataset, totals: np.ndarray, notes: list[str]) -> dict[str, Any]:
    if cube.sizes["year"] < 2:
        notes.append("Growth and cohort ratios need two censuses.")
        return {}
    gaps = np.diff(decimal_years(cube["date"].values))
    ratio = divide(totals[:, 1:], totals[:, :-1], np.nan)
    growth = np.full(totals.shape, np.nan)
    growth[:, 1:] = 100 * np.log(np.where(ratio > 0, ratio, np.nan)) / gaps
    return {"growth": (_EACH, growth), "years_between": ("year", np.append(np.nan, gaps))}


def _cohorts(
    cube: xr.Dataset, counts: np.ndarray, under: float, notes: list[str]
) -> dict[str, Any]:
    gaps = np.diff(decimal_years(cube["date"].values))
    if not len(gaps):
        return {}
    # Cohorts are followed to 70 at most: past it, deaths and overstated ages swamp the signal.
    bounds = np.append(cube["age_start"].values, cube["age_end"].values[-1])
    last = min(bounds[np.isfinite(bounds)][-1], under, 70)
    edges = bounds[bounds <= last]
    edges = edges[(edges % 5 == 0) | (edges == bounds[0])]
    if len(edges) < 2 or edges[1] + gaps.min().round() > last:
        notes.append("No cohort can be followed from one census to the next.")
        return {}
    before = np.full((*counts.shape[:3], len(edges) - 1), np.nan)
    after = before.copy()
    for census, gap in enumerate(gaps.round()):
        inside = edges[1:] + gap <= last
        before[:, census + 1][..., inside] = _between(counts[:, census], bounds, edges)[..., inside]
        aged = _between(counts[:, census + 1], bounds, edges + gap)
        after[:, census + 1][..., inside] = aged[..., inside]
    dims = (*_EACH, "sex", "cohort")
    cohorts = [age_label(int(x), y) for x, y in pairwise(edges)]
    return {
        "cohort": np.array(cohorts, dtype=object),
        "cohort_before": (dims, before),
        "cohort_after": (dims, after),
        "cohort_ratios": (dims, divide(after, before, np.nan)),
    }


def _between(counts: np.ndarray, bounds: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """People between successive ``edges``, taking each age group as evenly spread."""
    below = np.clip((edges - bounds[:-1, None]) / np.diff(bounds)[:, None], 0, 1)
    return counts @ np.diff(below, axis=1)
