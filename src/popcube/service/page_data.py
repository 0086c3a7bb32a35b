"""The data that only the map page asks for, as routes and as calls for a published site.

The routes may change with any release.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from popcube.exports.columns import count_name, indicator_name
from popcube.indicators.registry import assumptions
from popcube.report.findings import without_period
from popcube.service.answers import json_response
from popcube.service.classes import classes_of
from popcube.service.layers import FeatureLayer, layer_of
from popcube.service.numbers import cells_of, numbers_of
from popcube.service.page_facts import BLOCK, PYRAMID_BLOCK, by_people
from popcube.service.queries import InScenario, OfPeople, Strict, visit_of
from popcube.service.refusals import Refusal
from popcube.service.runs import Run
from popcube.service.values import values_table
from popcube.summary.classes import NO_DATA

router = APIRouter(include_in_schema=False, prefix="/page/{level}")

BlockNumber = Annotated[int, Field(ge=0, le=1 << 31)]


class Measure(NamedTuple):
    """Whom or what the page's pickers choose."""

    indicator: str = "population"
    sex: str | None = None
    age: str | None = None

    def selection(self, run: Run, scenario: str | None) -> dict[str, Any]:
        """The same as the parameters of the public routes, where a breakdown names its people."""
        if self.indicator == "population":
            return {"scenario": scenario, "sex": self.sex, "age": self.age}
        narrowed = by_people(run).get(self.indicator)
        who = (
            [self.sex, self.age or ("0+" if "usualAges" in narrowed else None)] if narrowed else []
        )
        return {"scenario": scenario, "indicator": ":".join(filter(None, [self.indicator, *who]))}


class Measured(OfPeople):
    indicator: str = "population"

    @property
    def measure(self) -> Measure:
        return Measure(self.indicator, self.sex, self.age)


class Values(Measured):
    block: BlockNumber | None = None
    year: int | None = None


class Compared(Measured):
    since: int | None = None
    versus: str | None = None


class Block(Strict):
    block: BlockNumber = 0


class Pyramids(InScenario):
    block: BlockNumber = 0


@router.get("/values")
def values_route(request: Request, level: str, query: Annotated[Values, Query()]) -> Response:
    run = visit_of(request).run
    found = values(run, level, query.measure, query.scenario, query.block, query.year)
    return json_response(found)


@router.get("/classes")
def classes_route(request: Request, level: str, query: Annotated[Compared, Query()]) -> Response:
    run = visit_of(request).run
    found = classes(run, level, query.measure, query.scenario, query.since, query.versus)
    return json_response(found)


@router.get("/names")
def names_route(request: Request, level: str) -> Response:
    return json_response(names(visit_of(request).run, level))


@router.get("/row")
def row_route(request: Request, level: str, area: str) -> Response:
    """Where an area is in its level, or -1."""
    layer = layer_of(visit_of(request).run, level)
    return json_response(pc.index(layer.text["area"], area).as_py())


@router.get("/areas")
def areas_route(request: Request, level: str, query: Annotated[Block, Query()]) -> Response:
    return json_response(areas(visit_of(request).run, level, query.block))


@router.get("/pyramids")
def pyramids_route(request: Request, level: str, query: Annotated[Pyramids, Query()]) -> Response:
    return json_response(pyramids(visit_of(request).run, level, query.scenario, query.block))


def values(
    run: Run,
    level: str,
    measure: Measure,
    scenario: str | None,
    block: int | None = None,
    year: int | None = None,
) -> dict[str, Any]:
    """The one answer that all of the page's views are drawn from, for a block or for all rows."""
    layer, selection = layer_of(run, level), measure.selection(run, scenario)
    rows = np.arange(layer.size) if block is None else _rows(layer, block, BLOCK)
    table = values_table(run, level, rows, year=year, **selection)
    del table["areas"]  # the page knows them by their rows
    name, about = table["indicator"], numbers_of(run, level, bounds=True, **selection).about
    notes = assumptions(run.cube(scenario), [name])
    if about.at_rates and "interval" in table:
        notes.append("The interval leaves out the uncertainty of the rates.")
    if about.since_last_date:
        table["title"] = without_period(about.title)  # the page names the period itself
    column = count_name(measure.sex, measure.age) if name == "population" else indicator_name(name)
    return table | {"selection": selection, "column": column, "notes": notes}


def classes(
    run: Run,
    level: str,
    measure: Measure,
    scenario: str | None,
    since: int | None = None,
    versus: str | None = None,
) -> dict[str, Any]:
    found = classes_of(run, level, **measure.selection(run, scenario), since=since, versus=versus)
    return {"breaks": found.edges[1:-1].tolist(), "colours": found.colours, "missing": NO_DATA}


def names(run: Run, level: str) -> dict[str, Any]:
    """Every area's code, name and parents; and the rows that take in other areas, with those."""
    layer = layer_of(run, level)
    guests = layer.includes.combine_chunks()
    hosts = pc.list_parent_indices(guests).to_pylist()
    return {
        "ids": layer.text["area"].to_pylist(),
        "names": layer.text["name"].to_pylist(),
        "parents": [
            {
                "level": above,
                "isNamed": f"{above}_name" in layer.text,
                "ids": layer.text[above].to_pylist(),
                "names": _names_above(layer, above).to_pylist(),
            }
            for above in layer.parents
        ],
        "includes": list(zip(hosts, guests.flatten().to_pylist(), strict=True)),
    }


def areas(run: Run, level: str, block: int) -> list[dict[str, Any]]:
    """The names, parents, places and profiles of a block of areas."""
    layer = layer_of(run, level)
    rows = _rows(layer, block, BLOCK)
    centres = shapely.point_on_surface(layer.shapes(rows))
    points = np.round([shapely.get_x(centres), shapely.get_y(centres)], 5).T.tolist()
    found = []
    for row, point in zip(rows.tolist(), points, strict=True):
        own = {"id": layer.text["area"][row].as_py(), "name": layer.text["name"][row].as_py()}
        parents, bounds = _parents(layer, row), layer.view(row)
        found.append(
            {
                **own,
                "row": row,
                "parents": parents,
                "includes": layer.includes[row].as_py() or [],
                "point": bounds and point,
                "bounds": bounds and [round(side, 5) for side in bounds],
                "profile": _profile(run, [{"level": layer.level, **own}, *parents]),
            }
        )
    return found


def pyramids(
    run: Run, level: str, scenario: str | None, block: int, size: int = PYRAMID_BLOCK
) -> dict[str, Any]:
    """A block's people as ``counts[row][sex][age][year]``, to the nearest person."""
    cells = cells_of(run, level, _rows(layer_of(run, level), block, size), scenario)
    counts = [None if np.isnan(own).any() else own.round().astype(np.int64, "C") for own in cells]
    cube, axes = run.cube(scenario), {"sexes": "sex", "ages": "age", "years": "year"}
    return {key: cube[dim].values.tolist() for key, dim in axes.items()} | {"counts": counts}


def _rows(layer: FeatureLayer, block: int, size: int) -> np.ndarray:
    if block * size >= layer.size:
        raise Refusal(400, f"the last is {(layer.size - 1) // size}.", parameter="block")
    return np.arange(block * size, min((block + 1) * size, layer.size))


def _profile(run: Run, places: list[dict[str, str]]) -> dict[str, str] | None:
    """The printable profile of the first of these places that has one."""
    for place in places:
        path = run.manifest.profiles.get(place["level"], {}).get(place["id"], "")
        if path.startswith("profiles/"):
            return {"name": place["name"], "path": path}
    return None


def _names_above(layer: FeatureLayer, level: str) -> pa.ChunkedArray:
    return layer.text.get(f"{level}_name", layer.text[level])


def _parents(layer: FeatureLayer, row: int) -> list[dict[str, str]]:
    return [
        {"level": level, "id": code, "name": _names_above(layer, level)[row].as_py()}
        for level in layer.parents
        if (code := layer.text[level][row].as_py()) is not None
    ]
