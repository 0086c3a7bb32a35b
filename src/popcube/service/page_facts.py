"""What the map page is told of its run, before it asks for any figure."""

import math
from typing import Any

import numpy as np

from popcube.cube.basis import base_year, basis_change
from popcube.cube.schema import TOTAL
from popcube.cube.variables import breakdowns
from popcube.errors import sentences
from popcube.exports.files import layer_name
from popcube.geo.catchments import LONGEST_RADIUS_KM
from popcube.report.findings import without_period
from popcube.report.trust import interpolated_years, level_word
from popcube.service import limits
from popcube.service.downloads import formats_of
from popcube.service.layers import FeatureLayer, boundary_facts, layer_of, level_title
from popcube.service.numbers import People, indicators_of, numbers_of, own_indicators
from popcube.service.runs import Run
from popcube.service.tiling import ALWAYS_DRAWN, first_id

BLOCK = 1024  # rows in one answer
PYRAMID_BLOCK = 32
_ADULTS = "15-49"  # the ages that prevalence is usually given for


def facts_of(run: Run) -> dict[str, Any]:
    """The page's ``run``, as the service gives it."""
    cube, whole = run.cube(), layer_of(run, TOTAL)
    levels = [_level(run, level) for level in run.manifest.levels]
    drawn = next((level for level in levels if level["mapped"]), levels[0])
    has_density = drawn["mapped"] and "density" in (each["name"] for each in drawn["indicators"])
    ages = zip(cube["age_start"].values.tolist(), cube["age_end"].values.tolist(), strict=True)
    basis, extent = basis_change(cube), whole.view(0)
    return {
        "id": run.id,
        "name": run.manifest.name,
        "title": run.title,
        "notice": sentences(run.notice, run.caveat, boundary_facts(run).get("note")),
        "years": run.years,
        "launch": cube.attrs.get("launch_year"),
        "interpolated": interpolated_years(cube),
        "base": base_year(cube),
        "basis": basis and basis._asdict(),
        # Counts mislead on a map: a large area looks important, however few live there.
        "indicator": "density" if has_density else "population",
        "level": drawn["name"],
        "levels": levels,
        "whole": _level(run, TOTAL) | {"place": cube.attrs.get("place") or level_title(TOTAL)},
        "scenarios": [{"name": n, "title": s.title or n} for n, s in run.scenarios.items()],
        "sexes": cube["sex"].values.tolist(),
        "ages": [{"first": a, "last": None if math.isinf(b) else int(b) - 1} for a, b in ages],
        "mapped": extent is not None,
        "bounds": extent,
        "surface": any((run.folder / "boundaries").glob("surface.*")),
        "shapes": extent and {"longestKm": LONGEST_RADIUS_KM, "mostBytes": limits.BODY_BYTES},
        "files": _files(run),
        "block": BLOCK,
        "pyramidBlock": PYRAMID_BLOCK,
        "published": None,
    }


def by_people(run: Run) -> dict[str, dict[str, Any]]:
    """What the page must know of the indicators that its pickers narrow to a sex and some ages."""
    found: dict[str, dict[str, Any]] = {"population": {"byPeople": True}}
    for name, about in breakdowns(run.cube()).items():
        if all(name in run.cube(scenario) for scenario in run.scenarios):
            found[about.total] = {"byPeople": True}
            if about.percentage:
                share, title = about.percentage
                found[share] = {"byPeople": True, "title": title, "usualAges": _ADULTS}
    return found


def _level(run: Run, level: str) -> dict[str, Any]:
    layer = layer_of(run, level)
    return {
        "name": level,
        "title": level_title(level if level == TOTAL else level_word(level)),
        "count": layer.size,
        "isLarge": layer.size > ALWAYS_DRAWN,
        "indicators": _indicators(run, level),
        "formats": list(formats_of(layer).items()),
        "mapped": layer.bounds is not None,
        "bounds": layer.bounds,
        "layer": layer_name(level),
        "firstId": first_id(run, level),
        "hosts": layer.size - layer.includes.null_count,
        "members": _members(run, layer),
    }


def _members(run: Run, layer: FeatureLayer) -> dict[str, list[int]]:
    """How many of a large level's features each parent holds, by the parents' level."""
    return {
        level: layer.labels[level]
        .value_counts()
        .reindex(layer_of(run, level).codes, fill_value=0)
        .tolist()
        for level in (layer.parents if layer.size > ALWAYS_DRAWN else [])
    }


def _indicators(run: Run, level: str) -> list[dict[str, Any]]:
    """What every scenario offers, so that any two can be compared, and the run's own ranges."""
    first, *others = (indicators_of(run, scenario, level) for scenario in run.scenarios)
    titles = {name: about.title for name, about in first.items() if all(name in o for o in others)}
    titles |= {"density": "Density"} if "density" in titles else {}  # the heading says how measured
    for name in own_indicators(run, People(run.scenario(None), level)):
        if ":" in name:
            titles[name] = numbers_of(run, level, name).title
    more = by_people(run)
    # Events in periods of different lengths cannot be compared.
    is_uneven = len(set(np.diff(run.years).tolist())) > 1
    for name in (name for name, about in first.items() if about.since_last_date):
        title = f"{without_period(first[name].title)} in each period"
        more[name] = more.get(name, {}) | {"title": title, "isUneven": is_uneven}
    return [{"name": name, "title": title} | more.get(name, {}) for name, title in titles.items()]


def _files(run: Run) -> list[tuple[str, str]]:
    """The run's own files that the page offers, with their titles."""
    tables = [
        (f"tables/{each}.csv", f"{level_title(level_word(each))}, CSV")
        for each in run.manifest.levels
    ]
    offered = [("layers.gpkg", "Every level, GeoPackage"), *tables]
    return [
        (path, f"{title} ({math.ceil(file.stat().st_size / 1e6):,} MB)")
        for path, title in offered
        if (file := run.folder / path).is_file()
    ]
