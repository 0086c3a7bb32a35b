"""Each area's fertility, read from its children under five and the women who bore them."""

from dataclasses import replace

import numpy as np

from popcube.cube.hierarchy import grouping, levels
from popcube.kernels.groups import divide, sum_by
from popcube.kernels.life_table import FEMALE, life_table
from popcube.methods.cohort.first_pass import blocks_of
from popcube.methods.cohort.grid import model_people
from popcube.methods.cohort.model import Model
from popcube.methods.cohort.rates import HALF_LIFE, RelativeFertility
from popcube.methods.cohort.tables import Context
from popcube.plain_words import Explained

_CHILD_AGES = 5
# Areas' fertility differs by about a fifth, and so does a count of 25 children by chance alone.
_CHANCE = 25
_FACTORS = (0.25, 3.0)  # beyond these the children live apart from their mothers
_NOTABLE = 0.2


def with_local_fertility(model: Model, context: Context, *, warn_of_jump: bool) -> Model:
    """Multiply each area's birth rates by its children over those that the rates would give it.

    A small area leans to its parent. Areas whose rates were given together keep their births in
    sum, so a census that missed children everywhere lowers nobody's fertility.
    """
    counts = np.concatenate([_counts(model.of_areas(rows)) for rows in blocks_of(model.areas)])
    if warn_of_jump:
        _warn_of_jump(context, *counts[:, :2].sum(0))
    if model.areas == 1:
        return model
    groups = model.rates.fertility_groups(model.areas)

    def in_group(values: np.ndarray) -> np.ndarray:
        return sum_by(values, groups, groups.max() + 1)[groups]

    children, expected, births = counts.T
    expected = expected * divide(in_group(children), in_group(expected))
    factor = np.ones(model.areas)
    for level in levels(context.cube)[::-1]:
        places, place = grouping(context.cube, level)
        found, due = sum_by(np.column_stack([children, expected * factor]), place, len(places)).T
        factor *= ((found + _CHANCE) / (due + _CHANCE))[place]
    factor = factor.clip(*_FACTORS)
    factor *= divide(in_group(births), in_group(births * factor), 1.0)
    context.notes.steps.append(
        f"Read each area's fertility from its children and women: {factor.min():.2f} to "
        f"{factor.max():.2f} times the general rates. The differences halve in {HALF_LIFE} years."
    )
    relative = RelativeFertility(factor, model.launch)
    return replace(model, rates=replace(model.rates, relative_fertility=relative))


def _counts(model: Model) -> np.ndarray:
    """Each area's children, those that the rates would have given it, and its births in a year."""
    people = model_people(model.census, model.ages, model.rates, model.launch, 1)
    women, past = people[:, 1], model.rates.at(model.launch - _CHILD_AGES / 2)
    surviving = past.sexes @ life_table(past.mx, np.arange(model.top + 1), FEMALE).Lx
    # At a child's birth its mother was younger by the child's age and half a year.
    mothers = (women[:, :-1] + women[:, 1:]) / 2
    expected = sum(
        surviving[:, age] * (mothers[:, age:] * past.asfr[:, : model.top - age]).sum(1)
        for age in range(_CHILD_AGES)
    )
    births = (women * model.rates.at(model.launch).asfr).sum(1)
    return np.column_stack([people[..., :_CHILD_AGES].sum((1, 2)), expected, births])


def _warn_of_jump(context: Context, children: float, expected: float) -> None:
    if children > _CHANCE and abs(change := expected / children - 1) > _NOTABLE:
        context.notes.warnings.append(
            Explained(
                f"The birth rates would have given {abs(change):.0%} "
                f"{'more' if change > 0 else 'fewer'} children under five than the census counts, "
                "so their number jumps in the first five years. If the count is right, give the "
                "option tfr, with local_fertility=true."
            )
        )
