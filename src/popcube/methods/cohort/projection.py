"""The method ``cohort-component``. docs/cohort-component.md describes its options."""

from typing import Literal

import xarray as xr

from popcube.kernels.interpolation import Shape
from popcube.methods.cohort.accounts import launch_censuses, to_cube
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
from popcube.methods.cohort.blocks import accounts_by_blocks
from popcube.methods.engine.parts import Request
from popcube.sources.wpp import RatesRevision, Variant
from popcube.tables import Table


def cohort_component(
    cube: xr.Dataset,
    request: Request,
    *,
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
    step: Literal[1, 5] = 1,
) -> xr.Dataset:
    """Follow every area's cohorts through deaths, births and migration."""
    given = Assumptions.among(locals())
    censuses = launch_censuses(cube, request)
    model, context = build_model(censuses, request, given)
    accounts = accounts_by_blocks(censuses, request, model, context)
    return to_cube(censuses, request, accounts, model, context)
