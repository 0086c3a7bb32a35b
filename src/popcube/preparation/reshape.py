"""Plain steps: broader ages, a higher level, and a part of the cube."""

from typing import Annotated, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from popcube.cube import hierarchy
from popcube.cube.ages import age_bounds, age_label, age_membership, regroup_ages
from popcube.cube.record import record
from popcube.cube.time import parse_years
from popcube.errors import InputError, choose_from, listing


def regroup(
    cube: xr.Dataset,
    *,
    width: Annotated[int, Field(ge=1)] | None = None,
    open_age: Annotated[int, Field(ge=1)] | None = None,
    ages: list[str] | None = None,
) -> xr.Dataset:
    """Sum ages into groups of ``width`` years, or up to ``open_age``, or both; or into ``ages``."""
    if (not ages) == (width is None and open_age is None):
        raise InputError(
            "the new age groups are not defined once",
            fix="Give width, open_age or both; or else ages, as a list",
        )
    starts, end = cube["age_start"].values, cube["age_end"].values[-1]
    if not ages:
        edges = np.arange(starts[0], starts[-1] + 1, width) if width else starts
        if open_age is not None:
            if open_age > starts[-1] or np.isfinite(end):
                raise InputError(
                    f"the ages end at {cube['age'].values[-1]}, so they cannot give {open_age}+",
                    fix="Choose a lower open_age, or split the last group with the step split-ages",
                )
            edges = np.append(edges[edges < open_age], open_age)
        ages = [age_label(*pair) for pair in zip(edges, [*edges[1:], end], strict=True)]
    regrouped = regroup_ages(cube, ages)
    if regrouped["age_start"].values[0] != starts[0] or regrouped["age_end"].values[-1] != end:
        raise InputError(
            f"the groups {ages[0]} to {ages[-1]} leave some ages out",
            fix=f"Cover ages {age_label(starts[0], end)}, or use the step select first",
        )
    step = f"Summed {cube.sizes['age']} age groups into {len(ages)}, from {ages[0]} to {ages[-1]}."
    return cube if regrouped is cube else record(regrouped, steps=[step])


def aggregate(cube: xr.Dataset, *, level: str) -> xr.Dataset:
    """Make a higher level the cube's lowest."""
    summed = hierarchy.aggregate(cube, level)
    if summed is cube:
        return cube
    if "land_km2" in cube.coords:
        land = np.bincount(hierarchy.grouping(cube, level).index, cube["land_km2"].values)
        summed = summed.assign_coords(land_km2=("area", land))
    step = f"Summed {cube.sizes['area']:,} areas into {summed.sizes['area']:,}, by {level}."
    return record(summed, steps=[step])


def select(
    cube: xr.Dataset,
    *,
    years: list[int] | int | str | None = None,
    sex: Literal["male", "female"] | None = None,
    ages: str | None = None,
    areas: list[str] | None = None,
    level: str | None = None,
) -> xr.Dataset:
    """Keep some years, one sex, a range of ages such as ``15-49``, or some areas of ``level``."""
    kept, parts = cube, []
    if years is not None:
        wanted = parse_years(years)
        kept = kept.isel(year=_among(cube["year"].values, wanted, "year"))
        parts.append(f"the years {listing(wanted)}")
    if sex is not None:
        kept = kept.isel(sex=_among(cube["sex"].values, [sex], "sex"))
        parts.append(f"{sex}s")
    if ages is not None:
        inside = age_membership(list(cube["age"].values), [age_label(*age_bounds(ages))])
        kept = kept.isel(age=inside[:, 0])
        parts.append(f"ages {ages}")
    if areas:
        groups = hierarchy.grouping(cube, level)
        kept = kept.isel(area=_among(groups.labels, areas, level or "area")[groups.index])
        parts.append(f"{level or 'areas'} {listing(areas)}")
    if not parts:
        raise InputError("nothing is selected", fix="Give years, sex, ages or areas")
    before = cube["population"].sel(year=kept["year"][-1])
    people = f"{kept['population'].isel(year=-1).sum().values:,.0f} of {before.sum().values:,.0f}"
    step = f"Kept only {'; '.join(parts)}: {people} people in {before['year'].values}."
    return record(kept, steps=[step])


def _among(labels: np.ndarray, wanted: list, kind: str) -> np.ndarray:
    known = set(labels.tolist())
    for label in wanted:
        if label not in known:
            fix = choose_from(str(label), labels)
            raise InputError(f"the cube has no {kind} {label!r}", fix=fix)
    return np.isin(labels, wanted)
