"""The method ``hiv``. docs/hiv.md describes its options."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from popcube.cube.record import fingerprints
from popcube.cube.time import FIRST_YEAR, LAST_YEAR
from popcube.errors import InputError
from popcube.kernels.interpolation import Shape
from popcube.methods.cohort.accounts import (
    close_accounts,
    launch_censuses,
    to_cube,
    warn_of_stranded,
)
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
from popcube.methods.hiv.coverage import read_changes, switched_on
from popcube.methods.hiv.outputs import with_hiv_variables
from popcube.methods.hiv.parameters import (
    ParameterSet,
)
from popcube.methods.hiv.reference import Reference, Sources, read_reference
from popcube.methods.hiv.scenario import Scenario, aids_in_death_rates
from popcube.methods.hiv.spectrum import (
    with_spectrum_rates,
)
from popcube.sources.spectrum import read_spectrum
from popcube.sources.wpp import RatesRevision, Variant
from popcube.tables import Table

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
    revision: RatesRevision = 2019,
    variant: Variant = "medium",
    mortality: Table | None = None,
    e0: BySex | Table | None = None,
    e0_limit: float | BySex = E0_LIMIT,
    fertility: Table | None = None,
    tfr: ByYear | None = None,
    tfr_path: Shape = "linear",
    tfr_limit: NotNegative = 0.0,
    tfr_ceiling: NotNegative = TFR_CEILING,
    tfr_rescale: bool = False,
    local_fertility: bool | None = None,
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
    given = Assumptions.among(locals())
    censuses, integer = launch_censuses(cube, request), not request.fractional
    estimate = None if spectrum is None else read_spectrum(spectrum)
    route = incidence or ("behavioural" if estimate is None else "spectrum")
    given, taken = with_spectrum_rates(given, estimate)
    model, context = build_model(censuses, request, given)
    _refuse_too_many(model)
    if spectrum is not None:
        _record_spectrum(context, spectrum, ["incidence"] * (route == "spectrum") + taken)

    sources = Sources(route, prevalence, world_bank, estimate, coverage, parameter_set, parameters)
    includes_aids = mortality_includes_aids and not ("mortality" in taken and e0 is None)
    until = censuses.targets[-1]
    reference = read_reference(model, context, sources, until, includes_aids=includes_aids)
    changes, scenario_start = read_changes(context, scenario_coverage, scenario_start)
    chosen = switched_on(interventions, reference.coverage)
    size, scale = _size_and_scale(reference, route, incidence_scale)
    scenario = Scenario(scenario_start, chosen, changes, scale)

    setting, force = reference.setting, size * reference.calibrated(context, prevalence_tolerance)
    schedule = setting.schedule[: model.steps_to(until)]
    observed = reference.last_figure if observed_until is None else observed_until + 0.5
    epidemic = scenario.epidemic(setting, force)
    epidemic.included = aids_in_death_rates(
        epidemic, setting, force, schedule, observed, context.notes
    )
    epidemic.run_history()
    context.notes.steps.append(scenario.describe(route, parameter_set, reference.coverage))
    [block] = split(censuses, model, context, [np.arange(len(censuses.counts))])
    results = block.results(schedule, epidemic)

    warn_of_stranded(context, results.stranded)
    accounts = close_accounts(results, block.rows, block.parent, integer=integer)
    projected = with_hiv_variables(
        to_cube(censuses, request, accounts, model, context), results, integer=integer
    )
    notice = " ".join(dict.fromkeys(filter(None, [cube.attrs.get("notice"), NOTICE])))
    return projected.assign_attrs(
        notice=notice, method={"hiv_parameters": dict(setting.parameters)}
    )


def _refuse_too_many(model: Model) -> None:
    if model.areas > _MOST_AREAS:
        raise InputError(
            f"hiv can follow {_MOST_AREAS:,} areas at most, and there are {model.areas:,}",
            fix="Run it at a higher level and carry it down, with --set level=NAME",
        )


def _record_spectrum(context: Context, file: Path, taken: list[str]) -> None:
    context.inputs.extend(fingerprints(file))
    listed = ", ".join(["treatment", "the rates of the disease", *taken])
    context.notes.steps.append(f"Took from the Spectrum file: {listed}.")


def _size_and_scale(reference: Reference, route: str, given: float | None) -> tuple[float, float]:
    """Factors on the incidence of the reference and of the scenario.

    Where nothing else gives the epidemic's size, the option incidence_scale does.
    """
    if reference.targets or route == "spectrum":
        return 1.0, 1.0 if given is None else given
    if given is None:
        raise InputError(
            "the size of the epidemic is not given",
            fix="Give adult prevalence in percent with --set prevalence=4.9, or in a table with "
            "--set prevalence=FILE (columns area, year, prevalence), or --set world_bank=FILE, or "
            "a Spectrum file with --set spectrum=FILE",
        )
    return given, 1.0
