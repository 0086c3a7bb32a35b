"""Census and migration counts, for areas or for larger areas, with their errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_bounds, age_label, regroup_ages
from popcube.cube.detail import is_modelled
from popcube.cube.hierarchy import Grouping, grouping, levels
from popcube.cube.matching import find_areas, positions_by_level, refuse_repeats
from popcube.cube.record import Notes, record
from popcube.cube.schema import has_ages, has_sexes, validate
from popcube.cube.time import decimal_years
from popcube.errors import InputError, choose_from, in_file, listing
from popcube.methods.bayes.inputs import STEP, Observed
from popcube.methods.bayes.tables import by_age, read_figures
from popcube.preparation.unstated import spread_unstated
from popcube.store.cubes import open_cube
from popcube.tables import Table, read_cube

_DOUBTED = 1.0  # the error of a log count that is as good as unknown
_FLOWS = ("in_migrants", "out_migrants")


class Count(NamedTuple):
    """One census's figures. Where they are ``pooled``, each area holds its district's."""

    year: int
    time: float
    people: np.ndarray  # (area, age)
    pooled: bool


@dataclass(frozen=True)
class CountErrors:
    """How far counts can be trusted."""

    sample_fraction: float | Mapping[int, float]
    relative: float

    def fraction(self, year: int) -> float:
        given = self.sample_fraction
        return given.get(year, 1.0) if isinstance(given, Mapping) else given

    def observed(
        self, counts: Sequence[Count], *, factor: float = 1.0, doubted: np.ndarray | None = None
    ) -> Observed:
        """Log counts times ``factor``. The ``doubted`` areas' tell little, but for the last."""
        fractions = np.array([[self.fraction(count.year)] for count in counts])
        # Half a person stands in for nobody, who has no logarithm.
        sampled = np.maximum(np.stack([count.people for count in counts], axis=1) * fractions, 0.5)
        errors = np.sqrt(1 / sampled + self.relative**2)
        if doubted is not None:
            errors[doubted, :-1] = np.hypot(errors[doubted, :-1], _DOUBTED)
        return Observed(
            np.array([count.time for count in counts]),
            np.log(factor * sampled / fractions),
            errors,
            np.array([count.pooled for count in counts]),
        )


def five_year_groups(ages: str) -> list[str]:
    """The groups of an adult age range.

    >>> five_year_groups("20-34")
    ['20-24', '25-29', '30-34']
    """
    start, end = age_bounds(ages)
    if start < 15 or end > 95 or start % STEP or end % STEP or end - start < 3 * STEP:
        raise InputError(
            f"bayes cannot model the ages {ages}",
            place="option ages",
            fix="Give three or more whole five-year groups within 15-94, such as 15-49 or 20-64",
        )
    return [age_label(x, x + STEP) for x in range(start, int(end), STEP)]


def adults(cube: xr.Dataset, sex: str, ages: list[str]) -> xr.Dataset:
    """The part of a cube that is modelled, in memory."""
    if lacking := [w for w, has in (("sex", has_sexes), ("age", has_ages)) if not has(cube)]:
        raise InputError(
            f"bayes follows one sex's cohorts, and the census is not by {' or '.join(lacking)}",
            fix="Give a census by sex and age, or use the method auto",
        )
    if sex not in cube["sex"].values:
        raise InputError(f"the census holds no {sex}s", fix=f"Set sex={cube['sex'].values[0]}")
    if (modelled := is_modelled(cube)).any():
        warning = (
            f"bayes leaves out {listing(cube['year'].values[modelled])}, whose cells are modelled "
            "and not counted. A census of larger areas by sex and age can be given as `earlier`."
        )
        cube = record(cube.isel(year=~modelled), warnings=[warning])
    return regroup_ages(cube[["population"]].sel(sex=[sex]), ages).compute()


def counts_of(cube: xr.Dataset, rows: np.ndarray | None = None) -> list[Count]:
    """A count for each date. ``rows`` gives each area's row, in a cube of larger areas."""
    people = cube["population"].values[slice(None) if rows is None else rows, 0].astype(float)
    dates = zip(cube["year"].values, decimal_years(cube["date"].values), strict=True)
    return [
        Count(int(year), time, people[..., i], rows is not None)
        for i, (year, time) in enumerate(dates)
    ]


def districts_of(cube: xr.Dataset, level: str | None) -> Grouping:
    """The larger areas that earlier counts are given for; without any, the areas themselves."""
    try:
        return grouping(cube, level)
    except InputError as error:
        error.place = "option earlier_level"
        raise


def read_earlier(
    table: Table | xr.Dataset, cube: xr.Dataset, level: str | None
) -> tuple[list[Count], xr.Dataset]:
    """Censuses of the larger areas of ``level``, and the cube that they were read into."""
    with in_file(table, "option earlier"):
        if level is None:
            raise InputError(
                "it is not said which larger areas these are",
                fix=f"Set earlier_level. {choose_from('', [*levels(cube), 'total'])}",
            )
        if isinstance(table, xr.Dataset):
            census = validate(table)
        elif isinstance(table, Path | str) and Path(table).is_dir():
            census = open_cube(table)
        else:
            census = read_cube(table)
        census = spread_unstated(census) if "unstated" in census else census
        census = adults(census, cube["sex"].item(), list(cube["age"].values))
        own = cube["year"].values
        if late := [year for year in census["year"].values if year in own or year > own[-1]]:
            raise InputError(
                f"the earlier censuses include {listing(late)}",
                fix=f"Give only years before {own[-1]} that the main table does not hold",
            )
        rows = _rows(census["area"].values, cube, level)
        return counts_of(census, rows), census


def read_flows(
    table: Table, cube: xr.Dataset, level: str | None, censuses: Sequence[Count], notes: Notes
) -> tuple[list[Count], list[Count]]:
    """In- and out-migrants. Each year's rows are for the areas, or else for the larger ones."""
    first, launch = censuses[0].year, censuses[-1].year
    dated = {count.year: count.time for count in censuses}
    with in_file(table, "option migration"):
        figures = read_figures(table, _FLOWS, sex=cube["sex"].item(), keys=["area"])
        years = figures.index.unique("year").sort_values()
        inside = years[(years >= first) & (years <= launch)]
        if inside.empty or (years % 1).any():
            raise InputError(
                f"migrants are counted in {listing(f'{year:g}' for year in years)}",
                fix=f"Give whole years from the first census, {first}, to the launch, {launch}",
            )
        if len(inside) < len(years):
            unused = listing(int(year) for year in years.difference(inside))
            notes.warnings.append(
                f"The migrants of {unused} lie outside the censuses' span: unused."
            )
        found: tuple[list[Count], list[Count]] = ([], [])
        for column, counts in zip(_FLOWS, found, strict=True):
            wide = by_age(figures.loc[inside, column], list(cube["age"].values))
            for year in map(int, inside):
                named = wide.loc[year].index.to_numpy()
                own, larger = positions_by_level(cube, named, ["area", level or "area"]) >= 0
                pooled = bool(larger.sum() > own.sum())
                rows = _rows(named, cube, level if level and pooled else "area", f"year {year}")
                people = wide.loc[year].to_numpy()[rows]
                counts.append(Count(year, dated.get(year, year + 0.5), people, pooled))
        return found


def named_areas(cube: xr.Dataset, names: Sequence[str], option: str) -> np.ndarray:
    """For each area, whether an option gives its code or name."""
    with in_file(f"option {option}"):
        return np.isin(np.arange(cube.sizes["area"]), find_areas(cube, names, "area").positions)


def _rows(named: np.ndarray, cube: xr.Dataset, level: str, place: str | None = None) -> np.ndarray:
    """Each area's row among the ``named``, which must be all of the level and no others."""
    _, groups, positions = find_areas(cube, named, level)
    refuse_repeats(named, positions)
    rows = pd.Index(positions).get_indexer(np.arange(len(groups.labels)))
    if (rows < 0).any():
        cause = f"there are no figures for {level} {listing(groups.labels[rows < 0])}"
        raise InputError(cause, place=place, fix=f"Give every {level}")
    return rows[groups.index]
