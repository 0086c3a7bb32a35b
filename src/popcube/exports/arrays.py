"""Write a view as arrays: NetCDF, or Zarr v2 for the clients that read no later Zarr."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from popcube.exports.about import About
from popcube.exports.columns import indicator_name
from popcube.exports.views import Choice, View, sliced
from popcube.indicators.formulas import indicator_set
from popcube.store.replace import check_place, local_path, not_ours, replacing_file
from popcube.store.swap import swap_in, writing_beside

_CHUNK_CELLS = 1 << 20


def as_arrays(view: View, choice: Choice, about: About) -> xr.Dataset:
    """The chosen part of the cube, with the indicators and the total's bounds as variables."""
    cube = sliced(view.cube, choice)
    added: dict[str, xr.DataArray] = {
        indicator_name(name): values
        for name, values in indicator_set(view.cube, choice.indicators, norms=choice.norms).items()
    }
    if view.bounds is not None:
        for side in ("lower", "upper"):
            title = f"{side} bound of the area's total: {view.bounds.attrs.get('label', '')}"
            added[f"total_{side}"] = view.bounds[side].copy(deep=False)
            added[f"total_{side}"].attrs = {"long_name": title, "units": "persons"}
    for name, values in added.items():
        if name not in cube.variables:
            aligned = values.reindex(area=cube["area"].values, year=cube["year"].values)
            cube = cube.assign({name: aligned.variable})
    said = {
        "title": about.title,
        "notice": about.notice,
        "caveat": about.caveat,
        "comment": about.text,
    }
    return cube.assign_attrs({key: text for key, text in said.items() if text})


def with_geometry(cube: xr.Dataset, view: View) -> xr.Dataset:
    """The arrays with their polygons, in the form that the CF conventions give (section 7.5)."""
    import shapely

    assert view.shapes is not None
    shapes = view.shapes[view.labels.index.get_indexer(cube["area"].values)]
    rings, polygon = shapely.get_rings(
        shapely.get_parts(shapely.orient_polygons(shapes)), return_index=True
    )
    nodes = shapely.get_coordinates(rings)
    container = {
        "geometry_type": "polygon",
        "node_coordinates": "node_lon node_lat",
        "node_count": "node_count",
        "part_node_count": "part_node_count",
        "interior_ring": "interior_ring",
        "grid_mapping": "crs",
    }
    ellipsoid = {"semi_major_axis": 6378137.0, "inverse_flattening": 298.257223563}
    east = {"standard_name": "longitude", "units": "degrees_east", "axis": "X"}
    north = {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"}
    placed = {
        name: values.assign_attrs(geometry="polygons")
        for name, values in cube.data_vars.items()
        if "area" in values.dims
    }
    return cube.assign(placed).assign(
        polygons=((), 0, container),
        crs=((), 0, {"grid_mapping_name": "latitude_longitude", **ellipsoid}),
        node_lon=("node", nodes[:, 0], east),
        node_lat=("node", nodes[:, 1], north),
        node_count=("area", shapely.get_num_coordinates(shapes)),
        part_node_count=("part", shapely.get_num_coordinates(rings)),
        interior_ring=("part", (np.diff(polygon, prepend=-1) == 0).astype(np.int32)),
    )


def _chunked(cube: xr.Dataset) -> xr.Dataset:
    """Even chunks of areas, so that a cube of any size is written a part at a time."""
    step = max(_CHUNK_CELLS * cube.sizes["area"] // cube["population"].size, 1)
    sizes = {dim: step if dim == "area" else -1 for dim in cube.dims}
    variables = {
        name: array.variable.chunk({dim: sizes[dim] for dim in array.dims})
        for name, array in cube.data_vars.items()
    }
    labels = {name: coord.variable.compute() for name, coord in cube.coords.items()}
    return xr.Dataset(variables, labels, dict(cube.attrs)).drop_encoding()


def _date_encoding() -> dict[str, Any]:
    return {"units": "days since 1970-01-01", "dtype": "int32"}


def write_netcdf(cube: xr.Dataset, path: str | Path) -> None:
    """NetCDF-4. It has no nested attributes, so lists and tables are JSON text."""
    cube = _chunked(cube)
    cube.attrs = _flat(cube.attrs) | {"Conventions": "CF-1.8"}
    for variable in cube.variables.values():
        variable.attrs = _flat(variable.attrs)
    encoding: dict[Any, Any] = {
        name: {"zlib": True, "complevel": 2, "chunksizes": array.data.chunksize}
        for name, array in cube.data_vars.items()
        if array.ndim
    }
    with replacing_file(path) as aside:
        writes = cube.to_netcdf(
            aside, engine="h5netcdf", encoding=encoding | {"date": _date_encoding()}, compute=False
        )
        writes.compute(scheduler="synchronous")  # HDF5 takes one writer at a time


def _flat(attrs: dict[Any, Any]) -> dict[Any, Any]:
    def plain(value: Any) -> bool:
        return isinstance(value, str | int | float | np.generic) and not isinstance(value, bool)

    return {key: value if plain(value) else json.dumps(value) for key, value in attrs.items()}


def write_zarr2(cube: xr.Dataset, path: str | Path) -> None:
    """Zarr v2 with zlib and fixed-width labels, for GDAL. Only an earlier export is replaced."""
    from numcodecs import Zlib

    cube = _chunked(cube)
    texts = {
        n: (c.dims, c.values.astype(str)) for n, c in cube.coords.items() if c.dtype.kind in "OT"
    }
    cube = cube.assign_coords(texts)
    encoding: dict[Any, Any] = {name: {"compressors": [Zlib(2)]} for name in cube.variables}
    encoding["date"] |= _date_encoding()
    folder = local_path(path)
    _check_zarr2(folder)
    with writing_beside(folder) as aside:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            cube.to_zarr(aside, zarr_format=2, consolidated=True, encoding=encoding)
        _check_zarr2(folder)
        swap_in(aside, folder)


def _check_zarr2(folder: Path) -> None:
    check_place(folder)
    if not folder.exists() or not any(folder.iterdir()):
        return
    described = folder / ".zattrs"
    if not (described.is_file() and b'"popcube_format"' in described.read_bytes()):
        raise not_ours(folder, "it is not an earlier Zarr v2 export")
    for entry in folder.iterdir():
        if not entry.name.startswith(".") and not (entry / ".zarray").is_file():
            raise not_ours(folder, f"it holds {entry.name}, which is no part of an export")
