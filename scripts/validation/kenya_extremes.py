"""The Kenyan sub-counties that grow least and most, from the folder of `popcube run kenya`.

Prints docs/evidence/kenya.md's figures. A second argument names a picture of the paths and pyramids
of the twenty most extreme.
"""

import sys

import numpy as np
import xarray as xr
from backtest_sets import print_table
from matplotlib.figure import Figure

LARGE = 20_000


def draw(people: xr.DataArray, file: str) -> None:
    """Each area's total, and its pyramid in the last year with the census's outline."""
    figure = Figure(figsize=(20, 12), layout="tight")
    panels = figure.subplots(5, 8).reshape(-1, 2)
    for area, (path, pyramid) in zip(people / 1000, panels, strict=True):
        path.plot(area["year"], area.sum(("sex", "age")))
        path.set(title=f"{area['name'].item()} ({area['county'].item()})", ylim=(0, None))
        for side in area.values * np.array([-1, 1])[:, None, None]:
            pyramid.barh(area["age_start"], side[:, -1], 4.5, color="lightsteelblue")
            pyramid.step(side[:, 0], area["age_start"], "k", where="mid", linewidth=1)
    figure.savefig(file, dpi=80)


def main() -> None:
    people = xr.open_zarr(f"{sys.argv[1]}/cube.zarr")["population"].load()
    totals = people.sum(("sex", "age")).to_pandas()
    growth = (totals[2045] / totals[2019])[totals[2019] >= LARGE].sort_values()
    names = people["name"].to_series()
    shown = [*growth.index[:3], *growth.index[-3:]]
    shown += list(names.index[names.isin(["Mathare", "Juja", "Kisauni", "Nyali"])])
    rows: list[list[object]] = [
        [
            names[area],
            *(f"{totals.loc[area, year]:,}" for year in (2019, 2045)),
            f"{growth[area]:.2f}",
        ]
        for area in dict.fromkeys(shown)
    ]
    title = f"{(growth < 1).sum()} of {len(growth)} sub-counties of {LARGE:,} or more shrink."
    print_table(title, ["sub-county", "2019", "2045", "ratio"], rows)
    for file in sys.argv[2:]:
        draw(people.sel(area=[*growth.index[:10], *growth.index[-10:]]), file)


if __name__ == "__main__":
    main()
