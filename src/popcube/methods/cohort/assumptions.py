"""From users' options to a model that is ready to run."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import xarray as xr
from pydantic import Field

from popcube.cube.hierarchy import aggregate, levels
from popcube.errors import InputError
from popcube.kernels.interpolation import Shape
from popcube.methods.cohort.grid import open_age
from popcube.methods.cohort.local_fertility import with_local_fertility
from popcube.methods.cohort.migration_tables import read_migration, wpp_migration
from popcube.methods.cohort.model import Model
from popcube.methods.cohort.rates import read_schedules, rescale_tfr, with_e0, with_tfr
from popcube.methods.cohort.residual import migration_through, residual_migration
from popcube.methods.cohort.tables import Context
from popcube.methods.engine.combine import LAZY_FROM
from popcube.methods.engine.parts import Censuses, Request
from popcube.plain_words import Explained
from popcube.preparation.unstated import spread_unstated
from popcube.sources.wpp import RatesRevision, Variant, read_wpp
from popcube.store.cubes import open_cube
from popcube.tables import Table, read_cube

ByYear: TypeAlias = float | dict[int, float] | Table
BySex = tuple[float, float]
SexRatio = Annotated[float, Field(ge=0.8, le=1.3)]
NotNegative = Annotated[float, Field(ge=0)]
E0_LIMIT = 100.0
TFR_CEILING = 9.0


@dataclass(frozen=True)
class Assumptions:
    """The options that ``cohort-component`` and ``hiv`` share; see docs/cohort-component.md."""

    country: str | None
    revision: RatesRevision
    variant: Variant
    mortality: Table | None
    e0: BySex | Table | None
    e0_limit: float | BySex
    fertility: Table | None
    tfr: ByYear | None
    tfr_path: Shape
    tfr_limit: float
    tfr_ceiling: float
    tfr_rescale: bool
    local_fertility: bool | None
    sex_ratio: float | None
    migration: float | Table | None
    internal_migration: Table | None
    level: str | None
    later_census: Table | xr.Dataset | None
    atypical: list[str] | None
    step: Literal[1, 5] = 1

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Assumptions":
        """Pick the shared options out of a method's arguments."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})


def build_model(censuses: Censuses, request: Request, given: Assumptions) -> tuple[Model, Context]:
    """Read every table and check it against the censuses."""
    cube = censuses.cube
    top = open_age(cube, given.step)
    summed = aggregate(cube[["population"]], given.level)
    summed = summed if summed["population"].size >= LAZY_FROM else summed.compute()
    context = Context(summed, given.step, top, censuses.notes)
    wpp = None
    if given.country is not None:
        wpp = read_wpp(country=given.country, revision=given.revision, variant=given.variant)

    rates = read_schedules(context, wpp, given.mortality, given.fertility, given.sex_ratio)
    if given.e0 is not None:
        rates = with_e0(rates, context, given.e0, given.e0_limit)
    if given.tfr is not None:
        limits = given.tfr_limit, given.tfr_ceiling
        rates = with_tfr(rates, context, given.tfr, given.tfr_path, *limits)
        rates = rescale_tfr(rates, context) if given.tfr_rescale else rates
    census, ages = summed["population"].data[..., -1], tuple(summed["age"].values)
    model = Model(census, ages, context.launch, given.step, rates)
    is_given = given.fertility is not None or given.tfr is not None
    if not is_given if given.local_fertility is None else given.local_fertility:
        is_free = not (is_given or request.controls.by_age)
        model = with_local_fertility(model, context, warn_of_jump=is_free)
    if wpp is not None:
        _credit(context, given, wpp)
        if given.migration is None:
            model = replace(model, migration=(wpp_migration(context, wpp),))
    return _with_given_migration(model, context, given), context


def _with_given_migration(model: Model, context: Context, given: Assumptions) -> Model:
    _refuse_conflicts(given)
    atypical = given.atypical or []
    for table, internal in ((given.migration, False), (given.internal_migration, True)):
        if _is_word(table, "residual"):
            pool = residual_migration(model, context, internal=internal, atypical=atypical)
            model = model.with_migration(pool)
        elif table is not None and not _is_word(table, "none"):
            model = model.with_migration(read_migration(context, table, internal=internal))
    if (later := given.later_census) is not None:
        with context.reading("later_census", later):
            census = _read_census(later, levels(context.cube)[0])
            return model.with_migration(
                migration_through(model, context, census, atypical=atypical)
            )
    if model.areas > 1 and given.migration is None and given.internal_migration is None:
        context.notes.warnings.append(
            Explained(
                "Nobody moves between areas in this projection, so cities will grow too slowly. "
                "The option internal_migration adds such moves."
            )
        )
    return model


def _read_census(source: Table | xr.Dataset, level: str) -> xr.Dataset:
    """A census, summed to ``level`` if it has smaller areas."""
    if isinstance(source, str | Path) and Path(source).is_dir():
        source = open_cube(source)
    census = spread_unstated(source if isinstance(source, xr.Dataset) else read_cube(source))
    return aggregate(census, level) if level in census.coords else census


def _refuse_conflicts(given: Assumptions) -> None:
    external, later = _is_word(given.migration, "residual"), given.later_census is not None
    if (external or later) and not _is_nothing(given.internal_migration):
        raise InputError(
            "the residual already holds the moves between areas",
            place="option internal_migration",
            fix="Leave it out, or "
            + ("leave later_census out" if later else "give migration as a number or a table"),
        )
    if external and later:
        fix = "Leave out later_census, or migration=residual"
        raise InputError("migration can be the residual of one interval only", fix=fix)
    if given.atypical and not (external or later or _is_word(given.internal_migration, "residual")):
        raise InputError(
            "it names areas whose residual migration is not trusted, but no residual is taken",
            place="option atypical",
            fix="Leave it out, or set internal_migration=residual",
        )


def _is_word(option: object, word: str) -> bool:
    return isinstance(option, str) and option.casefold() == word


def _is_nothing(option: object) -> bool:
    return option is None or _is_word(option, "none")


def _credit(context: Context, given: Assumptions, wpp: xr.Dataset) -> None:
    context.inputs.extend(wpp.attrs["inputs"])
    context.credits.extend(wpp.attrs["credits"])
    taken = [
        "the sex ratio at birth" if given.sex_ratio is None else "",
        "death rates" if given.mortality is None else "",
        "birth rates" if given.fertility is None else "",
        "the rate of net migration" if given.migration is None else "",
    ]
    if any(taken):
        context.notes.steps.append(
            f"Took from World Population Prospects {given.revision} ({given.variant} variant, "
            f"{wpp.attrs['country']}): {', '.join(filter(None, taken))}."
        )
