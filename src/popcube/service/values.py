"""One indicator for every feature and year, without geometry: what a web map joins to tiles."""

from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from popcube.cube.blocks import Arrays
from popcube.cube.time import decimal_years
from popcube.service import lanes, limits
from popcube.service.answers import json_response
from popcube.service.collections import notes_of
from popcube.service.layers import layer_of, position_of
from popcube.service.numbers import Numbers, json_numbers, numbers_of, plain_numbers
from popcube.service.queries import Level, OfPeople, visit_of
from popcube.service.refusals import Refusal
from popcube.service.runs import Run

router = APIRouter(tags=["Tiles"])


class Values(OfPeople):
    indicator: str = Field("population", description="One indicator.")
    year: int | None = Field(None, description="One year; all by default.")
    area: str | None = Field(None, description="One feature's code.")
    offset: int = Field(0, ge=0, le=1 << 31, description="How many features to skip.")
    limit: int | None = Field(None, ge=1, description="The most features; all by default.")


@router.get("/collections/{level}/values")
@lanes.quick
def values(request: Request, level: Level, query: Annotated[Values, Query()]) -> Response:
    """An indicator as `values[area][year]`, to join to the tiles by their property `area`.

    A count of people has `lower` and `upper` too, where the run has intervals.
    """
    run = visit_of(request).run
    layer = layer_of(run, level)
    if query.area is None:
        rows = np.arange(query.offset, min(query.offset + (query.limit or layer.size), layer.size))
    else:
        rows = np.array([position_of(layer, query.area, "area", 400)])
    asked = query.model_dump(exclude={"area", "offset", "limit"})
    return json_response(values_table(run, level, rows, written=json_numbers, **asked))


def values_table(
    run: Run,
    level: str,
    rows: np.ndarray,
    *,
    year: int | None = None,
    written: Any = plain_numbers,
    **asked: Any,
) -> dict[str, Any]:
    """An indicator for the features at ``rows``. ``asked`` is what ``numbers_of`` takes."""
    numbers = numbers_of(run, level, bounds=True, **asked)
    if (count := len(rows) * len(numbers.years[numbers.positions(year)])) > limits.VALUES:
        raise Refusal(400, f"over {limits.VALUES:,} values. Ask for one year.", parameter="year")
    lanes.expect(2e-7 * count)
    areas = layer_of(run, level).texts("area", rows).tolist()
    return described(run, numbers, numbers.table(rows, year), year, written) | {"areas": areas}


def described(
    run: Run, numbers: Numbers, table: Arrays, year: int | None, written: Any = plain_numbers
) -> dict[str, Any]:
    """The last indicator in a table, with its interval and all that is said of it."""
    name, held, years = numbers.name, numbers.years, numbers.positions(year)
    found: dict[str, Any] = {"indicator": name, "title": numbers.title, "units": numbers.units}
    found |= {"is_count": numbers.is_count, **notes_of(run), "scenario": numbers.people.scenario}
    found |= {"years": held[years], "values": written(table[name], name in numbers.integers)}
    for side in ("lower", "upper"):
        if getattr(numbers.declared.get(f"{name}_{side}"), "bound_of", None):
            found[side] = written(table[f"{name}_{side}"], name in numbers.integers)
            found["interval"] = numbers.formulas.interval
    cube = numbers.source.places.areas
    if name in cube and "year: sum" in cube[name].attrs.get("cell_methods", ""):
        found["period"] = [None, *(f"{start} to {end}" for start, end in pairwise(held))][years]
        found["period_years"] = [None, *np.diff(decimal_years(cube["date"].values))][years]
    return found
