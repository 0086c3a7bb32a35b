"""Generated inputs: two censuses of small areas, and their parents' controls by sex and age."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.ages import age_groups
from popcube.cube.schema import make_cube
from popcube.kernels.groups import sum_by
from popcube.store.cubes import save_cube

AGES = age_groups(5, 85)
CENSUSES = (2010, 2020)
YEARS = list(range(2021, 2051))  # with the launch, 31


class Case(NamedTuple):
    census: Path
    controls: Path


def generate(
    areas: int, per_parent: int, years: list[int] = YEARS
) -> tuple[xr.Dataset, xr.Dataset]:
    """Areas of about 2,000 people that differ in size, age and growth; the oldest may be none."""
    rng = np.random.default_rng(0)
    age = np.arange(len(AGES))
    counts = np.empty((areas, 2, len(AGES), 2), np.int32)
    for part in np.array_split(counts, -(-areas // 50_000)):
        shape = (len(part), 1, 1)
        pyramid = np.exp(-rng.uniform(0.02, 0.2, shape) * age - (age / 15) ** 4)
        pyramid = pyramid * rng.lognormal(0, 0.15, part.shape[:3])
        mean = rng.lognormal(7.3, 0.7, shape) * pyramid / pyramid.sum((1, 2), keepdims=True)
        part[..., 0] = rng.poisson(mean)
        part[..., 1] = rng.poisson(mean * np.exp(10 * rng.normal(0.015, 0.012, shape)))
    parent = np.arange(areas) // per_parent
    codes = np.array([f"P{i:05}" for i in range(parent[-1] + 1)], dtype=object)
    census = make_cube(
        counts,
        area=[f"{i:09}" for i in range(areas)],
        name=[f"Area {i}" for i in range(areas)],
        parents={"parent": codes[parent]},
        age=AGES,
        year=CENSUSES,
    )
    # Parents grow at their own rates, and grow older.
    rate = rng.normal(0.005, 0.005, (len(codes), 1, 1, 1)) + 0.0015 * age[:, None]
    launch = sum_by(counts[..., 1:], parent, len(codes))
    totals = np.rint(launch * np.exp(rate * (np.array(years) - CENSUSES[1]))).astype(np.int64)
    return census, make_cube(totals, area=codes, age=AGES, year=years, level="parent")


def stored(folder: Path, areas: int, per_parent: int) -> Case:
    """The inputs as stores, made once."""
    case = Case(*(folder / f"{name}-{areas}-{per_parent}.zarr" for name in Case._fields))
    if not case.controls.exists():
        for cube, path in zip(generate(areas, per_parent), case, strict=True):
            save_cube(cube, path)
    return case


def described(areas: int, per_parent: int) -> str:
    cells = areas * 2 * len(AGES) * (len(YEARS) + 1)
    return (
        f"{areas:,} areas in {-(-areas // per_parent):,} parents, {cells / 1e6:,.1f} million cells"
    )
