"""How often a change of basis is reported where the controls are a country's own later counts."""

from backtest_sets import cube_of, print_table

from popcube.cube.hierarchy import aggregate, levels
from popcube.cube.record import Notes
from popcube.cube.schema import TOTAL
from popcube.methods.controls.basis import find_step
from popcube.methods.controls.completing import Uncontrolled
from popcube.methods.controls.tables import read_series

SETS = ("Japan", "France", "Mexico", "Iran", "Texas, yearly", "South Africa")


def main() -> None:
    rows: list[list[object]] = []
    for name in SETS:
        cube, found = cube_of(name), []
        launches, summed = range(1, cube.sizes["year"] - 1), [*levels(cube), TOTAL]
        for launch in launches:
            known, later = (
                cube.isel(year=slice(launch + 1)),
                cube.isel(year=slice(launch + 1, None)),
            )
            for level in summed:
                given = read_series([aggregate(later, level)], known, Notes())
                if step := find_step(given, Uncontrolled(known, lambda years: None)):
                    found.append(f"{step.year} by {level}")
        rows.append([name, len(launches) * len(summed), ", ".join(found) or "none"])
    print_table("Later counts as controls, at each level", ["set", "trials", "reported"], rows)


if __name__ == "__main__":
    main()
