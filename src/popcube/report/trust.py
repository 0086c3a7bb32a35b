"""How far to trust a run, in sentences that the map page, the report and the profiles share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from popcube.cube.basis import basis_change
from popcube.cube.hierarchy import levels
from popcube.cube.schema import TOTAL, has_ages
from popcube.evaluation.track_record import track_record
from popcube.kernels.groups import divide

_LEVEL_WORDS = {"parent": "larger area", "grandparent": "largest area"}


def level_word(level: str) -> str:
    """What a planner calls a level. Tables that do not name theirs get those of a family."""
    return _LEVEL_WORDS.get(level, level.replace("_", " "))


def footing(cube: xr.Dataset) -> list[str]:
    """What a projection rests on, and how its intervals have fared. It reads no figures."""
    if "method" not in cube.attrs:
        return []
    said = [*_given_figures(cube), _un_figures(cube)]
    if not any(said):
        past = "the census" if has_one_census(cube) else "past censuses"
        said = [f"No official projection was given, so these figures carry {past} forward."]
    if has_one_census(cube):
        is_read = cube.attrs["method"]["name"] == "auto" and has_ages(cube)
        how = " Each area's growth is read from its ages alone." if is_read else ""
        said.append(f"One census cannot show which areas have been growing.{how}")
    return [sentence for sentence in (*said, " ".join(track_record(cube))) if sentence]


def for_report(
    cube: xr.Dataset, areas: xr.Dataset, summary: Mapping[str, Any], warnings: list[str]
) -> list[str]:
    """The report's list. ``areas`` is their summary, and ``warnings`` bear on a decision."""
    broken, backtest = basis_change(cube), summary.get("backtest")
    is_warned = broken and any(broken.text in each for each in summary["warnings"])
    said = [cube.attrs.get("caveat"), *warnings, broken and not is_warned and broken.text]
    said += [*footing(cube), _typical_interval(areas)]
    said += [_tested(backtest, summary["method"]["name"])] if backtest else []
    return [str(sentence) for sentence in said if sentence]


def has_one_census(cube: xr.Dataset) -> bool:
    """Whether the cube is known to have been projected from a single date."""
    return len(cube.attrs.get("intervals", {}).get("census_times", ())) == 1


def interpolated_years(cube: xr.Dataset) -> list[int]:
    """The years for which the controls give no figures of their own."""
    controls = cube.attrs.get("controls", [])
    return sorted({year for control in controls for year in control.get("interpolated", ())})


def _typical_interval(areas: xr.Dataset) -> str | None:
    people = areas["population"].values[:, -1]
    if "interval" not in areas.attrs or not (people > 0).any():
        return None
    bounds = (areas[f"population_{side}"].values[:, -1] for side in ("lower", "upper"))
    low, high = (np.nanmedian(divide(bound, people, np.nan)) for bound in bounds)
    return (
        f"In {areas['year'].values[-1]} a typical area may hold from {1 - low:.0%} fewer to "
        f"{high - 1:.0%} more people than projected. Small areas and single age groups are less "
        "certain."
    )


def _tested(backtest: Mapping[str, Any], method: str) -> str:
    """``backtest`` is that entry of run.json."""
    if "skipped" in backtest:
        return f"The method could not be tested on these areas: {backtest['skipped'].rstrip('.')}."
    own = backtest["errors"][method]
    said = (
        f"As a test, the method forecast {backtest['target']} from the censuses up to "
        f"{backtest['launch']}. It missed half of the areas' totals by less than "
        f"{own['median_tape']:.1f}%, and nine in ten by less than {own['p90_tape']:.1f}%."
    )
    if backtest.get("given_total"):
        said += " It was told the true total of all areas."
    if backtest.get("from_one_census"):
        said += " It saw one census, where this projection has two."
    if backtest.get("apportioned_areas"):
        said += " Some earlier counts were estimated for today's boundaries, which may flatter it."
    best = min(backtest["errors"], key=lambda name: backtest["errors"][name]["age_sex_error"])
    return said if best == method else f"{said} The method {best} did better in that test."


def _given_figures(cube: xr.Dataset) -> list[str]:
    controls = cube.attrs.get("controls", [])
    given = {each["level"] for each in controls if not each.get("un") and not each.get("projected")}
    if not given:
        return []
    where = [f"each {level_word(level)}" for level in levels(cube) if level in given]
    where += ["the whole country"] * (TOTAL in given)
    said = (
        f"The areas add up to the figures given for {' and '.join(where) or 'groups of areas'}. "
        "How people are shared among the areas is modelled."
    )
    if years := interpolated_years(cube):
        said += f" No figures were given for {_in_ranges(years)}: those years are interpolated."
    return [said]


def _un_figures(cube: xr.Dataset) -> str | None:
    if country := cube.attrs.get("country"):
        how = "takes its figures from" if country.get("un") == "levels" else "grows as in"
        is_free = any(control.get("un") for control in cube.attrs.get("controls", []))
        where = "The" if not _given_figures(cube) else "Otherwise the" if is_free else None
        return where and (
            f"{where} country {how} the UN's projection for {country['name']} (World Population "
            f"Prospects {country['revision']}, {country['variant']} variant)."
        )
    if cube.attrs["method"]["parameters"].get("country"):
        return (
            "Births and deaths follow the UN's rates for the country, except where rates of the "
            "areas' own were given."
        )
    return None


def _in_ranges(years: list[int]) -> str:
    """Years, with those that follow one another as ranges.

    >>> _in_ranges([2031, 2036, 2037, 2038])
    '2031, 2036-2038'
    """
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
