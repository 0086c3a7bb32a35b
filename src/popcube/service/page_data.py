"""The data that only the map page asks for. These routes may change with any release."""

from typing import Annotated, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from fastapi import APIRouter, Query, Request, Response

from popcube.cube.variables import breakdowns
from popcube.service import filters
from popcube.service.answers import json_response
from popcube.service.layers import FeatureLayer, layer_of, level_title, position_of
from popcube.service.numbers import People, cells_of, indicators_of, numbers_of, own_indicators
from popcube.service.queries import InScenario, Strict, visit_of
from popcube.service.runs import Run
from popcube.service.tiling import ALWAYS_DRAWN

router = APIRouter(include_in_schema=False)

_MOST_NAMED = 150  # areas offered for the names on the map
_MOST_FOUND = 8
_ADULTS = "15-49"  # the ages that prevalence is usually given for
_MARKS = r"[\p{M}'’]"


class OfArea(InScenario):
    area: str


class Areas(Strict):
    area: str | None = None
    bbox: str = "-180,-90,180,90"


@router.get("/page/{level}")
def level_facts(request: Request, level: str) -> Response:
    run = visit_of(request).run
    layer = layer_of(run, level)
    hosts = layer.size - layer.includes.null_count
    facts = {"indicators": _indicators(run, level), "hosts": hosts, "members": _members(run, layer)}
    return json_response(facts)


@router.get("/page/{level}/areas")
def areas(request: Request, level: str, query: Annotated[Areas, Query()]) -> Response:
    """One area, if there is such a one, or else the largest in a box."""
    run = visit_of(request).run
    layer = layer_of(run, level)
    if query.area is not None:
        rows = np.flatnonzero(pc.equal(layer.text["area"], query.area))
    else:
        rows = layer.near(filters.parse_bbox(query.bbox, filters.CRS84))
        sides = layer.boxes[2:, rows] - layer.boxes[:2, rows]
        rows = rows[np.argsort(-sides.prod(axis=0), kind="stable")[:_MOST_NAMED]]
    return json_response(_described(run, layer, rows))


@router.get("/page/{level}/names")
def names(request: Request, level: str) -> Response:
    layer = layer_of(visit_of(request).run, level)
    parents = _names_above(layer, layer.parents[0]).to_pylist() if layer.parents else []
    return json_response({"names": layer.text["name"].to_pylist(), "parents": parents})


@router.get("/page/{level}/pyramid")
def pyramid(request: Request, level: str, query: Annotated[OfArea, Query()]) -> Response:
    run = visit_of(request).run
    row = position_of(layer_of(run, level), query.area, "area", 400)
    cube, cells = run.cube(query.scenario), cells_of(run, level, np.array([row]), query.scenario)[0]
    counts = None if np.isnan(cells).any() else cells.tolist()
    axes = {"sexes": "sex", "ages": "age", "years": "year"}
    return json_response(
        {k: cube[dim].values.tolist() for k, dim in axes.items()} | {"counts": counts}
    )


@router.get("/page-search")
def search(request: Request, text: str) -> Response:
    """Areas by name or code, or by the name of an area merged into them. The best come first."""
    run, found = visit_of(request).run, []
    wanted = _plain(pa.array([text.strip()]))[0].as_py()
    for level in reversed(run.levels):
        layer, entries = layer_of(run, level), run.keep(_Entries, level)
        is_code = pc.equal(entries.codes, text.strip().lower()).fill_null(False)
        tests = [
            pc.or_(pc.equal(entries.keys, wanted), is_code),
            pc.starts_with(entries.keys, wanted),
            pc.match_substring(entries.keys, wanted),
        ]
        rank = np.select([np.asarray(test) for test in tests], range(len(tests)), len(tests))
        best = np.argsort(rank, kind="stable")[: min((rank < len(tests)).sum(), _MOST_FOUND)]
        found += [(rank[at], _entry(layer, entries, at)) for at in best.tolist()]
    found.sort(key=lambda pair: pair[0])
    return json_response([entry for _, entry in found[:_MOST_FOUND]])


class _Entries:
    """Each feature's own name, then the names of the areas merged into features."""

    def __init__(self, run: Run, level: str) -> None:
        layer = layer_of(run, level)
        guests = layer.includes.combine_chunks()
        self.names = pa.chunked_array([*layer.text["name"].chunks, guests.flatten()]).fill_null("")
        self.rows = np.append(np.arange(layer.size), pc.list_parent_indices(guests))
        self.keys = _plain(self.names)
        unknown = pa.nulls(len(self.rows) - layer.size, pa.string())
        self.codes = pa.chunked_array([*pc.utf8_lower(layer.text["area"]).chunks, unknown])
        self.nbytes = self.rows.nbytes + 2 * self.keys.nbytes


def _plain(texts: Any) -> Any:
    """Without case, accents and apostrophes."""
    return pc.utf8_lower(pc.replace_substring_regex(pc.utf8_normalize(texts, "NFD"), _MARKS, ""))


def _entry(layer: FeatureLayer, entries: _Entries, at: int) -> dict[str, str]:
    row, where = int(entries.rows[at]), level_title(layer.level)
    if at >= layer.size:
        where = f"Mapped with {layer.text['name'][row].as_py()}"
    elif parents := _parents(layer, row):
        where += f" in {parents[0]['name']}"
    code, name = layer.text["area"][row].as_py(), entries.names[at].as_py()
    return {"level": layer.level, "id": code, "name": name, "where": where}


def _described(run: Run, layer: FeatureLayer, rows: np.ndarray) -> list[dict[str, Any]]:
    centres = shapely.point_on_surface(layer.shapes(rows))
    points = np.round([shapely.get_x(centres), shapely.get_y(centres)], 5).T.tolist()
    found = []
    for row, point in zip(rows.tolist(), points, strict=True):
        own = {"id": layer.text["area"][row].as_py(), "name": layer.text["name"][row].as_py()}
        parents = _parents(layer, row)
        found.append(
            {
                **own,
                "row": row,
                "parents": parents,
                "includes": layer.includes[row].as_py() or [],
                "point": point if layer.is_drawn[row] else None,
                "bounds": layer.view(row),
                "profile": _profile(run, [{"level": layer.level, **own}, *parents]),
            }
        )
    return found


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


def _members(run: Run, layer: FeatureLayer) -> dict[str, list[int]]:
    """How many of a large level's features each parent holds, by the parents' level."""
    return {
        level: layer.labels[level]
        .value_counts()
        .reindex(layer_of(run, level).codes, fill_value=0)
        .tolist()
        for level in (layer.parents if layer.size > ALWAYS_DRAWN else [])
    }


def _indicators(run: Run, level: str) -> list[dict[str, Any]]:
    """What every scenario offers, so that any two can be compared, and the run's own ranges."""
    first, *others = (indicators_of(run, scenario, level) for scenario in run.scenarios)
    titles = {name: about.title for name, about in first.items() if all(name in o for o in others)}
    titles |= {"density": "Density"} if "density" in titles else {}  # the heading says how measured
    everyone = People(run.scenario(None), level)
    for name in own_indicators(run, everyone):
        if ":" in name:
            titles[name] = numbers_of(run, level, name).title
    more = _by_people(run)
    return [{"name": name, "title": title} | more.get(name, {}) for name, title in titles.items()]


def _by_people(run: Run) -> dict[str, dict[str, Any]]:
    """What the page must know of the indicators that its pickers narrow to a sex and some ages."""
    found: dict[str, dict[str, Any]] = {"population": {"byPeople": True}}
    for name, about in breakdowns(run.cube()).items():
        if all(name in run.cube(scenario) for scenario in run.scenarios):
            found[about.total] = {"byPeople": True}
            if about.percentage:
                share, title = about.percentage
                found[share] = {"byPeople": True, "title": title, "usualAges": _ADULTS}
    return found
