"""The method ``hiv``. docs/hiv.md describes its options."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from popcube.cube.record import Notes
from popcube.errors import InputError, in_file, listing
from popcube.kernels.groups import divide
from popcube.kernels.interpolation import Shape
from popcube.methods.cohort.accounts import launch_censuses, run_to_cube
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
from popcube.methods.cohort.ledger import Ledger
from popcube.methods.cohort.tables import RatePath
from popcube.methods.engine.parts import Request
from popcube.methods.hiv.calibration import Fit, calibrate
from popcube.methods.hiv.epidemic import Epidemic, Setting
from popcube.methods.hiv.evidence import (
    INTERVENTIONS,
    NO_COVERAGE,
    Targets,
    intervention_named,
    read_coverage,
    read_targets,
    world_bank_series,
)
from popcube.methods.hiv.incidence import Behavioural, Prescribed
from popcube.methods.hiv.parameters import read_parameters
from popcube.tables.files import Table

NOTICE = "These are planning scenarios, not official HIV estimates."
_TITLES = {
    "new_infections": "new HIV infections",
    "aids_deaths": "AIDS deaths",
    "living_with_hiv": "people living with HIV",
    "on_art": "people on ART",
    "adults_with_hiv": "people aged 15-49 living with HIV",
    "adults": "people aged 15-49",
}
_MOST_AREAS = 6000
_LOCAL_TOLERANCE, _NATIONAL_TOLERANCE = 0.3, 1.0  # percentage points


def hiv(
    cube: xr.Dataset,
    request: Request,
    *,
    prevalence: ByYear | None = None,
    world_bank: Path | None = None,
    coverage: Table | None = None,
    interventions: list[str] | str = "all",
    incidence: Literal["behavioural", "prescribed"] = "behavioural",
    incidence_scale: NotNegative | None = None,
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
    level: str | None = None,
) -> xr.Dataset:
    """The cohort component method in single years, with an HIV epidemic over it.

    The reference epidemic has every intervention that has coverage. It is calibrated, and its
    AIDS deaths are taken out of the given death rates. The scenario then reruns it from its start
    with only ``interventions``, and with incidence times ``incidence_scale``.
    """
    given = Assumptions.among(locals())
    censuses = launch_censuses(cube, request)
    model, context = build_model(censuses.cube, given, censuses.notes)
    values = read_parameters(context, parameters)
    national = world_bank_series(context, world_bank)
    targets = read_targets(
        context, prevalence, national.get("prevalence"), values["epidemic_start"]
    )
    reach = read_coverage(context, coverage, national)
    chosen = _switched_on(interventions, reach)
    if targets is None and incidence_scale is None:
        raise InputError(
            "the size of the epidemic is not given",
            fix="Give adult prevalence in percent with --set prevalence=4.9, or in a table with "
            "--set prevalence=FILE (columns area, year, prevalence), or --set world_bank=FILE",
        )

    if targets and "art" not in reach:
        censuses.notes.warnings.append(
            "No coverage of ART is given, so nobody is treated and AIDS deaths may be far too "
            "many. The options coverage and world_bank give it."
        )

    areas, _, ages = model.people.shape
    if areas > _MOST_AREAS:
        raise InputError(
            f"hiv can follow {_MOST_AREAS:,} areas at most, and there are {areas:,}",
            fix="Run it at a higher level and carry it down, with --set level=NAME",
        )
    until = max(censuses.targets[-1], targets.times[-1] if targets else 0)
    setting = Setting(
        model,
        list(model.schedule(until)),
        (Behavioural if incidence == "behavioural" else Prescribed)(values, np.arange(ages) + 0.5),
        values,
        {name: reach.get(name, NO_COVERAGE) for name in INTERVENTIONS},
        model.rates.mortality_groups(areas) if mortality_includes_aids else None,
    )
    scale = 1.0 if incidence_scale is None else incidence_scale
    if targets:
        fit = calibrate(setting, targets)
        force = fit.force
        _note_fit(censuses.notes, fit, targets, context.cube["name"].values)
    else:
        force, scale = np.full((len(setting.times) - 1, 1), scale), 1.0

    schedule = setting.schedule[: model.steps_to(censuses.targets[-1])]
    included = None
    if mortality_includes_aids and (scale != 1 or len(chosen) < len(reach)):
        reference = _at_launch(Epidemic(setting, force))
        for _ in model.run(schedule, reference):
            pass
        included = reference.included
    kept = {name: reach[name] if name in chosen else NO_COVERAGE for name in INTERVENTIONS}
    epidemic = _at_launch(Epidemic(replace(setting, coverage=kept), force * scale, included))
    censuses.notes.steps.extend(_describe(incidence, scale, chosen, mortality_includes_aids))
    projected, ledger = run_to_cube(censuses, request, model, context, schedule, epidemic, _TITLES)
    notice = " ".join(dict.fromkeys(filter(None, [cube.attrs.get("notice"), NOTICE])))
    projected = _with_prevalence(projected, ledger)
    return projected.assign_attrs(notice=notice, method={"hiv_parameters": dict(values)})


def _at_launch(epidemic: Epidemic) -> Epidemic:
    for _ in epidemic.run_history():
        pass
    return epidemic


def _switched_on(interventions: list[str] | str, reach: dict[str, RatePath]) -> list[str]:
    words = interventions.split(",") if isinstance(interventions, str) else interventions
    if [word.casefold() for word in words] in (["all"], ["none"]):
        words = list(reach) if words[0].casefold() == "all" else []
    with in_file("option interventions"):
        names = {intervention_named(word) for word in words}
        if lacking := sorted(names - set(reach)):
            raise InputError(
                f"no coverage is given for {listing(lacking)}",
                fix="Give it with --set coverage=FILE (columns intervention, year, coverage)",
            )
    return [name for name in INTERVENTIONS if name in names]


def _describe(route: str, scale: float, chosen: list[str], includes_aids: bool) -> list[str]:
    scaled = "" if scale == 1 else f", multiplied by {scale:g}"
    used = f"the interventions {', '.join(chosen)}" if chosen else "no interventions"
    steps = [f"Ran the epidemic from its start with {route} incidence{scaled}, and {used}."]
    if scale == 0:
        steps = ["Projected with no HIV."]
    if includes_aids:
        steps.insert(0, "Took the AIDS deaths of the reference epidemic out of the death rates.")
    return steps


def _note_fit(notes: Notes, fit: Fit, targets: Targets, names: np.ndarray) -> None:
    if fit.factor != 1:
        notes.steps.append(
            f"Multiplied the areas' prevalence by {fit.factor:.3f}, so that it averages to the "
            "national figure of the same year."
        )
    local = np.nan_to_num(100 * np.abs(fit.local - fit.factor * targets.local)).max(0)
    national = np.nan_to_num(100 * np.abs(fit.national - targets.national)).max(keepdims=True)
    for given, misses, tolerance, what in (
        (targets.local, local, _LOCAL_TOLERANCE, "every area's figure"),
        (targets.national, national, _NATIONAL_TOLERANCE, "every national figure"),
    ):
        if np.isnan(given).all():
            continue
        if misses.max() <= tolerance:
            notes.checks.append(
                f"Calibrated prevalence, with all interventions, is within {misses.max():.2f} "
                f"points of {what}."
            )
        else:
            far = names[misses[targets.place] > tolerance] if misses is local else ["the country"]
            notes.warnings.append(
                f"Calibrated prevalence is up to {misses.max():.1f} points off for {listing(far)}. "
                "Check the figures, or change epidemic_start, median_survival or the risk groups."
            )


def _with_prevalence(cube: xr.Dataset, ledger: Ledger) -> xr.Dataset:
    """Prevalence is taken before its two counts are rounded."""
    # Rounded on their own, a year's AIDS deaths could pass all its deaths in a tiny area.
    cube["aids_deaths"].values = np.minimum(cube["aids_deaths"].values, cube["deaths"].values)
    people = np.moveaxis(cube["population"].values, -1, 0)
    fitted = divide(people, ledger.cells["population"])
    infected, adults = (
        (ledger.cells[n] * fitted).sum((2, 3)) for n in ("adults_with_hiv", "adults")
    )
    attrs = {
        "long_name": "HIV prevalence at ages 15-49",
        "units": "%",
        "numerator": "adults_with_hiv",
        "denominator": "adults",
    }
    return cube.assign(prevalence=(("area", "year"), 100 * divide(infected, adults).T, attrs))
