"""The method ``hiv``. docs/hiv.md describes its options."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from popcube.cube.time import FIRST_YEAR, LAST_YEAR
from popcube.errors import InputError
from popcube.kernels.interpolation import Shape
from popcube.methods.cohort.accounts import close_books, launch_censuses, to_cube, warn_of_stranded
from popcube.methods.cohort.assumptions import (
    E0_LIMIT,
    TFR_CEILING,
    Assumptions,
    BySex,
    ByYear,
    NotNegative,
    SexRatio,
    build_model,
)
from popcube.methods.cohort.blocks import split
from popcube.methods.cohort.model import Model
from popcube.methods.cohort.tables import Context
from popcube.methods.engine.parts import Request
from popcube.methods.hiv.calibration import calibrate, check_fit
from popcube.methods.hiv.coverage import completed, read_changes, read_coverage, switched_on
from popcube.methods.hiv.disease import Disease, by_cd4, by_duration, by_stage
from popcube.methods.hiv.epidemic import Setting, step_ends
from popcube.methods.hiv.evidence import Targets, read_targets, world_bank_series
from popcube.methods.hiv.incidence import Behavioural, Estimated, Prescribed, Route
from popcube.methods.hiv.outputs import with_hiv_variables
from popcube.methods.hiv.parameters import (
    Parameters,
    ParameterSet,
    read_parameters,
    shipped_parameters,
)
from popcube.methods.hiv.scenario import Scenario, aids_in_death_rates
from popcube.methods.hiv.spectrum import (
    spectrum_coverage,
    spectrum_incidence,
    spectrum_parameters,
    with_spectrum_rates,
)
from popcube.sources.spectrum import read_spectrum
from popcube.tables.files import Table

NOTICE = "These are planning scenarios, not official HIV estimates."
Year = Annotated[int, Field(ge=FIRST_YEAR, le=LAST_YEAR)]
_MOST_AREAS = 6000


def hiv(
    cube: xr.Dataset,
    request: Request,
    *,
    prevalence: ByYear | None = None,
    world_bank: Path | None = None,
    spectrum: Path | None = None,
    prevalence_tolerance: NotNegative = 10.0,
    coverage: Table | None = None,
    observed_until: Year | None = None,
    scenario_start: Year | None = None,
    scenario_coverage: Table | None = None,
    interventions: list[str] | str = "all",
    incidence: Literal["behavioural", "prescribed", "spectrum"] | None = None,
    incidence_scale: NotNegative | None = None,
    parameter_set: ParameterSet = "published",
    parameters: dict[str, float] | Table | None = None,
    mortality_includes_aids: bool = True,
    country: str | None = None,
    mortality: Table | None = None,
    e0: BySex | Table | None = None,
    e0_limit: float | BySex = E0_LIMIT,
    fertility: Table | None = None,
    tfr: ByYear | None = None,
    tfr_path: Shape = "linear",
    tfr_limit: NotNegative = 0.0,
    tfr_ceiling: NotNegative = TFR_CEILING,
    tfr_rescale: bool = False,
    sex_ratio: SexRatio | None = None,
    migration: float | Table | None = None,
    internal_migration: Table | None = None,
    later_census: Table | xr.Dataset | None = None,
    atypical: list[str] | None = None,
    level: str | None = None,
) -> xr.Dataset:
    """The cohort component method in single years, with an HIV epidemic over it.

    A reference epidemic, with every intervention that has coverage, is calibrated, and its AIDS
    deaths are taken out of the given death rates. The scenario runs on the rates that remain.
    """
    given, taken = Assumptions.among(locals()), list[str]()
    censuses = launch_censuses(cube, request)
    estimate = None if spectrum is None else read_spectrum(spectrum)
    if estimate is not None:
        given, taken = with_spectrum_rates(given, estimate)
    model, context = build_model(censuses.cube, given, censuses.notes)
    _refuse_too_many(model)
    route = incidence or ("behavioural" if estimate is None else "spectrum")
    values = read_parameters(context, _base_parameters(parameter_set, estimate), parameters)
    national = world_bank_series(context, world_bank)
    if estimate is not None:
        with context.reading("spectrum", spectrum):
            national |= spectrum_coverage(estimate)
        _describe_spectrum(context, route, taken, local=prevalence is not None)
    start = values["epidemic_start"]
    targets = read_targets(context, prevalence, national.pop("prevalence", None), start)
    if targets is None and incidence_scale is None and route != "spectrum":
        raise InputError(
            "the size of the epidemic is not given",
            fix="Give adult prevalence in percent with --set prevalence=4.9, or in a table with "
            "--set prevalence=FILE (columns area, year, prevalence), or --set world_bank=FILE, or "
            "a Spectrum file with --set spectrum=FILE",
        )

    last_figure = targets.times[-1] if targets else model.launch
    schedule = list(model.schedule(max(censuses.targets[-1], last_figure)))
    times = step_ends(model.launch, start, len(schedule))
    reach = read_coverage(context, coverage, national, times)
    changes, scenario_start = read_changes(context, scenario_coverage, scenario_start)
    chosen = switched_on(interventions, reach)
    if targets and not any(name.startswith("art") for name in reach):
        censuses.notes.warnings.append(
            "No coverage of ART is given, so nobody is treated and AIDS deaths may be far too "
            "many. The options coverage, world_bank and spectrum give it."
        )
    disease = _disease(values, route, np.arange(model.top + 1) + 0.5, estimate)
    includes_aids = mortality_includes_aids and not ("mortality" in taken and e0 is None)
    setting = Setting(
        model,
        schedule,
        times,
        disease,
        _route(route, values, disease, estimate, context, times),
        values,
        completed(reach, times),
        model.rates.mortality_groups(model.areas) if includes_aids else None,
    )

    scale = 1.0 if incidence_scale is None else incidence_scale
    force = np.ones((len(times) - 1, 1))
    if targets:
        force = _calibrated(setting, targets, context, prevalence_tolerance)
    elif route != "spectrum":
        force, scale = force * scale, 1.0
    schedule = schedule[: model.steps_to(censuses.targets[-1])]
    observed = max(model.launch, last_figure) if observed_until is None else observed_until + 0.5
    included = aids_in_death_rates(setting, force, schedule, observed, context.notes)
    scenario = Scenario(scenario_start, chosen, changes, scale)
    context.notes.steps.append(scenario.describe(route, parameter_set, reach))

    [block] = split(censuses, model, context, [np.arange(len(censuses.counts))])
    ledger = block.ledger(schedule, scenario.epidemic(setting, force, included))
    warn_of_stranded(context, ledger.stranded)
    books = close_books(ledger, block.rows, block.parent, whole=not request.fractional)
    projected = to_cube(censuses, request, books, context)
    projected = with_hiv_variables(projected, ledger, whole=not request.fractional)
    notice = " ".join(dict.fromkeys(filter(None, [cube.attrs.get("notice"), NOTICE])))
    return projected.assign_attrs(notice=notice, method={"hiv_parameters": dict(values)})


def _refuse_too_many(model: Model) -> None:
    if model.areas > _MOST_AREAS:
        raise InputError(
            f"hiv can follow {_MOST_AREAS:,} areas at most, and there are {model.areas:,}",
            fix="Run it at a higher level and carry it down, with --set level=NAME",
        )


def _base_parameters(named: ParameterSet, estimate: xr.Dataset | None) -> dict[str, float]:
    values = shipped_parameters(named)
    if estimate is None:
        return values
    routes = values.each("{}_transmission", ["perinatal", "breast_milk"])
    return values | spectrum_parameters(estimate, routes[0] / routes.sum())


def _disease(p: Parameters, route: str, ages: np.ndarray, estimate: xr.Dataset | None) -> Disease:
    if p["follow_cd4"]:
        return by_cd4(p, ages, estimate)
    return (by_stage if route == "behavioural" else by_duration)(p, ages)


def _route(
    name: str,
    p: Parameters,
    disease: Disease,
    estimate: xr.Dataset | None,
    context: Context,
    times: np.ndarray,
) -> Route:
    if name != "spectrum":
        return (Behavioural if name == "behavioural" else Prescribed)(p, disease)
    if estimate is None:
        fix = "Give it with --set spectrum=FILE.PJNZ"
        raise InputError("no Spectrum file is given", place="option incidence", fix=fix)
    own = completed(read_coverage(context, None, spectrum_coverage(estimate), times), times)
    if times[-1] > (end := estimate["time"].values[-1]) + 1:
        context.notes.warnings.append(
            f"The Spectrum file ends in {int(end - 0.5)}. Its last rates are held after that."
        )
    return Estimated(p, spectrum_incidence(estimate), times, own)


def _describe_spectrum(context: Context, route: str, rates: list[str], *, local: bool) -> None:
    taken = ["incidence"] * (route == "spectrum") + ["treatment", "rates of the disease", *rates]
    context.notes.steps.append(f"Took from the Spectrum file: {', '.join(taken)}.")
    if route == "spectrum" and context.cube.sizes["area"] > 1 and not local:
        context.notes.warnings.append(
            "Every area has the incidence of the Spectrum file. The option prevalence gives each "
            "area an epidemic of its own size."
        )


def _calibrated(
    setting: Setting, targets: Targets, context: Context, tolerance: float
) -> np.ndarray:
    fit = calibrate(setting, targets)
    context.notes.checks.extend(check_fit(fit, targets, context.cube["name"].values, tolerance))
    if fit.factor != 1:
        context.notes.steps.append(
            f"Multiplied the areas' prevalence by {fit.factor:.3f}, so that it averages to the "
            "national figure of the same year."
        )
    return fit.force
