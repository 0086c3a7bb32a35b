"""Say where and when a change is implausible, and what probably caused it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.schema import TOTAL
from popcube.errors import listing, sentences
from popcube.kernels.groups import divide, sum_by, sum_cells
from popcube.methods.engine.place_names import place_names
from popcube.methods.plausibility.changes import Changes
from popcube.plain_words import Explained, Weight
from popcube.preparation.adjusting import INFLUENCES, influenced

_UNCOUNTED = 0.05  # of a place's people: areas with so many and no earlier count bend its trend
_ALARMING = 2.0  # a factor on the nation
_SAME_GROUND = "Check that the censuses count the same territory"
_PERSONS = "Check that they count persons, and the same territory"
# Each cause in plain words, and the remedy for a rise and for a fall.
_CAUSES = {
    "thousands": ("the control figures, which seem to be in thousands", _PERSONS, _PERSONS),
    "controls": (
        "a mistake in the control figures, such as a digit too many or too few",
        _PERSONS,
        _PERSONS,
    ),
    "additions": ("the planned additions", *["Check their size"] * 2),
    "floor": ("the floor that was set", *["Check it"] * 2),
    "ceiling": ("the ceiling that was set", *["Check it"] * 2),
    "special": ("the size given to a special population", *["Check it"] * 2),
    "events": ("the deaths or displacement of an event", *["Check their numbers"] * 2),
    "moves": (
        "the people who are moved to meet the limits or additions of other areas",
        *["Ease those, or give these areas limits too"] * 2,
    ),
    "uncounted": (
        "that the census of {year} counts nobody in {areas}, so their people pass for growth",
        *["Estimate that count, or give controls"] * 2,
    ),
    "squeezed": (
        "the growth of other areas within a fixed total",
        *["Give those a ceiling (the option limits)"] * 2,
    ),
    "trend": (
        "a past trend that is carried too far",
        f"{_SAME_GROUND}. Give such an area a ceiling (the option limits)",
        f"{_SAME_GROUND}. Give such an area a floor (the option limits)",
    ),
}
_OTHER_WAYS = {"auto": "", "hamilton-perry": ", bound its ratios, or use the method auto"}


def change_warnings(
    found: list[Changes], cube: xr.Dataset, census: xr.Dataset, totals: np.ndarray
) -> Iterator[Explained]:
    """One warning for each level, direction and cause."""
    uncounted = _uncounted(census) if found else np.zeros(0, dtype=bool)
    lowest = levels(cube)[0]
    soars = any(each.level == lowest and each.rises.any() and not each.of_share for each in found)
    for changes in found:
        causes = _likely_causes(changes, cube, totals, uncounted)
        if soars and cube.attrs.get("controls"):
            causes[(causes == "trend") & ~changes.rises] = "squeezed"
        for rises, cause in dict.fromkeys(zip(changes.rises.tolist(), causes, strict=True)):
            rows = np.flatnonzero((changes.rises == rises) & (causes == cause))
            reason, remedy = _CAUSES[cause][0], _CAUSES[cause][1 if rises else 2]
            if cause == "uncounted":
                inside = uncounted & np.isin(changes.groups.index, changes.places[rows])
                names = listing(cube["name"].values[inside])
                reason = reason.format(year=census["year"].values[-2], areas=names)
            if cause == "trend" and changes.level != lowest:
                remedy = f"{_SAME_GROUND}, or give controls"
            elif cause == "trend":
                remedy += _OTHER_WAYS.get(cube.attrs["method"]["name"], ", or use the method auto")
            said = sentences(_what(changes, rows, cube), f"The likely cause is {reason}")
            text = said if changes.of_share else sentences(said, remedy)
            yield Explained(text, said, _weight(changes))


def _what(changes: Changes, rows: np.ndarray, cube: xr.Dataset) -> str:
    rises, names = changes.rises[rows[0]], place_names(cube, changes.level)
    rows = rows[np.argsort(-np.abs(np.diff(changes.people[rows]))[:, 0], kind="stable")]
    years = cube["year"].values[changes.spans[rows]]
    places = listing(
        f"{names[place]} (from {_count(before)} to {_count(after)} between {first} and {last})"
        for place, (before, after), (first, last) in zip(
            changes.places[rows], changes.people[rows], years, strict=True
        )
    )
    if changes.of_share:
        change = "more than doubles" if rises else "falls below half"
        return f"The share of all people {change}, which deserves a local check, in {places}"
    if changes.level == levels(cube)[0]:
        return f"The population {'runs away' if rises else 'collapses'} in {places}"
    return f"The population {'grows' if rises else 'falls'} implausibly fast in {places}"


def _count(people: float) -> str:
    return f"{people:,.0f}" if people < 1e12 else f"{people:.1e}"


def _weight(changes: Changes) -> Weight:
    is_far = changes.people.max() > _ALARMING * changes.people.min()
    return "alarm" if changes.level == TOTAL and is_far else "decision"


def _uncounted(census: xr.Dataset) -> np.ndarray:
    """The areas that have people at the launch, and had none at the census before."""
    totals = np.asarray(sum_cells(census["population"].data[..., -2:]))
    return (totals[:, 0] == 0) & (totals[:, -1] > 0)


def _likely_causes(
    changes: Changes, cube: xr.Dataset, totals: np.ndarray, uncounted: np.ndarray
) -> np.ndarray:
    """For each place, the first influence whose areas make up half of its change."""
    areas = np.flatnonzero(np.isin(changes.groups.index, changes.places))
    row, size = np.searchsorted(changes.places, changes.groups.index[areas]), len(changes.places)
    before, after = totals[areas[:, None], changes.spans[row]].T

    def part(among: np.ndarray, people: np.ndarray) -> np.ndarray:
        return divide(sum_by(people * among[areas], row, size), sum_by(people, row, size))

    def explains(among: np.ndarray) -> np.ndarray:
        return part(among, after - before) >= 0.5

    controlled, ratio = explains(_controlled(cube, changes.level)), divide(*changes.people.T)
    tests = {"thousands": controlled & (ratio > 300) & (ratio < 3000), "controls": controlled}
    for name in ("additions", "floor", "ceiling", "special", "events", "moves"):
        tests[name] = explains(influenced(cube, name))
    tests["additions"] &= changes.rises
    tests["uncounted"] = changes.rises & (part(uncounted, before) >= _UNCOUNTED)
    return np.select(list(tests.values()), list(tests), "trend").astype(object)


def _controlled(cube: xr.Dataset, level: str) -> np.ndarray:
    """The areas that lie in a place of this level, or of a lower one, that was given figures."""
    order, held = [*levels(cube), TOTAL], np.zeros(cube.sizes["area"], dtype=bool)
    for own, given in cube.attrs.get(INFLUENCES, {}).get("controls", {}).items():
        if order.index(own) <= order.index(level):
            labels, index = grouping(cube, own)
            held |= True if given == "all" else np.isin(labels, given)[index]
    return held
