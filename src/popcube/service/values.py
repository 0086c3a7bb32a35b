"""One indicator for every feature and year, without geometry: what a web map joins to tiles."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from popcube.service import limits
from popcube.service.answers import json_response
from popcube.service.collections import notes_of
from popcube.service.columns import years_of
from popcube.service.layers import layer_of, position_of
from popcube.service.measures import interval_of, measure, people_of
from popcube.service.queries import Level, OfPeople, visit_of
from popcube.service.refusals import Refusal, one_of

router = APIRouter(tags=["Tiles"])


class Values(OfPeople):
    indicator: str = Field("population", description="One indicator.")
    year: int | None = Field(None, description="One year; all by default.")
    area: str | None = Field(
        None, description="One feature's code. The population then comes with its interval."
    )


@router.get("/collections/{level}/values")
def values(request: Request, level: Level, query: Annotated[Values, Query()]) -> Response:
    """An indicator as `values[area][year]`, to join to the tiles by their property `area`."""
    run = visit_of(request).run
    people = people_of(run, level, query.scenario, query.sex, query.age)
    layer, years = layer_of(run, level), years_of(run, people.scenario)
    rows = columns = slice(None)
    if query.area is not None:
        row = position_of(layer, query.area, "area", 400)
        rows = slice(row, row + 1)
    if query.year is not None:
        one_of("year", query.year, years)
        columns = slice(years.index(query.year), years.index(query.year) + 1)
    if len(layer.labels.index[rows]) * len(years[columns]) > limits.VALUES:
        raise Refusal(400, f"over {limits.VALUES:,} values. Ask for one year.", parameter="year")
    found = measure(run, people, query.indicator)
    table: dict[str, Any] = {
        "indicator": found.name,
        **found.about._asdict(),
        **notes_of(run),
        "scenario": people.scenario,
        "years": years[columns],
        "areas": layer.labels.index[rows].tolist(),
        "values": found.plain(rows, columns),
    }
    wanted = query.area is not None and found.name == "population"
    if wanted and (interval := interval_of(run, people)):
        table["lower"] = interval.lower.plain(rows, columns)
        table["upper"] = interval.upper.plain(rows, columns)
        table["interval"] = {"coverage": interval.coverage, "label": interval.label}
    return json_response(table)
