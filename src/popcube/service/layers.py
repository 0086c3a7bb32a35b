"""A level's features: its polygons where the run draws it, and otherwise its areas."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from popcube.cube.hierarchy import aggregate, area_labels, levels
from popcube.cube.schema import TOTAL
from popcube.geo.boundaries import Boundaries, load_boundaries
from popcube.geo.join import drawn_levels, on_polygons
from popcube.indicators.formulas import at_level
from popcube.service.refusals import Refusal, one_of, unknown
from popcube.service.runs import Held, Run


@dataclass(frozen=True)
class FeatureLayer:
    """Features without their numbers, which depend on the request."""

    level: str
    labels: pd.DataFrame  # name, parents and other text, indexed by code; None where unknown
    parents: list[str]  # the levels above, lowest first
    includes: list[list[str]]  # the names of the areas merged into each polygon
    shapes: np.ndarray  # multipolygons in longitude and latitude, or None
    tree: shapely.STRtree
    bounds: list[float] | None
    nbytes: int

    @cached_property
    def text(self) -> dict[str, np.ndarray]:
        """Every property that is text, the code first."""
        columns = {"area": self.labels.index, **dict(self.labels.items())}
        if any(self.includes):
            columns["includes"] = ["; ".join(names) or None for names in self.includes]
        return {name: np.asarray(values, dtype=object) for name, values in columns.items()}


def layer_of(run: Run, level: str) -> FeatureLayer:
    one_of("level", level, run.levels, 404)
    return run.keep(_layer, level)


def cube_of(run: Run, scenario: str, level: str) -> xr.Dataset:
    """The cube whose areas are a layer's features, except for polygons that hold no one."""
    return run.keep(_cube, scenario, level).cube


def boundaries_of(run: Run, level: str = TOTAL) -> Boundaries | None:
    """The run's boundaries, if they can draw ``level``."""
    if not run.is_mapped:
        return None
    boundaries = run.keep(_Loaded).boundaries
    return boundaries if level in (*drawn_levels(run.cube(), boundaries), TOTAL) else None


def position_of(layer: FeatureLayer, code: str, name: str, status: int) -> int:
    """Where a feature is in its layer; ``name`` is the parameter that gave its code."""
    if code not in layer.labels.index:
        raise unknown(name, code, layer.labels.index, status)
    return int(layer.labels.index.get_indexer([code])[0])


def within_parent(labels: pd.DataFrame, parents: list[str], parent: str) -> np.ndarray:
    """Which areas lie in a parent, given by code or name; the lowest level that has it counts."""
    columns = [name for level in parents for name in (level, f"{level}_name") if name in labels]
    for column in columns:
        inside = (labels[column] == parent).to_numpy()
        if inside.any():
            return inside
    known = pd.unique(labels[columns].to_numpy().ravel("F"))
    if not len(known):
        raise Refusal(400, "this level has no level above it. Leave it out.", parameter="parent")
    raise unknown("parent", parent, [label for label in known if label is not None])


def level_title(level: str) -> str:
    return "All areas" if level == TOTAL else level.replace("_", " ").capitalize()


class _Loaded:
    def __init__(self, run: Run) -> None:
        self.boundaries = load_boundaries(run.inside("boundaries"))
        self.nbytes = _bytes(self.boundaries.polygons.geometry.to_numpy())


def _bytes(shapes: np.ndarray) -> int:
    return 32 * int(shapely.get_num_coordinates(shapes).sum()) + 1000 * len(shapes)


def _cube(run: Run, scenario: str, level: str) -> Held:
    # Draws are needed for intervals only, which come from the run's own cube.
    cube = run.cube(scenario).drop_dims("draw", errors="ignore")
    cube = cube.drop_vars(["population_lower", "population_upper"], errors="ignore")
    boundaries = boundaries_of(run, level)
    if boundaries is None:
        return Held(at_level(cube, level))
    return Held(on_polygons(cube, boundaries, level=level)[0])


def _layer(run: Run, level: str) -> FeatureLayer:
    bare = run.cube().drop_vars(list(run.cube().data_vars))
    areas = aggregate(bare, level)
    boundaries = boundaries_of(run, level)
    if boundaries is None:
        labels = area_labels(areas)
        shapes = np.full(len(labels), None, dtype=object)
    else:
        polygons = on_polygons(bare, boundaries, level=level)[1]
        labels = pd.DataFrame(polygons.drop(columns="geometry"))
        shapes = _multipolygons(polygons.geometry.to_numpy())
    merged = _merged(areas, boundaries) if boundaries and boundaries.level == level else {}
    drawn = shapes[~shapely.is_missing(shapes)]
    return FeatureLayer(
        level=level,
        labels=labels.astype(object).where(labels.notna(), None),
        parents=levels(areas)[1:],
        includes=[merged.get(code, []) for code in labels.index],
        shapes=shapes,
        tree=shapely.STRtree(shapes),
        bounds=shapely.total_bounds(drawn).tolist() if len(drawn) else None,
        nbytes=_bytes(shapes),
    )


def _multipolygons(shapes: np.ndarray) -> np.ndarray:
    """One geometry type for clients, with rings wound as GeoJSON asks."""
    parts, index = shapely.get_parts(shapes, return_index=True)
    kept = ~shapely.is_empty(parts)
    out = np.full(len(shapes), None, dtype=object)
    if kept.any():
        shapely.multipolygons(parts[kept], indices=index[kept], out=out)
    return shapely.orient_polygons(out)


def _merged(areas: xr.Dataset, boundaries: Boundaries) -> dict[str, list[str]]:
    links = boundaries.links
    guests = links[links["polygon"].duplicated(keep=False) & (links["area"] != links["polygon"])]
    names = guests["area"].map(area_labels(areas)["name"])
    return names.groupby(guests["polygon"]).agg(list).to_dict()
