"""NetCDF-4, by the CF conventions."""

import json
from typing import Any

import numpy as np
import xarray as xr

from popcube.exports.output import GEOMETRY, Format, Output


def write(cube: xr.Dataset, output: Output) -> None:
    """It has no nested attributes, so lists and tables are JSON text."""
    if GEOMETRY in cube.coords:
        cube = _with_geometry(cube.drop_vars(GEOMETRY), cube[GEOMETRY].values)
    cube.attrs = _flat(cube.attrs) | {"Conventions": "CF-1.8"}
    for variable in cube.variables.values():
        variable.attrs = _flat(variable.attrs)
    for array in cube.data_vars.variables.values():
        if array.chunks:
            array.encoding = {"zlib": True, "complevel": 2, "chunksizes": array.data.chunksize}
    writes = cube.to_netcdf(output.path, engine="h5netcdf", compute=False)
    writes.compute(scheduler="synchronous")  # HDF5 takes one writer at a time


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


FORMATS = {".nc": Format("NetCDF", "array", write)}
