"""NetCDF-4, by the CF conventions."""

import io
import json
from typing import Any

import numpy as np
import xarray as xr

from popcube.exports.output import GEOMETRY, Format, Output
from popcube.store.room import is_short_of_room


def write(cube: xr.Dataset, output: Output) -> None:
    """It has no nested attributes, so lists and tables are JSON text."""
    import dask

    if GEOMETRY in cube.coords:
        cube = _with_geometry(cube.drop_vars(GEOMETRY), cube[GEOMETRY].values)
    cube.attrs = _flat(cube.attrs) | {"Conventions": "CF-1.9"}  # the first with 64-bit integers
    for variable in cube.variables.values():
        variable.attrs = _flat(variable.attrs)
    for array in cube.data_vars.variables.values():
        if array.chunks:
            array.encoding = {"zlib": True, "complevel": 2, "chunksizes": array.data.chunksize}
    # HDF5 crashes the process when a write fails, so a file that may not fit is made in memory.
    is_tight = is_short_of_room(output.path.parent, cube.nbytes)
    file: Any = io.BytesIO() if is_tight else output.path
    with dask.config.set(scheduler="synchronous"):  # it also takes one writer at a time
        cube.to_netcdf(file, engine="h5netcdf")
    _as_characters(file)
    if is_tight:
        output.path.write_bytes(file.getbuffer())


def _as_characters(file: Any) -> None:
    """Store text attributes as characters: GDAL reads no others, and h5netcdf writes strings."""
    import h5py

    with h5py.File(file, "r+") as opened:
        for holder in (opened, *opened.values()):
            for name, value in list(holder.attrs.items()):
                if isinstance(value, str) and (text := value.encode()):
                    holder.attrs.create(name, text, dtype=h5py.string_dtype("utf-8", len(text)))


def _flat(attrs: dict[Any, Any]) -> dict[Any, Any]:
    def plain(value: Any) -> bool:
        return isinstance(value, str | int | float | np.generic) and not isinstance(value, bool)

    return {key: value if plain(value) else json.dumps(value) for key, value in attrs.items()}


def _with_geometry(cube: xr.Dataset, shapes: np.ndarray) -> xr.Dataset:
    """The arrays with their polygons, in the form that the CF conventions give (section 7.5)."""
    import shapely

    parts = shapely.get_parts(shapely.orient_polygons(shapes))
    rings, polygon = shapely.get_rings(parts, return_index=True)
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
        name: values.assign_attrs(geometry="polygons", grid_mapping="crs")
        for name, values in cube.data_vars.items()
        if "area" in values.dims
    }
    cube = cube.assign(placed)
    for coord in cube.coords.variables.values():
        if coord.dims == ("area",) and coord.dtype.kind in "OT":  # these become GDAL's fields
            coord.attrs |= {"geometry": "polygons"}
    return cube.assign(
        polygons=((), 0, container),
        crs=((), 0, {"grid_mapping_name": "latitude_longitude", **ellipsoid}),
        node_lon=("node", nodes[:, 0], east),
        node_lat=("node", nodes[:, 1], north),
        node_count=("area", shapely.get_num_coordinates(shapes)),
        part_node_count=("part", shapely.get_num_coordinates(rings)),
        interior_ring=("part", (np.diff(polygon, prepend=-1) == 0).astype(np.int32)),
    )


FORMATS = {".nc": Format("NetCDF", "array", write)}
