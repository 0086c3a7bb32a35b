"""Give a cube that is in no run the few files that the service reads."""

import json
import uuid
from dataclasses import replace
from pathlib import Path

import xarray as xr

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.schema import FORMAT
from popcube.exports.about import about_cube
from popcube.geo.boundaries import Boundaries, save_boundaries
from popcube.plain_words import for_storing
from popcube.service.runs import MANIFEST
from popcube.store.cubes import save_cube


def write_as_run(cube: xr.Dataset, boundaries: Boundaries | None, folder: Path) -> None:
    """Fill an empty folder. The polygons of areas that the cube lacks are left out."""
    save_cube(cube, folder / "cube.zarr")
    if boundaries is not None and boundaries.level in levels(cube):
        links, polygons = boundaries.links, boundaries.polygons
        kept = links["area"].isin(grouping(cube, boundaries.level).labels)
        gone = polygons.index.isin(links["polygon"]) & ~polygons.index.isin(links["polygon"][kept])
        own = replace(boundaries, links=links[kept], polygons=polygons[~gone], dissolved={})
        save_boundaries(own, folder / "boundaries")
    manifest = {
        "popcube_format": FORMAT,
        "id": uuid.uuid4().hex,
        "name": "cube",
        "title": about_cube(cube).title,
        "notice": cube.attrs.get("notice"),
        "levels": levels(cube),
        "years": cube["year"].values.tolist(),
        "scenarios": [{"name": "main", "cube": "cube.zarr"}],
        **{kind: list(cube.attrs.get(kind, [])) for kind in ("warnings", "credits")},
    }
    (folder / MANIFEST).write_text(json.dumps(for_storing(manifest)), encoding="utf-8")
