"""Find the areas in which a population surface is missing, or disagrees with the census."""

import geopandas as gpd
import numpy as np
import pandas as pd

from popcube.errors import InputError
from popcube.geo.files import option_named
from popcube.geo.messages import naming
from popcube.geo.surfaces import Surface

_WILD = 10  # times; how far an area's count may be from the surface's without a warning


def checked_on(
    surface: Surface, polygons: gpd.GeoDataFrame, people: pd.Series | None = None
) -> list[str]:
    """``surface_faults``, and the polygons whose ``people`` are far from the surface's.

    A surface that has no weight in any of the polygons is refused.
    """
    weights = surface.weights(polygons.geometry.to_numpy())
    if not weights.any():
        raise InputError(
            "the surface has no weight in any of the areas",
            fix="Check that it covers this country, and that it names the right coordinate system; "
            f"if not, name it with {option_named('surface_crs')}",
        )
    faults = surface_faults(surface, polygons, weights)
    if people is None:
        return faults
    return faults + _disagreeing(polygons["name"], people[polygons.index].to_numpy(), weights)


def surface_faults(surface: Surface, polygons: gpd.GeoDataFrame, weights: np.ndarray) -> list[str]:
    """Warnings of the areas whose people the surface cannot place, given the weight in each."""
    faults = {
        "The surface has no weight in these areas, so their people are spread evenly": (
            (weights == 0) & polygons.geometry.notna().to_numpy()
        ),
        "These areas reach beyond the surface's edge, and all their people are placed inside it": (
            (weights > 0) & (surface.beyond(polygons.geometry.to_numpy()) > 0.02)
        ),
    }
    names = polygons["name"]
    return [said for text, at in faults.items() for said in naming(text, names[at], "background")]


def _disagreeing(names: pd.Series, people: np.ndarray, weights: np.ndarray) -> list[str]:
    known = (people > 0) & (weights > 0)
    if known.sum() < 2:
        return []
    names, people, weights = names[known], people[known], weights[known]
    expected = weights * np.exp(np.median(np.log(people / weights)))
    times = np.maximum(people / expected, expected / people)
    # Parks and forests hold few people by either count, and differ widely by chance.
    wild = np.flatnonzero((times >= _WILD) & (np.abs(people - expected) > np.median(people) / 2))
    wild = wild[np.argsort(-times[wild], kind="stable")]
    details = [
        f" ({times[at]:,.0f} times as {'many' if people[at] > expected[at] else 'few'})"
        for at in wild
    ]
    return naming(
        "These areas have far more or fewer people than the surface puts in their polygons, so "
        "the polygons may be wrongly named or drawn",
        names.iloc[wild],
        details=details,
    )
