"""A layer as a file."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, Literal
from urllib.parse import quote

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from popcube.errors import InputError, sentences
from popcube.exports.about import About, about_cube
from popcube.exports.files import write_layer
from popcube.exports.formats import FORMATS
from popcube.service import lanes, limits
from popcube.service.columns import chosen_years, collection_of, columns_of, rows_of
from popcube.service.layers import FeatureLayer, boundary_facts, layer_of
from popcube.service.queries import CollectionId, visit_of
from popcube.service.refusals import Refusal
from popcube.service.runs import Run
from popcube.service.view_download import InView, view_of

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
_KINDS = {"string": object, "date": object, "integer": "Int64", "number": float}
_ANSWER: Any = {200: {"content": {kind: {} for kind in MEDIA_TYPES.values()}}}


class Download(InView):
    f: Literal["gpkg", "geojson", "zip", "fgb", "pmtiles", "parquet", "xlsx", "csv"] | None = Field(
        None, description="`zip` is a Shapefile. By default `gpkg`, or `csv` without polygons."
    )


@router.get("/collections/{level}/download", response_class=Response, responses=_ANSWER)
def download(
    request: Request, level: CollectionId, query: Annotated[Download, Query()]
) -> Response:
    """The features that `items` gives, in one file."""
    run = visit_of(request).run
    collection = collection_of(run, level)
    layer = layer_of(run, collection.level)
    form = query.f or ("gpkg" if layer.bounds else "csv")
    if form not in formats_of(layer):
        choices = ", ".join(formats_of(layer))
        raise Refusal(400, f"this level has no polygons. Choose from: {choices}.", parameter="f")
    if not query.view and (query.since is not None or query.versus is not None):
        raise Refusal(400, "a comparison is of one quantity. Add view=true.", parameter="view")
    columns, rows = columns_of(run, collection, query), rows_of(run, collection.level, query)
    years = chosen_years(run, collection, query)[: 1 if query.view else None]
    if form == "pmtiles" and len(years) > 1:
        raise Refusal(400, "tiles hold each polygon once. Ask for one year.", parameter="year")
    if len(rows) * len(years) * len(columns) > limits.VALUES:
        reason = f"the file would hold over {limits.VALUES:,} values. Ask for one parent's areas."
        raise Refusal(400, reason, parameter="parent")
    lanes.expect(len(rows) * len(years) * (1e-2 if form == "pmtiles" else 5e-4))
    listed = [columns.listed(rows, year) for year in years]
    frame = pd.DataFrame(
        {
            name: pd.Series([x for each in listed for x in each[name]], dtype=_KINDS[column.kind])
            for name, column in columns.items()
            if name not in ("notice", "caveat")  # each format has its own place for them
        }
    )
    titles, shaded = {name: columns[name].title for name in frame}, "population"
    if query.view:
        own, titles, shaded = view_of(run, collection.level, rows, years[0], query)
        frame = frame.loc[:, :"year"].assign(**own)
    if layer.bounds:
        shapes = shapely.orient_polygons(layer.shapes(rows))
        frame = gpd.GeoDataFrame(frame, geometry=np.tile(shapes, len(years)), crs="EPSG:4326")
    about = replace(about_run(run, query.scenario), columns=titles)
    try:
        body = written(
            form,
            lambda path: write_layer(frame, path, layer=level, about=about, shaded=shaded),
        )
    except InputError as error:
        raise Refusal(400, f"{error.cause}. Choose another format.", parameter="f") from None
    words = [run.manifest.name, query.scenario, query.parent, level, len(years) == 1 and years[0]]
    words += [shaded, query.since or query.versus] if query.view else []
    return attachment(body, words, form, MEDIA_TYPES[form])


def formats_of(layer: FeatureLayer) -> dict[str, str]:
    """The formats that a layer can be written in, with their titles."""
    forms = {name: FORMATS[f".{name}"] for name in MEDIA_TYPES}
    return {name: f.title for name, f in forms.items() if layer.bounds or f.kind == "table"}


def about_run(run: Run, scenario: str | None = None, *, mapped: bool = True) -> About:
    """What a file says of itself."""
    notice = sentences(run.notice, boundary_facts(run).get("note") if mapped else None)
    own = {"title": run.title, "notice": notice, "credits": run.manifest.credits}
    return about_cube(run.cube(scenario).assign_attrs(own))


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
