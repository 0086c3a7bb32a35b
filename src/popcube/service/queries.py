"""The parameters that routes take. A parameter that a route does not know is refused."""

from typing import Annotated, Literal

from fastapi import Path, Request
from pydantic import BaseModel, ConfigDict, Field

from popcube.service import limits
from popcube.service.gateway import Visit

Level = Annotated[str, Path(description="A level of areas; `total` is all of them in one.")]
CollectionId = Annotated[
    str, Path(description="A level, or `LEVEL_by_year` for a feature for each area and year.")
]
Parent = Annotated[
    str | None, Field(description="Only the areas in this parent, given by code or by name.")
]


class Lenient(BaseModel):
    """Any parameters, and none is read."""


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class InScenario(Strict):
    scenario: str | None = Field(None, description="A scenario; the first by default.")


class OfPeople(InScenario):
    sex: str | None = Field(None, description="Count one sex in `population`.")
    age: str | None = Field(
        None, description="Count these ages in `population`: `0-4`, `15-49` or `65+`."
    )


class InYear(OfPeople):
    year: int | None = Field(None, description="The year; the first by default.")


class Selection(OfPeople):
    """Which features a layer has, and which numbers."""

    year: int | None = Field(
        None,
        description="The year of `population` and the indicators; by default the first, "
        "or all in a collection by year.",
    )
    indicator: str | None = Field(
        None,
        description="Indicators, with commas between, in place of the run's own: "
        "names such as `median_age`, or ranges such as `ages:6-13`.",
    )
    parent: Parent = None


class Described(Selection):
    """GDAL repeats the parameters of the URL it was given on every request, so all take them."""

    f: Literal["json"] | None = Field(None, description="The format.")


class Landing(Selection):
    f: Literal["json", "html"] | None = Field(None, description="`html` is the map page.")


class OneFeature(Selection):
    f: Literal["json", "geojson"] | None = Field(None, description="The format: GeoJSON.")
    crs: str | None = Field(None, description="The CRS of the geometry; CRS84 by default.")


class Features(OneFeature):
    limit: int = Field(
        limits.DEFAULT_PAGE_FEATURES, ge=1, description="The most features in one page."
    )
    offset: int = Field(0, ge=0, le=1 << 31, description="How many features to skip.")
    bbox: str | None = Field(None, description="Only features that touch west,south,east,north.")
    bbox_crs: str | None = Field(
        None, alias="bbox-crs", description="The CRS of `bbox`; CRS84 by default."
    )
    datetime: str | None = Field(
        None,
        description="An RFC 3339 date or time, or an interval `start/end` that `..` leaves open. "
        "It selects the rows that it touches in a collection by year, and otherwise the run's "
        "first year that it touches.",
    )
    filter: str | None = Field(
        None, description="A condition in CQL2, such as `year >= 2030 AND density > 500`."
    )
    filter_lang: Literal["cql2-text", "cql2-json"] = Field(
        "cql2-text", alias="filter-lang", description="The form of `filter`."
    )
    filter_crs: str | None = Field(
        None, alias="filter-crs", description="The CRS of shapes in `filter`; CRS84 by default."
    )


def visit_of(request: Request) -> Visit:
    return request.scope["visit"]


def comma_list(text: str | None) -> list[str]:
    """A parameter's items, each once."""
    return list(dict.fromkeys(item for item in (text or "").split(",") if item))
