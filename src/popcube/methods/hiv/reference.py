"""The reference epidemic: its inputs read, its model chosen, and its force calibrated."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from popcube.errors import InputError
from popcube.methods.cohort.assumptions import ByYear
from popcube.methods.cohort.model import Model
from popcube.methods.cohort.tables import Context
from popcube.methods.hiv.calibration import calibrate
from popcube.methods.hiv.coverage import Coverage, completed, read_coverage
from popcube.methods.hiv.disease import Disease, by_cd4, by_duration, by_stage
from popcube.methods.hiv.fit import check_fit
from popcube.methods.hiv.incidence import Behavioural, Estimated, Prescribed, Route
from popcube.methods.hiv.parameters import (
    Parameters,
    ParameterSet,
    read_parameters,
    shipped_parameters,
)
from popcube.methods.hiv.prevalence import Targets, read_targets, world_bank_series
from popcube.methods.hiv.setting import Setting, step_ends
from popcube.methods.hiv.spectrum import spectrum_coverage, spectrum_incidence, spectrum_parameters
from popcube.plain_words import Explained
from popcube.tables import Table


@dataclass(frozen=True)
class Sources:
    """The options that describe the reference epidemic."""

    route: str
    prevalence: ByYear | None
    world_bank: Path | None
    estimate: xr.Dataset | None  # a Spectrum file
    coverage: Table | None
    parameter_set: ParameterSet
    parameters: dict[str, float] | Table | None


@dataclass(frozen=True)
class Reference:
    """An epidemic with every intervention that has coverage."""

    setting: Setting
    targets: Targets | None
    coverage: Coverage  # only of the interventions that have any
    last_figure: float  # the date of the last prevalence figure, or of the launch if later

    def calibrated(self, context: Context, tolerance: float) -> np.ndarray:
        """The force (step, area) that meets the targets, or 1 if there are none."""
        if self.targets is None:
            return np.ones((len(self.setting.times) - 1, 1))
        fit, notes = calibrate(self.setting, self.targets), context.notes
        notes.checks.extend(check_fit(fit, self.targets, context.cube["name"].values, tolerance))
        if fit.factor != 1:
            notes.steps.append(
                f"Multiplied the areas' prevalence by {fit.factor:.3f}, so that it averages to the "
                "national figure of the same year."
            )
        return fit.force


def read_reference(
    model: Model, context: Context, sources: Sources, until: float, *, includes_aids: bool
) -> Reference:
    """Read and check the sources, for a run up to ``until``."""
    p = read_parameters(context, _base_parameters(sources), sources.parameters)
    national, start = _national_series(context, sources), p["epidemic_start"]
    targets = read_targets(context, sources.prevalence, national.pop("prevalence", None), start)
    last_figure = max(model.launch, targets.times[-1] if targets else 0)
    schedule = list(model.schedule(max(until, last_figure)))
    times = step_ends(model.launch, start, len(schedule))
    coverage = read_coverage(context, sources.coverage, national, times)
    disease = _disease(p, sources, np.arange(model.top + 1) + 0.5)
    route = _route(p, sources, disease, context, times)
    groups = model.rates.mortality_groups(model.areas) if includes_aids else None
    setting = Setting(model, schedule, times, disease, route, p, completed(coverage, times), groups)
    reference = Reference(setting, targets, coverage, last_figure)
    context.notes.warnings.extend(map(Explained, _gaps(reference, sources)))
    return reference


def _base_parameters(sources: Sources) -> dict[str, float]:
    values = shipped_parameters(sources.parameter_set)
    if sources.estimate is None:
        return values
    routes = values.each("{}_transmission", ["perinatal", "breast_milk"])
    return values | spectrum_parameters(sources.estimate, routes[0] / routes.sum())


def _national_series(context: Context, sources: Sources) -> dict[str, pd.Series]:
    national = world_bank_series(context, sources.world_bank)
    return national if sources.estimate is None else national | spectrum_coverage(sources.estimate)


def _disease(p: Parameters, sources: Sources, ages: np.ndarray) -> Disease:
    if p["follow_cd4"]:
        return by_cd4(p, ages, sources.estimate)
    return (by_stage if sources.route == "behavioural" else by_duration)(p, ages)


def _route(
    p: Parameters, sources: Sources, disease: Disease, context: Context, times: np.ndarray
) -> Route:
    if sources.route != "spectrum":
        return (Behavioural if sources.route == "behavioural" else Prescribed)(p, disease)
    if sources.estimate is None:
        fix = "Give it with --set spectrum=FILE.PJNZ"
        raise InputError("no Spectrum file is given", place="option incidence", fix=fix)
    own = read_coverage(context, None, spectrum_coverage(sources.estimate), times)
    return Estimated(p, spectrum_incidence(sources.estimate), times, completed(own, times))


def _gaps(reference: Reference, sources: Sources) -> list[str]:
    setting, targets, gaps = reference.setting, reference.targets, []
    if targets and not any(name.startswith("art") for name in reference.coverage):
        gaps.append(
            "No coverage of ART is given, so nobody is treated and AIDS deaths may be far too "
            "many. The options coverage, world_bank and spectrum give it."
        )
    if sources.route == "spectrum" and sources.estimate is not None:
        if setting.model.areas > 1 and not (targets and targets.place.any()):
            gaps.append(
                "Every area has the same incidence, from the Spectrum file. A table of prevalence "
                "by area gives each an epidemic of its own size."
            )
        if setting.times[-1] > (end := sources.estimate["time"].values[-1]) + 1:
            gaps.append(f"The Spectrum file ends in {int(end - 0.5)}; its last rates are held.")
    return gaps
