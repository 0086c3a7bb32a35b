"""Which figures a static site holds. The service counts any ages, but files hold only some."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from popcube.cube.ages import age_bounds, age_label
from popcube.cube.schema import SEXES
from popcube.errors import InputError
from popcube.preparation.headcounts import Cells
from popcube.service.numbers import People, own_indicators
from popcube.service.page_data import Measure
from popcube.service.refusals import Refusal
from popcube.service.runs import Run
from popcube.service.values import values_table

USUAL_AGES = (
    "0-4",
    "0-14",
    "0-17",
    "6-13",
    "14-17",
    "15-24",
    "15-49",
    "15-64",
    "18+",
    "60+",
    "65+",
)


def published_choices(
    run: Run, facts: dict[str, Any], indicators: Sequence[str], ages: Sequence[str]
) -> tuple[dict[str, Any], list[str], list[Measure]]:
    """The page's facts with the indicators to publish, the age ranges, and every combination.

    A large run gets only what it names and what is asked for, since each takes many megabytes.
    """
    levels, cells = [*facts["levels"], facts["whole"]], Cells.of(run.cube())
    is_large, lowest = any(level["isLarge"] for level in levels), levels[0]["name"]
    asked = dict(_indicator(run, lowest, name) for name in indicators)
    own = {"population", "density", *own_indicators(run, People(run.scenario(None), lowest))}
    for level in levels:
        offered = {each["name"]: each for each in level["indicators"]}
        ranges = {name: {"name": name, "title": asked[name]} for name in asked if ":" in name}
        level["indicators"] = [
            each
            for name, each in (ranges | offered).items()
            if not is_large or name in own or name in asked
        ]
        level["indicators"].sort(key=lambda each: each["name"] not in offered)
    every = {each["name"]: each for level in levels for each in level["indicators"]}
    needed = [each["usualAges"] for each in every.values() if "usualAges" in each]
    usual = [each for each in (*needed, *(() if is_large else USUAL_AGES)) if not cells.lacks(each)]
    everyone = age_label(int(cells.edges[0]), cells.edges[-1])
    chosen = sorted({*usual, *(_ages(cells, each) for each in ages)} - {everyone}, key=age_bounds)
    sexes = [None, *SEXES] if len(cells.sexes) > 1 else [None]
    measures = [
        Measure(name, *people)
        for name, each in every.items()
        for people in (product(sexes, [None, *chosen]) if each.get("byPeople") else [()])
    ]
    return facts, chosen, measures


def _indicator(run: Run, level: str, name: str) -> tuple[str, str]:
    """An indicator's standard name, and its title."""
    try:
        found = [
            values_table(run, level, np.arange(1), indicator=name, scenario=each)
            for each in run.scenarios
        ]
    except Refusal as refusal:
        raise InputError(refusal.description, place="indicator") from None
    return found[0]["indicator"], found[0]["title"]


def _ages(cells: Cells, text: str) -> str:
    label = age_label(*age_bounds(text))
    if obstacle := cells.lacks(label):
        cause = f"the run cannot give ages {label}: {obstacle}"
        raise InputError(cause, place="ages", fix="Choose other ages")
    return label
