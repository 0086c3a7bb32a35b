"""A fictional country, generated from a fixed seed: its censuses, its controls and its map."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.interpolate import PchipInterpolator

from popcube.cube.ages import age_groups
from popcube.cube.hierarchy import aggregate
from popcube.cube.record import record
from popcube.cube.schema import make_cube

_DISTRICTS, _REGIONS = 300, 12
_YEARS = np.arange(1950, 2050, 5)
_AGES = np.arange(0, 85, 5) + 2.5
_CENTRE = np.array([-22.0, -18.0])  # open ocean, so that the map covers no real place
_CELL = 0.01  # degrees
_MERGED, _SPLIT = 40, 150  # the district drawn with a neighbour, and the one drawn in two parts


@dataclass(frozen=True)
class _Country:
    cells: np.ndarray
    history: xr.Dataset
    seats: np.ndarray


def censuses() -> xr.Dataset:
    """Three censuses of 300 districts."""
    counted = _country().history.sel(year=[2000, 2010, 2020])
    people = np.random.default_rng(3).poisson(counted["population"].values)
    counted["population"] = counted["population"].copy(data=people)
    return record(counted, steps=["Generated three censuses of a fictional country."])


def national_projection() -> xr.Dataset:
    """The whole country by sex and age, as its generated history goes on."""
    steps = aggregate(_country().history.sel(year=slice(2020, None)), "total")["population"]
    years = np.arange(2020, _YEARS[-1] + 1)
    yearly = PchipInterpolator(steps["year"], steps, axis=-1)(years)
    return make_cube(yearly, area=["total"], age=age_groups(5, 80), year=years)


def polygons() -> Any:
    """A map of another vintage: two districts share a polygon, and one lies in two."""
    import geopandas as gpd

    country = _country()
    shapes = dict(zip(country.history["area"].values, country.cells, strict=True))
    (guest, host), (cut, west), (_, east) = links().to_numpy()
    shapes[host] = shapely.union(shapes[host], shapes.pop(guest))
    whole = shapes.pop(cut)
    half = shapely.box(-180, -90, whole.centroid.x, 90)
    shapes |= {west: whole.intersection(half), east: whole.difference(half)}
    return gpd.GeoDataFrame({"code": list(shapes)}, geometry=list(shapes.values()), crs=4326)


def links() -> pd.DataFrame:
    """The districts that do not have one polygon to themselves."""
    country = _country()
    codes, region = country.history["area"].values, country.history["region"].values
    beside = shapely.touches(country.cells, country.cells[_MERGED]) & (region == region[_MERGED])
    cut = codes[_SPLIT]
    pairs = [(codes[_MERGED], codes[beside][0]), (cut, f"{cut}W"), (cut, f"{cut}E")]
    return pd.DataFrame(pairs, columns=["area", "polygon"])


def surface() -> Any:
    """Where the people live: round each district's seat, and in villages scattered between."""
    import rasterio
    from scipy.ndimage import gaussian_filter

    from popcube.geo.rasters import grid_of
    from popcube.geo.surfaces import RasterSurface

    rng, seats = np.random.default_rng(5), _country().seats
    corners = shapely.total_bounds(_country().cells).round(1).reshape(2, 2)
    (west, south), (east, north) = corners[0] - 0.1, corners[1] + 0.1
    shape = round((north - south) / _CELL), round((east - west) / _CELL)
    towns = np.zeros(shape)
    rows, columns = (np.abs(seats - [west, north]) / _CELL).astype(int).T[::-1]
    towns[rows, columns] = rng.lognormal(5.5, 0.5, len(seats))
    fertile = np.exp(35 * gaussian_filter(rng.normal(size=shape), 9))
    villages = (rng.random(shape) < 0.012 * fertile) * rng.lognormal(2, 0.7, shape)
    weights = (
        gaussian_filter(towns, 1.2) + gaussian_filter(towns, 4) + gaussian_filter(villages, 0.7)
    )
    name, transform = "/vsimem/popcube/demo.tif", rasterio.Affine(_CELL, 0, west, 0, -_CELL, north)
    with rasterio.open(
        name, "w", "GTiff", *shape[::-1], 1, "EPSG:4326", transform, "float32"
    ) as file:
        file.write(weights.round(2), 1)
        return RasterSurface(name, grid_of(file, None, []), "generated for Demoland")


@cache
def _country() -> _Country:
    rng = np.random.default_rng(11)
    land = _coast(rng)
    inside = rng.uniform(-4, 4, (6000, 2)) + _CENTRE
    inside = inside[shapely.contains_xy(land.buffer(-0.08), *inside.T)]
    towns = _spaced(inside, _REGIONS, np.ones(len(inside)))
    pull = np.append(1.0, rng.uniform(0.25, 0.7, _REGIONS - 1))  # the first town is the capital

    def urban(points: np.ndarray) -> np.ndarray:
        return (pull * np.exp(-_distances(points, towns) / 0.55)).max(1)

    seats = _spaced(inside, _DISTRICTS, 1 + 2.2 * urban(inside))
    region = _distances(seats, towns).argmin(1)
    seats, region = seats[np.argsort(region, kind="stable")], np.sort(region)
    cells = shapely.voronoi_polygons(shapely.multipoints(seats), extend_to=land, ordered=True)
    number = np.arange(_DISTRICTS) - np.searchsorted(region, region) + 1
    names = _names(rng, _DISTRICTS + _REGIONS)
    history = make_cube(
        _simulate(rng, urban(seats)),
        area=[f"{r + 1:02}{n:02}" for r, n in zip(region, number, strict=True)],
        name=names[:_DISTRICTS],
        parents={"region": names[_DISTRICTS:][region]},
        level="district",
        age=age_groups(5, 80),
        year=_YEARS,
    )
    return _Country(shapely.intersection(shapely.get_parts(cells), land), history, seats)


def _coast(rng: np.random.Generator) -> Any:
    angle = np.linspace(0, 2 * np.pi, 500, endpoint=False)
    waves = np.arange(2, 40)[:, None]
    ripple = np.sin(waves * angle + rng.uniform(0, 7, waves.shape)) * 0.3 / waves**1.35
    radius = 2.7 * (1 + ripple.sum(0))
    return shapely.Polygon(
        _CENTRE + np.c_[1.15 * radius * np.cos(angle), 0.9 * radius * np.sin(angle)]
    )


def _distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points[:, None] - others, axis=-1)


def _spaced(points: np.ndarray, count: int, crowding: np.ndarray) -> np.ndarray:
    """Points that each lie farthest from those before, and closer where ``crowding`` is high."""
    chosen = [int(_distances(points, _CENTRE[None] + 0.6).argmin())]
    nearest = np.full(len(points), np.inf)
    inland = np.exp(-0.03 * _distances(points, _CENTRE[None])[:, 0] ** 2)
    for _ in range(count - 1):
        nearest = np.minimum(nearest, _distances(points, points[chosen[-1:]])[:, 0])
        chosen.append(int((nearest * crowding * inland).argmax()))
    return points[chosen]


def _names(rng: np.random.Generator, count: int) -> np.ndarray:
    starts = ["Al", "Bren", "Cor", "Dun", "El", "Fal", "Gal", "Hal", "Is", "Jor", "Kes", "Lum"]
    starts += ["Mar", "Nev", "Or", "Pel", "Quil", "Ros", "Sel", "Tam", "Ul", "Ver", "Wen", "Zar"]
    ends = ["ava", "beth", "doro", "emba", "fira", "gund", "holt", "iko", "lune", "mira", "nox"]
    ends += ["osa", "pey", "rith", "sund", "tavi", "uru", "wick"]
    return rng.choice([start + end for start in starts for end in ends], count, replace=False)


def _simulate(rng: np.random.Generator, urban: np.ndarray) -> np.ndarray:
    """Five-year steps with falling fertility and mortality, and young adults moving to town."""
    size = rng.lognormal(7.8, 0.55, len(urban)) * (1 + 2.5 * urban)
    pyramid = np.exp(-0.03 * _AGES - (_AGES / 72) ** 5)
    people = size[:, None, None] * np.tile(pyramid / pyramid.sum() / 2, (2, 1))
    childbearing = np.exp(-(((_AGES - 28) / 9) ** 2)) * ((_AGES > 15) & (_AGES < 50))
    mobility = 0.12 + np.exp(-(((_AGES - 23) / 8) ** 2))
    appeal = 0.5 * urban + rng.normal(0, 0.035, len(urban))
    history = []
    for year in _YEARS:
        history.append(people)
        progress = 1 / (1 + np.exp(-(year - 2008 + 35 * urban[:, None, None]) / 14))
        hazard = 0.04 * np.exp(-_AGES / 2.5) + 0.003 + 0.00007 * np.exp(0.092 * _AGES)
        survivors = people * np.exp(-5 * hazard * (1.3 - 0.8 * progress) * [[1.15], [0.9]])
        tfr = 6.4 - 4.5 * progress[:, 0]
        births = tfr * (people[:, 1] @ childbearing)[:, None] / childbearing.sum()
        infants = births * [0.508, 0.492] * (0.87 + 0.11 * progress[:, 0])
        people = np.concatenate([infants[..., None], survivors[..., :-1]], axis=-1)
        people[..., -1] += survivors[..., -1]
        drawn = appeal + rng.normal(0, 0.03, len(urban))
        moved = people * np.exp(drawn[:, None, None] * mobility * [[1.05], [0.95]])
        people = moved * people.sum(0) / moved.sum(0)
    return np.stack(history, axis=-1)
