"""What a planner reads first, in sentences: the results, and what to check."""

import numpy as np
import shapely
import xarray as xr

from popcube.cube.hierarchy import area_totals
from popcube.errors import listing
from popcube.geo.boundaries import Boundaries
from popcube.geo.places import Places
from popcube.indicators import standard
from popcube.kernels.groups import divide
from popcube.kernels.growth import NOTABLE
from popcube.preparation.headcounts import Cells, Headcounts
from popcube.report.page import per_cent
from popcube.report.trust import has_one_census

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
    if about(before) == about(after):
        return f"stays at about {about(after)}"
    verb = "rises" if after > before else "falls"
    size = per_cent(100 * after / before - 100, 0)[1:]
    return f"{verb} by {size}, from {about(before)} to {about(after)}"


def main_results(whole: xr.Dataset, ends: xr.Dataset) -> list[str]:
    """``whole`` is the sum of the areas in ``ends``; both hold the span's two years."""
    first, last = ends["year"].values[[0, -1]]
    totals = area_totals(ends)[:, [0, -1]]
    said = [f"From {first} to {last} the number of {who_in(ends)} {change(*totals.sum(0))}."]
    counts = Headcounts(whole["population"].values, cells := Cells.of(whole))
    for name, who in _AGE_GROUPS.items():
        if not (declared := standard.INDICATORS[name]).lacks(cells):
            people = counts.people(*declared.needs[0])[0, [0, -1]]
            said.append(f"The number of {who} {change(*people)}.")
    if len(totals) > 1:
        gains = totals[:, 1] - totals[:, 0]
        said.append(
            f"Of the {len(gains):,} areas, {_some(gains > 0, 'grow')} "
            f"and {_some(gains < 0, 'shrink')}."
        )
        if gains.max() > 0:
            name = ends["name"].values[gains.argmax()]
            said[-1] += f" {name} gains the most, about {about(gains.max())}."
            # A hamlet that doubles is not the news.
            rises = divide(gains, totals[:, 0]) * (totals[:, 0] >= min(NOTABLE, totals[:, 0].max()))
            if rises.max() > 0:
                name = ends["name"].values[rises.argmax()]
                said[-1] += f" {name} grows fastest, by {per_cent(100 * rises.max(), 0)[1:]}."
    return said


def without_period(title: str) -> str:
    """The title of events since the date before, for use beside a period or a rate.

    >>> without_period("Births since the previous stored year")
    'Births'
    """
    return title.partition(" since the ")[0]


def undrawn(ends: xr.Dataset, boundaries: Boundaries) -> str:
    """How many people the map does not show, in the last year."""
    shapes = boundaries.polygons.geometry.to_numpy()
    if not (hidden := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        return "Everyone is on the map."
    last = ends[["population"]].isel(year=[-1])
    places = Places(last, boundaries)
    people = area_totals(places.cube())[:, 0] * (hidden & ~places.empty)
    if not people.any():
        return "Everyone is on the map."
    names = places.labels["name"].to_numpy()[np.argsort(-people)[: np.count_nonzero(people)]]
    share = 100 * people.sum() / area_totals(last).sum()
    return (
        f"{people.sum():,.0f} people, {share:.2g}% of all in {last['year'].item()}, are in the "
        f"figures but not on the map: {listing(names)}."
    )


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
        return ", ".join(
            f"{ends['name'].values[i]} ({per_cent(100 * ratio[i] - 100, 0)})" for i in areas
        )

    leaving = "leaving" if has_one_census(ends) else "still leaving"
    return [
        *[f"Is there land, housing and work for the fastest growth: {named(fast)}?"] * bool(fast),
        *[f"Are people {leaving} where numbers fall most: {named(slow)}?"] * bool(slow),
        "A census cannot foresee new housing, or a camp, campus or barracks that opens or closes. "
        "If you know of any, tell whoever made this projection: it can take them in.",
    ]


def _some(chosen: np.ndarray, verb: str) -> str:
    count = int(chosen.sum())
    return f"{count:,} {verb}" if count > 1 else f"{'one' if count else 'none'} {verb}s"
