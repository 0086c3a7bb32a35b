"""Backtest Kenya's recipe where later censuses exist. Prints the table of docs/evidence/kenya.md.

Each set is cut down to what Kenya has: ages at the launch, earlier totals for the areas, earlier
ages for the parents, and the parents' true figures by sex and age as controls. auto's weights
are those fitted without the country that is scored.
"""

from collections import defaultdict

import numpy as np
import xarray as xr
from backtest_sets import LONG_TRIALS, TRIALS, cube_of, print_table, totals_of
from scipy.stats import gmean
from tune_auto import left_out

from popcube.cube.hierarchy import aggregate, grouping, levels
from popcube.cube.join_dates import join_dates
from popcube.cube.schema import TOTAL
from popcube.methods.project import project

SETS = ("Brazil's mesoregions", "Mexico", "Indonesia", "Japan", "Texas")


def parent_level(cube: xr.Dataset) -> str:
    return [*levels(cube), TOTAL][1]


def with_earlier_totals(cube: xr.Dataset) -> xr.Dataset:
    """The first two dates, with the earlier ages hidden below the parent."""
    base = cube.isel(year=[0])
    known = [totals_of(base), aggregate(base, parent_level(cube))]
    return join_dates(cube.isel(year=[1]), known)


def with_parents_pattern(cube: xr.Dataset) -> xr.Dataset:
    """The same knowledge, for Hamilton-Perry: each area in its parent's earlier ages."""
    level, people = parent_level(cube), cube["population"].values[..., :2].astype(float)
    parents = aggregate(cube, level)["population"].values[grouping(cube, level).index, ..., 0]
    people[..., 0] = parents * (people[..., 0].sum((1, 2)) / parents.sum((1, 2)))[:, None, None]
    known = cube.isel(year=[0, 1])
    return known.assign(population=known["population"].copy(data=people))


def errors(cube: xr.Dataset) -> list[tuple[float, float]]:
    """The mean error in cells and in totals, in percent, of Hamilton-Perry and of auto."""
    level, actual = parent_level(cube), cube["population"].values[..., 2]
    common = {
        "years": int(cube["year"][2]),
        "controls": aggregate(cube.isel(year=[2]), level),
        "fractional": True,
        "spare_seed": 0.001,
    }
    by_parent = {"totals": "logistic", "ratios_from": level, "adjust_gap": True}
    forecasts = (
        project(with_parents_pattern(cube), method="hamilton-perry", **by_parent, **common),
        project(with_earlier_totals(cube), method="auto", **common),
    )
    people = actual.sum((1, 2))
    gaps = [(each["population"].values[..., -1] - actual)[people > 0] for each in forecasts]
    people = people[people > 0] / 100
    return [
        ((np.abs(gap).sum((1, 2)) / people).mean(), (np.abs(gap.sum((1, 2))) / people).mean())
        for gap in gaps
    ]


def main() -> None:
    horizons = {
        "One census ahead": {name: TRIALS[name] for name in SETS},
        "Two censuses ahead": {
            name: [trial for trial in LONG_TRIALS.get(name, []) if trial[2] - trial[1] < 25]
            for name in SETS
        },
    }
    header = ["set", "dates", "cells, HP", "cells, auto", "ratio"]
    for title, trials in horizons.items():
        rows: list[list[object]] = []
        ratios = defaultdict(list)
        for name, years in [(each, trial) for each in SETS for trial in trials[each]]:
            with left_out(name):
                (old, old_totals), (new, new_totals) = errors(cube_of(name, years))
            ratios[name].append(new / old)
            figures = [f"{old:.1f}", f"{new:.1f}", f"{new / old:.2f}"]
            dates = "{}, {} → {}".format(*years)
            rows.append([name, dates, *figures, f"{old_totals:.1f}", f"{new_totals:.1f}"])
        print_table(title, [*header, "totals, HP", "totals, auto"], rows)
        over_trials = gmean(np.concatenate(list(ratios.values())))
        over_sets = gmean([gmean(own) for own in ratios.values()])
        print(f"\nGeometric mean: {over_trials:.3f} over trials, {over_sets:.3f} over sets.")


if __name__ == "__main__":
    main()
