"""Measure bulk projection on generated inputs, after checking that the answers agree.

    python scripts/benchmarks/projection.py                      every mode
    python scripts/benchmarks/projection.py fit job              some of them
    python scripts/benchmarks/projection.py job --areas 10000    a smaller case

`fit` needs the `benchmark` extra, and `workers` and `identical` the `distributed` extra.
`slim`, `workers` and `scale` also take ten times the areas; a million need 15 GB of disk.
"""

import argparse
import tempfile
from pathlib import Path

from bulk import commands, fitting, jobs, layouts, startup
from bulk.measure import Settings, hardware

MODES = {
    "run": commands.against_writing,
    "against": commands.against_other_source,
    "rates": commands.with_rates,
    "slim": commands.slim_scaling,
    "auto": commands.auto_against_hamilton_perry,
    "workers": commands.on_workers,
    "fit": fitting.against_peers,
    "job": jobs.against_floor,
    "scale": jobs.scaling,
    "identical": jobs.identical,
    "startup": startup.waits,
    "layout": layouts.compare,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("modes", nargs="*", metavar="MODE", help=", ".join(MODES))
    parser.add_argument("--areas", type=int, default=100_000, help="the size of the large case")
    parser.add_argument("--per-parent", type=int, default=100, help="areas in a parent")
    parser.add_argument("--method", choices=jobs.METHODS, help="one method instead of both")
    parser.add_argument("--repeats", type=int, default=3, help="the best of these is shown")
    parser.add_argument(
        "--peer-parents", type=int, default=20, help="parents given to ipfn and humanleague"
    )
    parser.add_argument(
        "--folder", type=Path, help="where to write and keep the inputs; else a temporary one"
    )
    parser.add_argument("--against", type=Path, help="the folder src of another version")
    given = parser.parse_args()
    if unknown := set(given.modes) - set(MODES):
        parser.error(f"no mode {', '.join(unknown)}; choose from {', '.join(MODES)}")
    if min(given.areas // 10, given.per_parent - 1, given.repeats, given.peer_parents) < 1:
        parser.error("give at least 10 areas, 2 to a parent, 1 repeat and 1 peer parent")
    print(hardware())
    with tempfile.TemporaryDirectory() as temporary:
        settings = Settings(
            areas=given.areas,
            per_parent=given.per_parent,
            methods=(given.method,) if given.method else jobs.METHODS,
            repeats=given.repeats,
            peer_parents=given.peer_parents,
            folder=given.folder or Path(temporary),
            against=given.against,
        )
        settings.folder.mkdir(parents=True, exist_ok=True)
        for mode in given.modes or MODES:
            MODES[mode](settings)


if __name__ == "__main__":
    main()
