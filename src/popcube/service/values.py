"""One indicator for every feature and year, without geometry: what a web map joins to tiles."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from popcube.service import limits
from popcube.service.answers import json_response
from popcube.service.collections import notes_of
from popcube.service.layers import layer_of, position_of
from popcube.service.measures import interval_of, measure, people_of, years_of
from popcube.service.queries import Level, OfPeople, visit_of
from popcube.service.refusals import Refusal, one_of
from popcube.service.runs import Run

router = APIRouter(tags=["Tiles"])


class Values(OfPeople):
    indicator: str = Field("population", description="One indicator.")
    year: int | None = Field(None, description="One year; all by default.")
    area: str | None = Field(None, description="One feature's code.")
    offset: int = Field(0, ge=0, le=1 << 31, description="How many features to skip.")
    limit: int | None = Field(None, ge=1, description="The most features; all by default.")


@router.get("/collections/{level}/values")
def values(request: Request, level: Level, query: Annotated[Values, Query()]) -> Response:
    """An indicator as `values[area][year]`, to join to the tiles by their property `area`."""
    run = visit_of(request).run
    layer = layer_of(run, level)
    rows = np.arange(query.offset, min(query.offset + (query.limit or layer.size), layer.size))
    if query.area is not None:
        rows = np.array([position_of(layer, query.area, "area", 400)])
    asked = query.model_dump(exclude={"area", "offset", "limit"})
    return json_response(values_table(run, level, rows, **asked))


def values_table(
    run: Run,
    level: str,
    rows: np.ndarray,
    *,
    indicator: str = "population",
    scenario: str | None = None,
    sex: str | None = None,
    age: str | None = None,
    year: int | None = None,
) -> dict[str, Any]:
    """An indicator for the features at ``rows``, with its interval if it has one."""
    people = people_of(run, level, scenario, sex, age)
    years = years_of(run, people.scenario)
    if year is not None:
        one_of("year", year, years)
        years = [year]
    if len(rows) * len(years) > limits.VALUES:
        raise Refusal(400, f"over {limits.VALUES:,} values. Ask for one year.", parameter="year")
    found = measure(run, people, indicator, rows, year)
    table: dict[str, Any] = {
        "indicator": found.name,
        **found.about._asdict(),
        **notes_of(run),
        "scenario": people.scenario,
        "years": years,
        "areas": layer_of(run, level).texts("area", rows).tolist(),
        "values": found.plain(),
    }
    if found.name == "population" and (interval := interval_of(run, people, rows, year)):
        table["lower"] = interval.lower.plain()
        table["upper"] = interval.upper.plain()
        table["interval"] = {"coverage": interval.coverage, "label": interval.label}
    return table
