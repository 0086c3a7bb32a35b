"""What the model takes from a Spectrum file: incidence, coverage, parameters and vital rates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_groups
from popcube.cube.schema import SEXES
from popcube.kernels.groups import divide
from popcube.methods.cohort.assumptions import Assumptions
from popcube.methods.cohort.tables import RatePath
from popcube.methods.hiv.disease import ADULT_AGE

_INFANT_YEAR_LOST = 0.87  # the part of their first year that infants who die do not live


def spectrum_incidence(spectrum: xr.Dataset) -> RatePath:
    """The yearly hazard (age, sex) of the uninfected, by their age when the year starts."""
    caught = spectrum["new_infections"].values
    at_risk = (spectrum["population"] - spectrum["living_with_hiv"]).values + caught
    hazard = -np.log1p(-divide(caught, at_risk).clip(0, 0.99))
    hazard[:, :ADULT_AGE] = 0  # children are infected by their mothers, in the model itself
    return RatePath(spectrum["time"].values - 0.5, hazard[:, 1:].T)


def spectrum_coverage(spectrum: xr.Dataset) -> dict[str, pd.Series]:
    """Percent on ART and with PMTCT, by decimal year. An intervention with none is left out."""
    adults, ends = slice(ADULT_AGE, None), spectrum["time"].values
    groups: dict[str, dict] = {
        "art": {},
        "art_children": {"age": slice(ADULT_AGE)},
        "art_men": {"age": adults, "sex": [0]},
        "art_women": {"age": adults, "sex": [1]},
    }
    shares = {}
    for name, cells in groups.items() if spectrum["on_art"].any() else ():
        summed = spectrum[["on_art", "living_with_hiv"]].isel(cells).sum(["sex", "age"])
        shares[name] = pd.Series(divide(*summed.to_dataarray().values), ends)
    if spectrum["protected"].any():
        protected = divide(spectrum["protected"].values, spectrum["mothers"].values)
        shares["pmtct"] = pd.Series(protected, ends - 0.5)
    return {name: 100 * series.clip(0, 1) for name, series in shares.items()}


def spectrum_parameters(spectrum: xr.Dataset, perinatal_share: float) -> dict[str, float]:
    """The parameters that the file sets. Mothers' transmission is that of the years before ART."""
    caught, treated = (spectrum[n].sum(["sex", "age"]).values for n in ("new_infections", "on_art"))
    values = {
        "epidemic_start": float(spectrum["time"].values[(caught > 0).argmax()] - 1),
        "art_infectiousness": spectrum["art_infectiousness"].item(),
    }
    if treated.any():
        values["art_dropout"] = float(np.average(spectrum["art_dropout"], weights=treated))
    early = spectrum.isel(year=(treated == 0) & (spectrum["protected"].values == 0))
    if (mothers := early["mothers"].sum().item()) > 0:
        vertical = early["new_infections"].isel(age=slice(ADULT_AGE)).sum().item() / mothers
        values["perinatal_transmission"] = vertical * perinatal_share
        values["breast_milk_transmission"] = vertical * (1 - perinatal_share)
    return values


def with_spectrum_rates(
    given: Assumptions, spectrum: xr.Dataset | None
) -> tuple[Assumptions, list[str]]:
    """Fill in the rates that no other option gives, and name them. Its death rates omit AIDS."""
    if spectrum is None or given.country is not None:
        return given, []
    makers = {"mortality": _mortality, "fertility": _fertility, "migration": _migration}
    taken = {name: make(spectrum) for name, make in makers.items() if getattr(given, name) is None}
    sex_ratio = given.sex_ratio or spectrum["sex_ratio"].mean().item()
    if "fertility" in taken and given.tfr is None and given.local_fertility is None:
        given = replace(given, local_fertility=True)
    return replace(given, sex_ratio=sex_ratio, **taken), list(taken)


def _mortality(spectrum: xr.Dataset) -> pd.DataFrame:
    survival = spectrum["survival"].values.clip(1e-3, 1)
    hazard = -np.log(survival)
    # A cohort spends half of its year at each of two ages.
    mx = (hazard[:, :-1] + hazard[:, 1:]) / 2
    mx[:, 0] = (1 / survival[:, 0] - 1) / _INFANT_YEAR_LOST
    mx[:, 1], mx[:, -1] = hazard[:, 2], np.maximum(hazard[:, -1], 0.01)
    return _table("mx", mx.clip(0, 6), sex=SEXES, age=age_groups(1, 80), year=spectrum["year"])


def _fertility(spectrum: xr.Dataset) -> pd.DataFrame:
    shares = spectrum["fertility_share"].values
    asfr = spectrum["tfr"].values * divide(shares, shares.sum(0)) / 5
    return _table("asfr", asfr, age=age_groups(5, 50)[3:-1], year=spectrum["year"])


def _migration(spectrum: xr.Dataset) -> pd.DataFrame:
    people = np.add.reduceat(spectrum["population"].values, np.arange(0, 81, 5), axis=1)
    migrants = spectrum["migrants"].values
    rates = divide(migrants, people - migrants).clip(-0.5, 0.5)
    return _table("rate", rates, sex=SEXES, age=age_groups(5, 80), year=spectrum["year"])


def _table(name: str, values: np.ndarray, **keys: object) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([np.asarray(key) for key in keys.values()], names=list(keys))
    return pd.Series(values.ravel(), index, name=name).reset_index()
