"""A layer as a file."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, Literal
from urllib.parse import quote

import geopandas as gpd
import pandas as pd
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from popcube.errors import InputError
from popcube.exports.about import About, about_cube
from popcube.exports.files import write_layer
from popcube.exports.formats import FORMATS
from popcube.service import limits
from popcube.service.columns import columns_of, rows_of
from popcube.service.layers import FeatureLayer, boundaries_of, layer_of
from popcube.service.queries import Level, Selection, visit_of
from popcube.service.refusals import Refusal
from popcube.service.runs import Run

router = APIRouter(tags=["Tables and files"])

MEDIA_TYPES = {
    "gpkg": "application/geopackage+sqlite3",
    "geojson": "application/geo+json",
    "zip": "application/zip",
    "fgb": "application/vnd.flatgeobuf",
    "pmtiles": "application/vnd.pmtiles",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "csv": "text/csv",
}
_KINDS = {"string": object, "integer": "Int64", "number": float}
_ANSWER: Any = {200: {"content": {kind: {} for kind in MEDIA_TYPES.values()}}}


class Download(Selection):
    f: Literal["gpkg", "geojson", "zip", "fgb", "pmtiles", "parquet", "xlsx", "csv"] | None = Field(
        None, description="`zip` is a Shapefile. By default `gpkg`, or `csv` without polygons."
    )


@router.get("/collections/{level}/download", response_class=Response, responses=_ANSWER)
def download(request: Request, level: Level, query: Annotated[Download, Query()]) -> Response:
    """The features that `items` gives, in one file."""
    run = visit_of(request).run
    layer = layer_of(run, level)
    form = query.f or ("gpkg" if layer.bounds else "csv")
    if form not in formats_of(layer):
        choices = ", ".join(formats_of(layer))
        raise Refusal(400, f"this level has no polygons. Choose from: {choices}.", parameter="f")
    columns, rows = columns_of(run, level, query), rows_of(run, level, query)
    columns.pop("notice", None)  # each format has its own place for it
    if len(rows) * len(columns) > limits.VALUES:
        reason = f"the file would hold over {limits.VALUES:,} values. Ask for one parent's areas."
        raise Refusal(400, reason, parameter="parent")
    frame = pd.DataFrame(
        {name: pd.Series(c.take(rows), dtype=_KINDS[c.kind]) for name, c in columns.items()}
    )
    year = frame["year"][0]
    if layer.bounds:
        frame = gpd.GeoDataFrame(frame, geometry=layer.shapes[rows], crs="EPSG:4326")
    titles = {name: column.title for name, column in columns.items()}
    about = replace(about_run(run, query.scenario), columns=titles)
    try:
        body = written(
            form,
            lambda path: write_layer(frame, path, layer=level, about=about, shaded="population"),
        )
    except InputError as error:
        raise Refusal(400, f"{error.cause}. Choose another format.", parameter="f") from None
    name = [run.manifest.name, query.scenario, query.parent, level, year]
    return attachment(body, name, form, MEDIA_TYPES[form])


def formats_of(layer: FeatureLayer) -> dict[str, str]:
    """The formats that a layer can be written in, with their titles."""
    forms = {name: FORMATS[f".{name}"] for name in MEDIA_TYPES}
    return {name: f.title for name, f in forms.items() if layer.bounds or f.kind == "table"}


def about_run(run: Run, scenario: str | None = None, *, mapped: bool = True) -> About:
    """What a file says of itself."""
    own = {"title": run.title, "notice": run.notice, "credits": run.manifest.credits}
    return about_cube(run.cube(scenario).assign_attrs(own), boundaries_of(run) if mapped else None)


def written(suffix: str, write: Callable[[Path], None]) -> bytes:
    """The bytes of a file from a writer that needs a path."""
    with TemporaryDirectory(prefix="popcube-") as folder:
        path = Path(folder) / f"layer.{suffix}"
        write(path)
        return path.read_bytes()


def attachment(body: bytes, words: list[Any], suffix: str, media_type: str) -> Response:
    """A file to save, named by ``words``. Only their letters and digits reach the header."""
    stem = re.sub(r"\W+", "-", " ".join(str(word) for word in words if word)).strip("-")[:150]
    plain = re.sub(r"[^\w-]", "_", stem, flags=re.ASCII)
    header = f"attachment; filename=\"{plain}.{suffix}\"; filename*=UTF-8''{quote(stem)}.{suffix}"
    return Response(body, media_type=media_type, headers={"Content-Disposition": header})
