"""Slices and sums of the cube as tidy tables. They hold the cube's own areas, never polygons."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import xarray as xr
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from popcube.cube.ages import age_bounds, age_label, age_membership
from popcube.cube.hierarchy import aggregate, area_labels, levels
from popcube.cube.schema import DIMS, SEXES, TOTAL
from popcube.cube.time import parse_years
from popcube.cube.variables import additive_variables
from popcube.evaluation.sum_bounds import described
from popcube.exports.about import About
from popcube.exports.files import write_table
from popcube.geo.places import Places
from popcube.preparation.headcounts import Cells
from popcube.service import lanes, limits
from popcube.service.answers import JSON, json_response
from popcube.service.downloads import about_run, attachment, written
from popcube.service.layers import within_parent
from popcube.service.numbers import age_range
from popcube.service.queries import InScenario, Parent, comma_list, visit_of
from popcube.service.refusals import Refusal, one_of, parameter
from popcube.service.runs import Run
from popcube.service.sources import level_cube
from popcube.summary.dataset import summary_of
from popcube.summary.formulas import Selection

router = APIRouter(tags=["Tables and files"])

_ARROW = "application/vnd.apache.arrow.stream"
_BOUNDS = ("population_lower", "population_upper")
_ORDER = ("area", "year", "sex", "age")
_ANSWER: Any = {200: {"content": {JSON: {}, "text/csv": {}, _ARROW: {}}}}


class Slice(InScenario):
    variable: str = Field(
        "population",
        description="One of the cube's variables. `population_lower` and `population_upper` give "
        "the interval of whatever is summed.",
    )
    level: str | None = Field(None, description="Sum to this level; the lowest by default.")
    area: str | None = Field(None, description="Codes of that level, with commas between.")
    parent: Parent = None
    sex: str | None = Field(None, description="One sex.")
    age: str | None = Field(None, description="Age ranges to sum into, as `0-14,15-64,65+`.")
    years: str | None = Field(
        None, alias="year", description="`2030`, `2025,2030`, `2020:2045` or `2020:2045:5`."
    )
    sum: str | None = Field(None, description="What to sum over, of `area,sex,age`.")
    f: Literal["json", "csv", "arrow"] = Field("json", description="The format.")


@router.get("/slice", responses=_ANSWER)
def cube_slice(request: Request, query: Annotated[Slice, Query()]) -> Response:
    """A row for each area, year, sex and age that is asked for and not summed over."""
    run = visit_of(request).run
    table, about = _table(run, query), about_run(run, query.scenario, mapped=False)
    if query.f == "json":
        rows = table.to_json(orient="records", double_precision=15, force_ascii=False)
        notes = {k: v for k, v in {"notice": run.notice, "caveat": run.caveat}.items() if v}
        return json_response({**notes, "rows": orjson.Fragment(rows)})
    name = [run.manifest.name, query.scenario, query.variable]
    if query.f == "csv":
        body = written("csv", lambda path: write_table([table], path, about))
        return attachment(body, name, "csv", "text/csv")
    return attachment(_arrow(table, about), name, "arrows", _ARROW)


def _table(run: Run, query: Slice) -> pd.DataFrame:
    scenario, level = run.scenario(query.scenario), query.level or run.levels[0]
    one_of("level", level, run.levels)
    cube, name, summed = run.cube(scenario), query.variable, comma_list(query.sum)
    dims = {str(key): x.dims for key, x in cube.data_vars.items() if "area" in x.dims}
    bounds = _BOUNDS if described(cube) else ()
    dims = {key: x for key, x in dims.items() if set(x) <= set(DIMS)} | dict.fromkeys(bounds, DIMS)
    one_of("variable", name, dims)
    for dim in summed:
        one_of("sum", dim, [each for each in DIMS[:3] if each in dims[name]])
    sums = {"level": level != run.levels[0], "sum": summed, "age": query.age}
    is_bound = name in bounds and (name not in cube or any(sums.values()))
    if not is_bound and name not in additive_variables(cube, along="area"):
        for blamed in filter(sums.get, ("level", "sum")):
            raise Refusal(400, f"{name} is no count, and cannot be summed.", parameter=blamed)
    areas = _areas(level_cube(run, scenario, level), query)
    values = _cells(areas["population" if is_bound else name], query)
    ranges = list(dict.fromkeys(map(age_range, query.age.split(",")))) if query.age else []
    if len(ranges) > limits.SLICE_RANGES:
        raise Refusal(400, f"give at most {limits.SLICE_RANGES} ranges.", parameter="age")
    sizes = dict(values.sizes) | ({"age": len(ranges)} if ranges else {})
    count = math.prod(size for dim, size in sizes.items() if dim not in summed)
    count = max(count, count * len(ranges) // 10 if "age" in summed else 0)  # all are worked out
    if count > limits.SLICE_ROWS:
        reason = (
            f"this makes {count:,} rows, and the limit is {limits.SLICE_ROWS:,}. "
            "Ask for fewer years or areas, sum over more, or read /cube.zarr."
        )
        raise Refusal(400, reason, parameter="year")
    if "age" in summed and len(ranges) > 1:
        spans = sorted(map(age_bounds, ranges))
        if is_bound or any(end > start for (_, end), (start, _) in pairwise(spans)):
            reason = "give one range" if is_bound else "give ranges that do not overlap"
            raise Refusal(400, f"to sum over ages, {reason}.", parameter="age")
    lanes.expect(1e-5 * count + 2e-8 * values.size * max(len(ranges), 1))
    with parameter("age"):
        if is_bound or (ranges and name == "population"):
            areas = aggregate(areas.sel(year=values["year"]), TOTAL if "area" in summed else None)
            values = _of_summary(areas, values, name, ranges, summed if is_bound else [])
        elif ranges:
            values = _in_ranges(areas, values, ranges)
    if summed:
        values = values.astype(float if values.dtype.kind == "f" else np.int64)
        values = values.sum(summed, skipna=False)
    return _tidy(values, area_labels(areas), name)


def _of_summary(
    areas: xr.Dataset, like: xr.DataArray, name: str, ranges: list[str], summed: list[str]
) -> xr.DataArray:
    """The people of each sex and range, or their bounds. A dimension that is summed has one."""
    cells, years, sexes = Cells.of(areas), like["year"].values.tolist(), like["sex"].values.tolist()
    sexes = ["both"] if "sex" in summed and len(sexes) > 1 else sexes
    every = [age_label(int(cells.edges[0]), cells.edges[-1])] if "age" in summed else cells.groups
    ranges, side = ranges or every, name.removeprefix("population")
    names = [f"{sex if sex in SEXES else 'ages'}:{ages}" for sex in sexes for ages in ranges]
    summary = summary_of(Places(areas), Selection(names, years, bounds=names if side else False))
    found = summary[[each + side for each in names]].to_dataarray().values
    coords = {"sex": sexes, "age": ranges, "area": areas["area"].values, "year": years}
    return xr.DataArray(found.reshape(len(sexes), len(ranges), -1, len(years)), coords)


def _areas(cube: xr.Dataset, query: Slice) -> xr.Dataset:
    known = cube.indexes["area"]
    chosen = np.ones(len(known), dtype=bool)
    if query.area is not None:
        codes = [query.area] if query.area in known else query.area.split(",")
        for code in codes:
            one_of("area", code, known)
        chosen &= known.isin(codes)
    if query.parent is not None:
        chosen &= within_parent(area_labels(cube), levels(cube)[1:], query.parent)
    if not chosen.any():
        raise Refusal(400, "none of the areas asked for lies in it.", parameter="parent")
    return cube if chosen.all() else cube.isel(area=np.flatnonzero(chosen))


def _cells(values: xr.DataArray, query: Slice) -> xr.DataArray:
    sex = None if query.sex == "both" else query.sex
    for dim, asked in {"sex": sex, "age": query.age, "year": query.years}.items():
        if asked is not None and dim not in values.dims:
            raise Refusal(400, f"{values.name} is not given by {dim}.", parameter=dim)
    if sex is not None:
        one_of("sex", sex, values.indexes["sex"])
        values = values.sel(sex=[sex])
    if query.years is not None:
        held = values.indexes["year"].tolist()
        with parameter("year"):
            # A range takes the years that the cube has within it; a single year must be there.
            parts = [parse_years(part) for part in query.years.split(",")]
        for part in parts:
            if not set(part) & set(held):
                one_of("year", part[0], held)
        values = values.sel(year=sorted(set(held) & set().union(*parts)))
    return values


def _in_ranges(areas: xr.Dataset, values: xr.DataArray, ranges: list[str]) -> xr.DataArray:
    """Any other variable, in ranges of whole age groups."""
    inside = age_membership(list(areas["age"].values), ranges)
    if values.name not in additive_variables(areas, "age") and (inside.sum(axis=0) > 1).any():
        raise Refusal(400, f"{values.name} is no count, and cannot be summed.", parameter="age")
    parts = [values.isel(age=column).sum("age", skipna=False) for column in inside.T]
    return xr.concat(parts, pd.Index(ranges, name="age"), coords="minimal", compat="override")


def _tidy(values: xr.DataArray, labels: pd.DataFrame, name: str) -> pd.DataFrame:
    values = values.transpose(*(dim for dim in _ORDER if dim in values.dims))
    positions = np.indices(values.shape).reshape(values.ndim, values.size)
    columns: dict[Any, Any] = {}
    for dim, at in zip(values.dims, positions, strict=True):
        own = {dim: values[dim].values, **(dict(labels.items()) if dim == "area" else {})}
        for key, each in own.items():
            text = np.asarray(each, dtype=object)
            columns[key] = each[at] if key == "year" else pd.array(text, "string[pyarrow]").take(at)
    return pd.DataFrame(columns | {name: values.values.ravel()})


def _arrow(frame: pd.DataFrame, about: About) -> bytes:
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    table = table.replace_schema_metadata(about.metadata)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()
