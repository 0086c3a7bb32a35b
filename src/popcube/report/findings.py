"""What a planner reads first, in sentences: the results, how far to trust them, what to check."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.basis import basis_change
from popcube.cube.hierarchy import area_totals, levels
from popcube.cube.schema import TOTAL
from popcube.indicators.formulas import available, indicator_set
from popcube.kernels.groups import divide
from popcube.methods.engine.runaway import NOTABLE

_NAMED = 3
_AGE_GROUPS = {"school_age": "children of school age (6-13)", "older": "people aged 65 and over"}


def who_in(cube: xr.Dataset) -> str:
    """Whom the cube counts, such as "people" or "women aged 15-49"."""
    who = {("male",): "men", ("female",): "women"}.get(tuple(cube["sex"].values), "people")
    start, end = cube["age_start"].values[0], cube["age_end"].values[-1]
    if np.isfinite(end):
        return f"{who} aged {start}-{end - 1:.0f}"
    return f"{who} aged {start}+" if start else who


def about(count: float) -> str:
    """A projected count, with no more digits than it deserves.

    >>> about(47_562_772), about(45_678), about(87)
    ('47.6 million', '45,700', '87')
    """
    count = float(f"{count:.3g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if count >= size:
            return f"{count / size:g} {word}"
    return f"{count:,.0f}"


def change(before: float, after: float) -> str:
    """How a count moves.

    >>> change(2000, 2500), change(2000, 2001)
    ('rises by 25%, from 2,000 to 2,500', 'stays at about 2,000')
    """
    if not before:
        return f"goes from 0 to {about(after)}"
    if abs(after / before - 1) < 0.005:
        return f"stays at about {about(after)}"
    verb = "rises" if after > before else "falls"
    return f"{verb} by {abs(after / before - 1):.0%}, from {about(before)} to {about(after)}"


def main_results(whole: xr.Dataset, ends: xr.Dataset) -> list[str]:
    """``whole`` is the sum of the areas in ``ends``; both hold the span's two years."""
    first, last = ends["year"].values[[0, -1]]
    totals = area_totals(ends)[:, [0, -1]]
    said = [f"From {first} to {last} the number of {who_in(ends)} {change(*totals.sum(0))}."]
    offered = [name for name in _AGE_GROUPS if name in available(whole)]
    for name, counts in indicator_set(whole, offered).items():
        said.append(f"The number of {_AGE_GROUPS[name]} {change(*counts.values[0, [0, -1]])}.")
    if len(totals) > 1:
        gains = totals[:, 1] - totals[:, 0]
        said.append(
            f"Of the {len(gains):,} areas, {_some(gains > 0, 'grow')} "
            f"and {_some(gains < 0, 'shrink')}."
        )
        if gains.max() > 0:
            name = ends["name"].values[gains.argmax()]
            said[-1] += f" {name} gains the most, about {about(gains.max())}."
    return said


def trust(
    cube: xr.Dataset, ends: xr.Dataset, bounds: xr.Dataset | None, summary: Mapping[str, Any]
) -> list[str]:
    """``bounds`` are those of the areas of ``ends``, in the last year."""
    said = [cube.attrs.get("caveat"), _controlled(cube)]
    if broken := basis_change(cube):
        said.append(broken.text)
    if bounds is None:
        said.append("This run has no intervals, so nothing here measures how wrong it may be.")
    else:
        said.append(_typical_interval(ends, bounds))
    if tested := summary.get("backtest"):
        said.append(_tested(tested, summary["method"]["name"]))
    return [sentence for sentence in said if sentence]


def to_check(ends: xr.Dataset) -> list[str]:
    """The areas whose paths lean most on a past trend going on."""
    before, after = area_totals(ends)[:, [0, -1]].T
    ratio = divide(after, before, np.nan)
    ranked = np.argsort(ratio)
    ranked = ranked[before[ranked] >= NOTABLE]
    usual = float(divide(after.sum(), before.sum(), np.nan))
    fast = [i for i in ranked[::-1][:_NAMED] if ratio[i] > max(1, usual) * 1.05]
    slow = [i for i in ranked[:_NAMED] if ratio[i] < 0.99]

    def named(areas: list[int]) -> str:
        return ", ".join(f"{ends['name'].values[i]} ({ratio[i] - 1:+.0%})" for i in areas)

    return [
        *[f"Is there land, housing and work for the fastest growth: {named(fast)}?"] * bool(fast),
        *[f"Are people still leaving where numbers fall most: {named(slow)}?"] * bool(slow),
        "A census cannot foresee new housing, or a camp, campus or barracks that opens or closes. "
        "Add what you know of these as local knowledge.",
    ]


def _controlled(cube: xr.Dataset) -> str:
    given = {control["level"] for control in cube.attrs.get("controls", [])}
    if not given:
        return (
            "No official projection was given, so these figures carry past censuses forward. "
            "They are projections, not counts."
        )
    where = [f"each {level}" for level in levels(cube) if level in given]
    where += ["the whole country"] * (TOTAL in given)
    return (
        f"The areas add up to the figures given for {' and '.join(where) or 'groups of areas'}. "
        "How people are shared among the areas is modelled."
    )


def _typical_interval(ends: xr.Dataset, bounds: xr.Dataset) -> str | None:
    people = area_totals(ends)[:, -1]
    if not (people > 0).any():
        return None
    low, high = (np.nanmedian(divide(bounds[s].values, people, np.nan)) for s in ("lower", "upper"))
    return (
        f"In {ends['year'].values[-1]} a typical area may hold from {1 - low:.0%} fewer to "
        f"{high - 1:.0%} more people than projected. Such a range should hold the true figure "
        f"{100 * bounds.attrs['coverage']:.0f} times in 100 ({bounds.attrs['label']}). "
        "Small areas and single age groups are less certain."
    )


def _tested(tested: Mapping[str, Any], method: str) -> str:
    if "skipped" in tested:
        return f"The method could not be tested on these areas: {tested['skipped'].rstrip('.')}."
    own = tested["errors"][method]
    said = (
        f"As a test, the method forecast {tested['target']} from the censuses up to "
        f"{tested['launch']}. It missed half of the areas' totals by less than "
        f"{own['median_tape']:.1f}%, and nine in ten by less than {own['p90_tape']:.1f}%."
    )
    if tested.get("given_total"):
        said += " It was told the true total of all areas."
    if tested.get("from_one_census"):
        said += " It saw one census, where this projection has two."
    best = min(tested["errors"], key=lambda name: tested["errors"][name]["age_sex_error"])
    return said if best == method else f"{said} The method {best} did better in that test."


def _some(chosen: np.ndarray, verb: str) -> str:
    count = int(chosen.sum())
    return f"{count:,} {verb}" if count > 1 else f"{'one' if count else 'none'} {verb}s"
