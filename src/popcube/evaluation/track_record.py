"""How intervals of a run's kind have fared, in sentences for whoever reads the run.

The figures are those of docs/evidence/intervals.md, from scripts/validation/interval_coverage.py.
"""

import xarray as xr

from popcube.evaluation.sum_bounds import DRAWS, described

# For each coverage that was tested: the percent of totals inside, on average and at the least.
_FROM_ONE_CENSUS = {0.8: (80, 42), 0.95: (93, 64)}
_FROM_TWO_CENSUSES = {0.8: (81, 69), 0.95: (96, 88)}


def track_record(cube: xr.Dataset) -> list[str]:
    """What the cube's intervals claim, and what tests found. It reads attributes only."""
    if not (interval := described(cube)):
        return ["This run has no intervals, so nothing here measures how wrong it may be."]
    claim = (
        f"An interval should hold the true figure {100 * interval['coverage']:.0f} times in 100."
    )
    if DRAWS in cube:
        return [claim, "That is so only as far as the model's assumptions are right."]
    tested = _FROM_TWO_CENSUSES if len(interval["census_times"]) > 1 else _FROM_ONE_CENSUS
    is_as_tested = cube.attrs["method"]["name"] == "auto" and "area_miscount" in interval["model"]
    if interval.get("source") == "backtests":
        found = "The widths are fitted to past errors in these areas, and the next may be larger."
    elif is_as_tested and interval["coverage"] in tested:
        mean, least = tested[interval["coverage"]]
        found = (
            f"In tests in eleven countries, such intervals held it {mean} times in 100 on "
            f"average, and {least} times in the worst country."
        )
    else:
        found = "The widths come from other countries' errors, and were not tested in these areas."
    return [claim, found]
