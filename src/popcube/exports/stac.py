"""A run's STAC record: an Item with the datacube extension."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import shapely
import xarray as xr

from popcube.cube.hierarchy import levels
from popcube.exports.about import About

_DATACUBE = "https://stac-extensions.github.io/datacube/v2.3.0/schema.json"
MEDIA_TYPES = {
    "zarr": "application/vnd.zarr; version=3",
    "gpkg": "application/geopackage+sqlite3",
    "csv": "text/csv",
    "html": "text/html",
    "qgs": "application/x-qgis-project",
}


def run_files(folder: Path, stores: Mapping[str, str], levels: list[str]) -> dict[str, str]:
    """The titles of a run's files, by their paths. ``stores`` has each scenario's cube."""
    titles = {path: f"Scenario {name}" for name, path in stores.items()} | {"cube.zarr": "The cube"}
    chosen = {
        **{f"tables/{level}.csv": f"A row for each {level} and year" for level in levels},
        "layers.gpkg": "A layer for each level",
        **{f"slim/{level}.csv": f"The main figures of each {level}" for level in levels},
        "slim/layers.gpkg": "The main figures of each level, and its dated layer",
        "map.qgs": "The QGIS project",
    }
    titles |= {path: title for path, title in chosen.items() if (folder / path).exists()}
    return titles | {"report.html": "The report"}


def stac_item(
    name: str, cube: xr.Dataset, about: About, files: Mapping[str, str], box: list[float] | None
) -> dict[str, Any]:
    """The record of a run. ``files`` maps relative paths to titles; ``box`` bounds the polygons."""
    dates = [f"{date}T00:00:00Z" for date in cube["date"].values.astype("datetime64[D]")]
    described = f"{cube.sizes['area']:,} areas; levels: {', '.join(levels(cube))}"
    area: dict[str, Any] = {"description": described}
    if box:
        area |= {"type": "geometry", "axes": ["x", "y"], "bbox": box, "reference_system": 4326}
        area |= {"geometry_types": ["MultiPolygon"]}
    dimensions: dict[str, Any] = {
        "area": area if box else area | _positions(cube, "area"),
        "sex": {"type": "other", "values": cube["sex"].values.tolist()},
        "age": {"type": "other", "values": cube["age"].values.tolist(), "unit": "years"},
        "year": {"type": "temporal", "extent": [dates[0], dates[-1]], "values": dates},
    }
    dimensions |= {str(dim): _positions(cube, dim) for dim in cube.dims if dim not in dimensions}
    properties = {
        "title": about.title,
        "description": about.text.strip() or about.title,
        **({"popcube:caveat": about.caveat} if about.caveat else {}),
        "datetime": None,
        "start_datetime": dates[0],
        "end_datetime": dates[-1],
        "created": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "cube:dimensions": dimensions,
        "cube:variables": {str(key): _variable(array) for key, array in cube.data_vars.items()},
    }
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "stac_extensions": [_DATACUBE],
        "id": name,
        "geometry": shapely.geometry.mapping(shapely.box(*box)) if box else None,
        **({"bbox": box} if box else {}),
        "properties": properties,
        "links": [],
        "assets": {path: _asset(path, title) for path, title in files.items()},
    }


def _positions(cube: xr.Dataset, dim: Any) -> dict[str, Any]:
    return {"type": "other", "extent": [0, cube.sizes[dim] - 1], "step": 1}


def _variable(array: xr.DataArray) -> dict[str, Any]:
    said = {"description": array.attrs.get("long_name"), "unit": array.attrs.get("units")}
    known = {key: str(value) for key, value in said.items() if value}
    return {"type": "data", "dimensions": list(array.dims), **known}


def _asset(path: str, title: str) -> dict[str, Any]:
    suffix = path.rpartition(".")[2]
    role = "overview" if suffix in ("html", "qgs") else "data"
    return {"href": f"./{path}", "title": title, "type": MEDIA_TYPES[suffix], "roles": [role]}
