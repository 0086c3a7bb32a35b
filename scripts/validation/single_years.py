"""How much a national cohort changes from one projected year to the next, on Malawi's census.

    python scripts/validation/single_years.py

Malawi counted single years in 2018, with heavy heaping. Hamilton-Perry needs an earlier census: it
is given the nation's five-year groups of 2008, each split as the same group was in 2018.
"""

import warnings

import numpy as np
import xarray as xr
from backtest_sets import cube_of, data_folder, print_table

import popcube
from popcube.cube.ages import age_groups, regroup_ages
from popcube.cube.schema import make_cube

METHODS = {
    "hamilton-perry": {},
    "cohort-component": {"country": "Malawi"},
    "hiv": {"country": "Malawi", "prevalence": 9},
    "ipf": {"country": "Malawi"},
    "auto": {},
}
SCHOOL_AGES = range(5, 19)


def with_2008(census: xr.Dataset) -> xr.Dataset:
    ages = age_groups(1, 80)
    later = regroup_ages(census, ages)["population"].values.sum((0, 3))
    groups = cube_of("Malawi, by age")["population"].values[..., 0].sum(0)
    shrunk = groups / np.add.reduceat(later, np.arange(0, 81, 5), axis=-1)
    people = np.stack([later * shrunk[:, np.arange(81) // 5], later], axis=-1)
    return make_cube(np.rint(people[None]), area=["Malawi"], age=ages, year=[2008, 2018])


def changes(cube: xr.Dataset, ages: range) -> str:
    """The mean and the largest yearly change of the cohorts that are of these ages."""
    nation = popcube.aggregate(cube, "total").compute()
    people = np.concatenate([popcube.indicator(nation, f"ages:{age}-{age}") for age in ages])
    change = np.abs(people[1:, 2:] / people[:-1, 1:-1] - 1)
    return f"{change.mean():.1%} ({change.max():.1%})"


def main() -> None:
    warnings.simplefilter("ignore", popcube.PopcubeWarning)
    table = data_folder() / "untidy" / "malawi_2018_series_a.xlsx"
    census, rows = popcube.ingest(table, sheet="A5", year=2018), []
    for method, options in METHODS.items():
        singles = with_2008(census) if method == "hamilton-perry" else census
        fives = regroup_ages(singles, age_groups(5, 80))
        cubes = (
            popcube.project(each, method=method, years="2019:2040", **options)
            for each in (singles, fives, popcube.prepare(fives, "graduate"))
        )
        rows.append([f"`{method}`", *map(changes, cubes, (range(1, 62), SCHOOL_AGES, SCHOOL_AGES))])
    header = [
        "method",
        "as counted, ages 1-60",
        "split after, ages 5-17",
        "split before, ages 5-17",
    ]
    print_table("Mean (largest) yearly change of a cohort", header, rows)


if __name__ == "__main__":
    main()
