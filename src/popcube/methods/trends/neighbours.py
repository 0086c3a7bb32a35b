"""Which areas border which, from a table of pairs or from polygons."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.matching import find_areas, positions_in
from popcube.cube.record import Notes
from popcube.errors import InputError, in_file, listing
from popcube.plain_words import Explained

_POLYGONS = (".geojson", ".json", ".gpkg", ".shp", ".fgb")


def neighbourhoods(source: Path | pd.DataFrame, cube: xr.Dataset, notes: Notes) -> Any:
    """A sparse (area, area) matrix: 1 for an area itself and for each of its neighbours."""
    from scipy import sparse

    with in_file(source):
        if isinstance(source, Path) and source.suffix.lower() in _POLYGONS:
            left, right = _touching(source, cube)
        else:
            left, right = _listed(source, cube)
    areas = cube["area"].values
    own = np.arange(len(areas))
    rows, columns = np.concatenate([left, right, own]), np.concatenate([right, left, own])
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns))).sign()
    if (alone := matrix.sum(axis=1) == 1).any():
        text = f"{listing(cube['name'].values[alone])} has no neighbour, and keeps its ratios."
        notes.warnings.append(Explained(text, weight="technical"))
    return matrix


def _listed(table: Path | pd.DataFrame, cube: xr.Dataset) -> np.ndarray:
    from popcube.tables import read_frame

    pairs = read_frame(table, required=("area", "neighbour"))[["area", "neighbour"]].to_numpy().T
    return find_areas(cube, pairs.ravel(), "area").positions.reshape(pairs.shape)


def _touching(path: Path, cube: xr.Dataset) -> np.ndarray:
    import geopandas as gpd
    from pyogrio.errors import DataSourceError

    try:
        features = gpd.read_file(path)
    except DataSourceError:
        raise InputError("no polygons can be read from it", fix="Check the file") from None
    columns = features.drop(columns="geometry").astype(str)
    areas = cube["area"].values
    found = (positions_in(columns[name], areas) for name in columns)
    rows = max(found, key=lambda rows: len(np.unique(rows[rows >= 0])), default=np.array([-1]))
    if len(np.unique(rows[rows >= 0])) < len(areas) / 2:
        raise InputError(
            f"no column holds the cube's area codes, such as {areas[0]}",
            fix="Add such a column, or give a table of `area, neighbour`",
        )
    shapes = features.geometry[rows >= 0].make_valid()
    return rows[rows >= 0][shapes.sindex.query(shapes, predicate="intersects")]
