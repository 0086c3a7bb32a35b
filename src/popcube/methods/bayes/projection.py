"""The method ``bayes``: gather the inputs, fit the model, and describe the result."""

from importlib.util import find_spec
from itertools import islice
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from popcube import progress
from popcube.cube.record import fingerprints, record
from popcube.errors import InputError, install_extra, listing
from popcube.methods.bayes import counts as counting
from popcube.methods.bayes.chains import Sampler
from popcube.methods.bayes.diagnostics import diagnose, verdict
from popcube.methods.bayes.forecast import simulate
from popcube.methods.bayes.inputs import STEP, ModelInputs, time_grid
from popcube.methods.bayes.miscounts import doubted_counts, miscount_warnings
from popcube.methods.bayes.nation import check_span, nation_on, national_series
from popcube.methods.bayes.output import COVERAGE, narrowed, posterior_cube
from popcube.methods.bayes.sampling import Posterior, draw_posterior
from popcube.methods.engine.combine import censuses_of
from popcube.methods.engine.parts import Censuses, Request
from popcube.sources.wpp import RatesRevision, Variant
from popcube.tables import Table

Fraction = Annotated[float, Field(gt=0, le=1)]
Tolerance = Annotated[float, Field(ge=0.005, le=1)]

_MOST_CELLS = 100_000_000  # draws times areas, dates and ages: about 8 GB of working arrays
_LARGEST_DISTRICT = 25  # areas; a district's work grows with the cube of this
_PEOPLE = {"female": "women", "male": "men"}
_QUICK = "This is the quick, approximate fit: a Laplace approximation, not a sampled posterior."


def bayes(
    cube: xr.Dataset,
    request: Request,
    *,
    country: str | None = None,
    revision: RatesRevision = 2019,
    variant: Variant = "medium",
    national: Table | None = None,
    mortality: Table | None = None,
    trend_only: bool = False,
    sex: Literal["female", "male"] = "female",
    ages: str = "15-49",
    earlier: Table | xr.Dataset | None = None,
    earlier_level: str | None = None,
    migration: Table | None = None,
    migration_years: Annotated[float, Field(ge=1, le=STEP)] = 1,
    sample_fraction: Fraction | dict[int, Fraction] = 1.0,
    census_error: Annotated[float, Field(ge=0, le=0.5)] = 0.0,
    atypical: list[str] | None = None,
    trusted: list[str] | None = None,
    national_tolerance: Tolerance = 0.1,
    migration_tolerance: Tolerance = 0.1,
    fit: Literal["nuts", "quick"] = "nuts",
    chains: Annotated[int, Field(ge=2, le=64)] = 4,
    warmup: Annotated[int, Field(ge=10)] = 100,
    draws: Annotated[int, Field(ge=10)] = 500,
    doublings: Annotated[int, Field(ge=0, le=10)] = 3,
    acceptance: Annotated[float, Field(ge=0.5, le=0.99)] = 0.85,
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0,
) -> xr.Dataset:
    """Estimate and project one sex at adult ages. docs/bayes.md explains every option."""
    _require_extra()
    groups = counting.five_year_groups(ages)
    part = counting.adults(cube, sex, groups)
    request = narrowed(request, cube, part)
    counts = counting.counts_of(part)
    if earlier is not None:
        older, source = counting.read_earlier(earlier, part, earlier_level)
        counts = sorted(older + counts, key=lambda count: count.time)
        kinds = ("steps", "warnings", "credits", "inputs")
        part = record(part, **{kind: source.attrs.get(kind, []) for kind in kinds})
    censuses = censuses_of(part, request)
    notes = censuses.notes
    _check_censuses(counts, censuses, sample_fraction)

    errors, flows = counting.CountErrors(sample_fraction, census_error), None
    moves: list[counting.Count] = []
    if migration is not None:
        moves, left = counting.read_flows(migration, part, earlier_level, counts, notes)
        factor = STEP / migration_years
        flows = (errors.observed(moves, factor=factor), errors.observed(left, factor=factor))
    pooled = any(count.pooled for count in counts + moves)
    if earlier_level is not None and not pooled:
        raise InputError(
            "earlier_level is set, but no counts are given for larger areas",
            fix="Give `earlier` too, or leave earlier_level out",
        )
    district = counting.districts_of(part, earlier_level).index
    doubted = np.isin(district, district[counting.named_areas(part, atypical or [], "atypical")])

    first, launch = counts[0].time, counts[-1].time
    last = max(launch, censuses.targets.max())
    times, fitted = time_grid(first, launch, last)
    _check_size(district, chains * draws * len(times) * len(groups))
    series = national_series(country, national, mortality, sex, groups, revision, variant)
    check_span(series, first, last)
    total = counts[-1].people.sum()
    nation = nation_on(series, times, launch, total, trend_only=trend_only, notes=notes)
    inputs = ModelInputs(
        times=times,
        fitted=fitted,
        ages=part["age_start"].values,
        district=district,
        censuses=errors.observed(counts, doubted=doubted),
        flows=flows,
        nation=nation,
        national_tolerance=national_tolerance,
        migration_tolerance=migration_tolerance,
        trusted=counting.named_areas(part, trusted or [], "trusted"),
    )
    notes.steps.append(
        f"Fitted the Bayesian cohort component model to {_PEOPLE[sex]} aged {ages} in the "
        f"censuses of {listing((count.year for count in counts), most=12)}, with their sum held "
        f"near {series.source}."
    )
    notes.warnings.extend(_caveats(inputs, request, part["name"].values[doubted]))

    quick, rng = fit == "quick", np.random.default_rng([seed, 1])
    sampler = Sampler(quick, chains, warmup, draws, acceptance, seed)
    for posterior in islice(draw_posterior(inputs, sampler), doublings + 1):
        with progress.task("Projecting and checking the draws"):
            paths = simulate(inputs, posterior, rng)
            judged = {} if quick else diagnose(posterior, paths.log_population, chains)
        if quick or judged["converged"]:
            break
    if flows and max(np.median(posterior.scales[f"{way}_walk"]) for way in ("in", "out")) > 0.5:
        notes.warnings.append(
            "The migration counts fit the censuses only if flows swing wildly between them. "
            "Check the counts and `migration_years`."
        )
    years = [count.year for count in counts]
    suspects = doubted_counts(inputs, posterior.parameters["miscount"], part, years)
    notes.warnings.extend(miscount_warnings(suspects, years[-1]))
    with progress.task("Summarising the draws"):
        exact = errors.fraction(counts[-1].year) == 1 and not census_error
        projected = posterior_cube(censuses, request, times, paths, rng, exact_launch=exact)
    projected = record(projected, credits=series.credits, inputs=series.inputs)
    projected = record(projected, inputs=fingerprints(national, mortality, migration))
    run = {"fit": fit, "chains": chains, "draws": draws, "seed": seed}
    scales = {name: round(float(np.median(s)), 4) for name, s in posterior.scales.items()}
    projected = projected.assign_attrs(method={"scales": scales, "doubted_counts": suspects})
    return _judged(projected, posterior, run | judged)


def _require_extra() -> None:
    if missing := [name for name in ("jax", "numpyro", "arviz") if find_spec(name) is None]:
        raise InputError(
            f"the method bayes needs the extra popcube[bayes], and lacks {listing(missing)}",
            fix=install_extra("bayes"),
        )


def _check_censuses(
    counts: list[counting.Count], censuses: Censuses, fractions: float | dict[int, float]
) -> None:
    years = [count.year for count in counts]
    if len(counts) < 2:
        raise InputError(
            f"bayes needs two or more censuses, and has only that of {years[0]}",
            fix="Add an earlier one to the table, or give one for larger areas as `earlier`",
        )
    if empty := [count.year for count in counts if not count.people.any()]:
        raise InputError(
            f"the census of {empty[0]} counts nobody of this sex and these ages",
            fix="Leave it out, or set `sex` and `ages`",
        )
    if censuses.targets.min() < counts[0].time - 1:
        raise InputError(
            f"bayes does not reach back to {int(censuses.targets.min())}",
            place="years",
            fix=f"Ask for years from the first census, {years[0]}, on",
        )
    if isinstance(fractions, dict) and (unknown := set(fractions) - set(years)):
        raise InputError(
            f"there is no census in {listing(sorted(unknown))}",
            place="option sample_fraction",
            fix=f"Choose from: {listing(years, most=12)}",
        )


def _check_size(district: np.ndarray, cells_each: int) -> None:
    if (largest := np.bincount(district).max()) > _LARGEST_DISTRICT:
        raise InputError(
            f"one larger area holds {largest} areas, and bayes can split at most "
            f"{_LARGEST_DISTRICT}",
            place="option earlier_level",
            fix="Give the earlier censuses for smaller areas, or model a higher level",
        )
    if len(district) * cells_each > _MOST_CELLS:
        raise InputError(
            f"the draws for {len(district):,} areas would take about "
            f"{len(district) * cells_each * 80 / 1e9:.0f} GB of memory",
            fix="Lower `draws` or `chains`, ask for a shorter horizon, or model a higher level",
        )


def _caveats(inputs: ModelInputs, request: Request, doubted: np.ndarray) -> list[str]:
    said = {
        "Without migration counts, in- and out-migration are not identified. Only net migration "
        "is estimated, and it includes small changes in census coverage.": inputs.flows is None,
        "The medians were fitted to the controls and the draws moved with them. The intervals keep "
        "the model's width, and mortality and migration are the model's own.": request.controls,
        f"The counts before the launch are not trusted in {listing(doubted, most=12)}, so the "
        "trends there are the country's, with wide intervals.": len(doubted),
    }
    return [sentence for sentence, applies in said.items() if applies]


def _judged(cube: xr.Dataset, posterior: Posterior, diagnostics: dict[str, Any]) -> xr.Dataset:
    """Label the fit. Whatever limits trust in it goes into the notice that every output shows."""
    if diagnostics["fit"] == "quick":
        kind = "approximate posterior interval (quick fit)"
        diagnostics["mode_found"] = posterior.settled
        alarm = _QUICK + (
            "" if posterior.settled else " ITS SEARCH DID NOT CONVERGE: use fit=nuts."
        )
    else:
        kind, alarm = "posterior interval", "" if diagnostics["converged"] else verdict(diagnostics)
    if alarm:
        notice = f"{cube.attrs.get('notice') or ''} {alarm}".strip()
        cube = record(cube, warnings=[alarm]).assign_attrs(notice=notice)
    else:
        cube = record(cube, checks=[verdict(diagnostics)])
    return cube.assign_attrs(
        intervals={"coverage": COVERAGE, "label": f"{COVERAGE:.0%} {kind}"},
        diagnostics=diagnostics,
    )
