"""Planned additions: people whom new housing brings to an area, on top of its trend."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from popcube.errors import in_file
from popcube.methods.local.rows import Rows, areas_in, cells_named, read_rows
from popcube.tables import refuse_rows

_WHAT = "additions"
_NUMBERS = ["year", "until", "population", "dwellings", "household_size"]


@dataclass(frozen=True)
class Additions:
    """The people who have been added by each year of a projection."""

    areas: np.ndarray  # positions in the cube, rising
    people: np.ndarray  # (area, year, cell)


def read_additions(given: Rows, projected: xr.Dataset, launch: int) -> Additions:
    """Read rows of ``area``, ``year``, and ``population`` or ``dwellings`` and ``household_size``.

    They arrive in ``year``, or in equal parts from then to ``until``. Within any ``sex`` and
    ``age`` named, they have the launch pattern of the area ``profile``, or else of their own.
    """
    rows = read_rows(given, _WHAT, ["area", "sex", "age", "profile"], _NUMBERS)
    housed = rows["dwellings"] * rows["household_size"]
    with in_file(given, _WHAT):
        for bad, cause, fix in (
            (
                rows["population"].isna() == housed.isna(),
                "the number of people is missing, or is given twice",
                "Give either population, or dwellings and household_size",
            ),
            (
                ~(rows["year"] > launch),
                "the year is missing, or is not after the census",
                f"Give the year in which they arrive, from {launch + 1} on",
            ),
            (rows["until"] < rows["year"], "until is before year", "Swap them"),
        ):
            refuse_rows(rows, "", bad, cause, fix)
        areas, row = np.unique(areas_in(rows, projected), return_inverse=True)
        like = rows.assign(area=rows["profile"].where(rows["profile"] != "", rows["area"]))
        census = projected["population"].sel(year=launch).variable
        named = {
            key: cells_named(*key, projected)
            for key in set(zip(rows["sex"], rows["age"], strict=True))
        }
        weights = _profiles(census, areas_in(like, projected))
    weights *= np.array([named[key] for key in zip(rows["sex"], rows["age"], strict=True)])
    cells = (weights / weights.sum((1, 2), keepdims=True)).reshape(len(rows), -1)
    first, last = (
        year.to_numpy()[:, None] for year in (rows["year"], rows["until"].fillna(rows["year"]))
    )
    arrived = ((projected["year"].values - first + 1) / (last - first + 1)).clip(0, 1)
    arrived *= rows["population"].fillna(housed).to_numpy()[:, None]
    people = np.zeros((len(areas), arrived.shape[1], cells.shape[1]))
    np.add.at(people, row, arrived[..., None] * cells[:, None])
    return Additions(areas, people)


def _profiles(census: xr.Variable, areas: np.ndarray) -> np.ndarray:
    """Areas' people by (sex, age). A trace of the country's serves where an area has nobody."""
    people = census[areas].values.astype(np.float64)
    if people.all():
        return people
    country = census.sum("area").values + 1e-9
    return people + 1e-6 * country / country.sum()
