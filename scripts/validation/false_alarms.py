"""Count the warnings of implausible change on the backtest sets, and how many are false alarms.

    python scripts/validation/false_alarms.py

A false alarm names a place whose forecast proved to be within 20% of the later census.
"""

from collections import Counter

import numpy as np
import xarray as xr
from backtest_sets import LONG_TRIALS, TRIALS, cube_of, print_table

from popcube.cube.hierarchy import levels
from popcube.errors import InputError
from popcube.kernels.groups import sum_by, sum_cells
from popcube.methods.plausibility.changes import implausible_changes
from popcube.methods.project import project

METHODS = ["auto", "hamilton-perry", "logistic", "linear", "exponential"]
TRUTH = "the later census itself"
NEAR = 0.2


def counted(cube: xr.Dataset, true: np.ndarray) -> Counter[str]:
    """The warnings of one forecast, against the areas' ``true`` totals in its last year."""
    totals = np.asarray(sum_cells(cube["population"].data))
    tally = Counter(forecasts=1, areas=len(totals))
    for changes in implausible_changes(cube, totals):
        size = len(changes.groups.labels)
        made, came = (sum_by(each, changes.groups.index, size) for each in (totals[:, -1], true))
        is_false = (np.abs(made - came) <= NEAR * came)[changes.places]
        kind = "areas" if changes.level == levels(cube)[0] else "higher"
        kind = "shares" if changes.of_share else kind
        tally.update({f"{kind} named": len(is_false), f"{kind} false": int(is_false.sum())})
    return tally


def main() -> None:
    for title, trials in (("One census ahead", TRIALS), ("About 20 and 30 years", LONG_TRIALS)):
        tallies: dict[str, Counter[str]] = {name: Counter() for name in (*METHODS, TRUTH)}
        for name, years in ((each, dates) for each in trials for dates in trials[each]):
            known, later = cube_of(name, years[:-1]), cube_of(name, years[-2:])
            true = sum_cells(later["population"].values)[:, -1]
            tallies[TRUTH] += counted(later.assign_attrs(launch_year=years[-2]), true)
            for method in METHODS:
                try:
                    cube = project(known, method=method, years=years[-1], fractional=True)
                except InputError:  # Hamilton-Perry, on a set without ages
                    continue
                tallies[method] += counted(cube, true)
        header = ["forecasts", "areas", "for their pace", "for their share", "parents and nations"]
        rows: list[list[object]] = [
            [method, tally["forecasts"], f"{tally['areas']:,}"]
            + [
                f"{tally[f'{kind} named']} ({tally[f'{kind} false']})"
                for kind in ("areas", "shares", "higher")
            ]
            for method, tally in tallies.items()
        ]
        print_table(f"{title}: places named (false alarms)", ["method", *header], rows)


if __name__ == "__main__":
    main()
