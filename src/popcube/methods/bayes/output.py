"""Turn draws on the five-year grid into a cube of the years asked for."""

from dataclasses import replace

import numpy as np
import xarray as xr

from popcube.cube.ages import age_membership
from popcube.cube.schema import DIMS
from popcube.cube.time import decimal_years
from popcube.cube.variables import count_variable
from popcube.errors import InputError
from popcube.kernels.interpolation import continued_weights
from popcube.methods.bayes.forecast import Paths
from popcube.methods.bayes.inputs import STEP
from popcube.methods.controls.tables import cell_names
from popcube.methods.engine.combine import combine
from popcube.methods.engine.parts import Censuses, Request, Structure

QUANTILES = (0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975)
COVERAGE = 0.9
KEPT_DRAWS = 1000


def narrowed(request: Request, cube: xr.Dataset, part: xr.Dataset) -> Request:
    """The request, with its controls cut from the cells of ``cube`` to those of ``part``."""
    same_sex = cube["sex"].values[:, None, None] == part["sex"].item()
    inside = same_sex & age_membership(list(cube["age"].values), list(part["age"].values))
    inside = inside.reshape(-1, part.sizes["age"])
    controls = request.controls
    if controls.totals and not inside.any(axis=1).all():
        raise InputError(
            "these controls are totals of all the census's sexes and ages, and bayes models only "
            "some of them",
            file=controls.totals.file or "controls",
            fix="Give the controls by sex and age, or leave them out",
        )
    if not controls.by_age:
        return request
    values = controls.by_age.values @ inside
    by_age = replace(controls.by_age, values=values, cell_names=cell_names(part))
    return replace(request, controls=replace(controls, by_age=by_age))


def posterior_cube(
    censuses: Censuses,
    request: Request,
    times: np.ndarray,
    paths: Paths,
    rng: np.random.Generator,
    *,
    exact_launch: bool,
) -> xr.Dataset:
    """The medians as ``population``, fitted to any controls, with draws and components."""
    paths = paths.thinned(KEPT_DRAWS)
    targets = np.exp(continued_weights(times, censuses.targets) @ paths.log_population)
    medians = np.median(targets, axis=0)
    # Medians of skewed cells sum to less than the median of their sum, and more so far ahead.
    medians *= np.median(targets.sum(axis=1), axis=0) / medians.sum(axis=0)
    structure = Structure(censuses.targets, (medians,), _anchors)
    cube = combine(censuses, request, structure).compute()
    dates, launch = decimal_years(cube["date"].values), censuses.times[-1]

    people = np.exp(
        continued_weights(times, dates) @ paths.log_population
    )  # (draw, area, year, age)
    population = cube["population"].values[:, 0].swapaxes(1, 2)
    # The draws move with the median, to the census and to controls, and keep their spread.
    moved = (dates == launch) | bool(request.controls)
    centres = np.empty(population.shape)
    centres[:, dates != launch] = medians
    centres[:, dates == launch] = np.median(people[:, :, dates == launch], axis=0)
    people[:, :, moved] *= population[:, moved] / centres[:, moved]
    if exact_launch:
        people[:, :, dates == launch] = population[:, dates == launch]
    # A future count also varies by chance, as much as a Poisson one.
    people[:, :, dates > launch] = rng.gamma(people[:, :, dates > launch])
    _add_draws(cube, _as_cells(people), integer=not request.fractional)
    weights = continued_weights(times, np.maximum(dates, times[0]))
    _add_components(cube, paths, weights)
    _add_age_patterns(cube, paths, weights)
    return cube


def _anchors(medians: np.ndarray) -> np.ndarray:
    return medians.swapaxes(0, 1)[:, :, None]


def _as_cells(values: np.ndarray) -> np.ndarray:
    """From (..., area, year, age) to (..., area, sex, age, year)."""
    return values.swapaxes(-1, -2)[..., None, :, :]


def _add_draws(cube: xr.Dataset, draws: np.ndarray, *, integer: bool) -> None:
    quantiles = np.quantile(draws, QUANTILES, axis=0)
    if integer:
        draws, quantiles = (np.rint(values).astype(np.int32) for values in (draws, quantiles))
    cube.coords["quantile"] = list(QUANTILES)
    cube["population_draws"] = count_variable(("draw", *DIMS), draws, "population: posterior draws")
    cube["population_quantiles"] = _described(("quantile", *DIMS), quantiles, "population")
    for name, quantile, outer in (("lower", 0.05, np.minimum), ("upper", 0.95, np.maximum)):
        bound = outer(quantiles[QUANTILES.index(quantile)], cube["population"].values)
        title = f"population: {name} bound of the {COVERAGE:.0%} interval"
        cube[f"population_{name}"] = _described(DIMS, bound, title)


def _add_components(cube: xr.Dataset, paths: Paths, weights: np.ndarray) -> None:
    """Mortality and migration over the five years from each date."""
    dying, net = weights @ paths.mortality, weights @ paths.net_migrants
    people = np.exp(weights @ paths.log_population)
    title = "probability of dying within five years"
    cube["mortality"] = _described(DIMS, _as_cells(np.median(dying, axis=0)), title, "probability")
    rates = _as_cells(np.median(net / people, axis=0))
    title = "net migrants in five years, per person"
    cube["net_migration_rate"] = _described(DIMS, rates, title, "ratio")
    cube["death_rate"] = _described(
        ("area", "year"),
        np.median(1000 / STEP * (dying * people).sum(-1) / people.sum(-1), axis=0),
        "deaths a year at the modelled ages",
        "per 1,000",
    )
    totals = {"net": net.sum(-1)}
    if paths.flows is not None:
        totals["in"], totals["out"] = np.moveaxis(weights @ paths.flows, -1, 0)
    for way, migrants in totals.items():
        title = "net migrants a year" if way == "net" else f"{way}-migrants a year"
        yearly = migrants / STEP
        # Means, so that in less out is net, and areas add up.
        cube[f"{way}_migrants"] = count_variable(("area", "year"), yearly.mean(axis=0), title)
        spread = np.quantile(yearly, QUANTILES, axis=0)
        cube[f"{way}_migrants_quantiles"] = _described(("quantile", "area", "year"), spread, title)


def _add_age_patterns(cube: xr.Dataset, paths: Paths, weights: np.ndarray) -> None:
    multipliers = _as_cells(np.exp(weights @ paths.log_multipliers))
    title = "age multiplier of the cohort over five years"
    cube["age_multiplier"] = _described(DIMS, multipliers, title, "ratio")
    if paths.profiles is None:
        return
    for way, shares in zip(("in", "out"), paths.profiles.swapaxes(0, 1), strict=True):
        every_year = _as_cells(np.repeat(shares[:, None], len(weights), axis=1))
        title = f"share of the {way}-migrants who are of this age"
        cube[f"{way}_migrant_profile"] = _described(DIMS, every_year, title, "ratio")


def _described(
    dims: tuple[str, ...], values: np.ndarray, title: str, units: str = "persons"
) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": title, "units": units})
