"""Judge a run's censuses and its method: the pages ``check.html`` and ``backtest.html``."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from popcube import progress
from popcube.catalog.spec import Catalog
from popcube.cube.schema import TOTAL
from popcube.errors import InputError
from popcube.evaluation.backtest import apportioned_areas, entries, run_backtest, trials_of
from popcube.evaluation.error_sources import sample_of_parents
from popcube.evaluation.holdout import options_of
from popcube.geo.boundaries import Boundaries
from popcube.quality.assessment import assess
from popcube.quality.faults import GRAVE
from popcube.report.backtest_page import backtest_page
from popcube.report.check_page import check_page

_COMPARED_WITH = ("hamilton-perry", "linear")
_FROM_ONE_CENSUS = ("ipf",)
_YEARS_AHEAD = 10  # with yearly data, a test one year ahead would flatter every method
_MOST_FINDINGS = 5


def review(
    catalog: Catalog, census: xr.Dataset, boundaries: Boundaries | None, folder: Path
) -> dict[str, Any]:
    """Write the pages that the catalog asks for. Returns their entries in ``run.json``."""
    found = {}
    if catalog.check:
        with progress.task("Checking the censuses"):
            found["check"] = _check(catalog, census, folder / "check.html")
    if catalog.backtest:
        try:
            found["backtest"] = _backtest(catalog, census, boundaries, folder / "backtest.html")
        except InputError as error:  # the projection stands without it
            found["backtest"] = {"skipped": error.cause}
    return found


def _check(catalog: Catalog, census: xr.Dataset, page: Path) -> dict[str, Any]:
    assessment = assess(census)
    page.write_text(check_page(assessment, catalog.title), encoding="utf-8")
    findings = assessment.findings
    grave = findings[findings["severity"] > GRAVE].drop_duplicates("area").head(_MOST_FINDINGS)
    worst = [f"{row.name}, {row.year}: {row.finding}" for row in grave.itertuples()]
    return {"page": page.name, "summary": assessment.summary(), "worst": worst}


def _backtest(
    catalog: Catalog, census: xr.Dataset, boundaries: Boundaries | None, page: Path
) -> dict[str, Any]:
    years, projection = census["year"].values, catalog.projection
    if len(years) < 2:
        raise InputError("a test needs an earlier census, and there is only one")
    from_one = len(years) == 2
    launches = years[:1] if from_one else years[1:-1]
    launch = int(launches[np.abs(years[-1] - launches - _YEARS_AHEAD).argmin()])
    parts = projection.model_dump(include={"totals", "structure"}, exclude_none=True)
    own = options_of(projection.method, parts | projection.options)
    compared = _FROM_ONE_CENSUS if from_one else _COMPARED_WITH
    methods: dict[str, tuple[str, dict[str, Any]]] = {name: (name, {}) for name in compared}
    methods[projection.method] = (projection.method, own)
    trials = trials_of(years.tolist(), launch=launch, rolling=False)
    # Where the nation's path is given, what the method must show is how it shares people out.
    given = TOTAL if from_one and (projection.country or catalog.controls) else None
    sample = sample_of_parents(census)
    tested = run_backtest(sample, entries(methods, {}), trials, true_totals=given)
    scores = {result.method: result.summary for result in tested.results}
    if projection.method not in scores:
        raise InputError(tested.skipped[projection.method])
    drawn = boundaries if sample is census else None
    page.write_text(backtest_page(tested, catalog.title, drawn), encoding="utf-8")
    kept = ("median_tape", "p90_tape", "age_sex_error")
    return {
        "page": page.name,
        "launch": launch,
        "target": int(years[-1]),
        "areas": sample.sizes["area"],
        "apportioned_areas": apportioned_areas(sample),
        "from_one_census": from_one,
        "given_total": tested.controls is not None,
        "errors": {name: {key: own[key] for key in kept} for name, own in scores.items()},
    }
