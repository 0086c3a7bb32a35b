"""The whole job: read two stores, project, fit, round and write."""

import json
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path
from unittest import mock

import numpy as np
import zarr
from dask.system import CPU_COUNT

import popcube
from bulk import cases, plain
from bulk.measure import (
    Settings,
    Timing,
    best,
    heading,
    in_new_process,
    megabytes,
    peak_gb,
    require,
    row,
    verdict,
)
from popcube.store import layout
from popcube.store.metadata import CHECKSUM
from popcube.store.scheduler import scheduler

# Generated areas run away, which says nothing of speed.
warnings.simplefilter("ignore", popcube.PopcubeWarning)

METHODS = tuple(plain.METHODS)
WARM_UP = (2000, 100)  # areas and areas to a parent: just enough to load the compiled kernels


def against_floor(settings: Settings) -> None:
    heading(f"The whole job, {cases.described(settings.areas, settings.per_parent)}, after imports")
    for method in settings.methods:
        job, peak, out = _measured(settings, settings.areas, method)
        floor, saving = in_new_process(_floors, out, settings.repeats)
        ratio = job.wall / floor.wall
        row(method, job, f"peak {peak:.2f} GB", f"store {megabytes(out):.0f} MB")
        row(
            "  the floor: zarr writes the finished array",
            floor,
            f"job {ratio:.2f} times",
            verdict(ratio <= 2, "2 or less"),
        )
        row(
            "  save_cube writes the finished cube",
            saving,
            f"job {job.wall / saving.wall:.2f} times",
        )


def scaling(settings: Settings) -> None:
    heading("Ten times the areas")
    sizes = (settings.areas // 10, settings.areas, settings.areas * 10)
    for method in settings.methods:
        times = []
        for areas in sizes:
            job, peak, out = _measured(settings, areas, method)
            times.append(job.wall)
            figures = [job, f"store {megabytes(out):,.0f} MB", f"peak {peak:.2f} GB"]
            if areas == 1_000_000:
                figures.append(verdict(peak < 3, "under 3 GB"))
            row(f"{method}, {areas:,} areas", *figures)
        ratios = [after / before for before, after in pairwise(times)]
        steps = " and ".join(f"{ratio:.1f}" for ratio in ratios)
        row("  each step takes", f"{steps} times as long", verdict(max(ratios) <= 12, "12 or less"))


def identical(settings: Settings) -> None:
    heading(
        f"Checksums of every stored chunk, {cases.described(settings.areas, settings.per_parent)}"
    )
    case = cases.stored(settings.folder, settings.areas, settings.per_parent)
    out = settings.folder / "out.zarr"
    for method in settings.methods:
        found = set()
        for where, areas in (
            ("threads:1", 4096),
            ("threads:2", 700),
            ("threads:5", 10_000),
            ("local:2", 4096),
            ("local:3", 1500),
        ):
            with scheduler(where), mock.patch.object(layout, "area_chunk", return_value=areas):
                timing = best(partial(_project, case, method, out), 1)
            checksum = json.loads((out / "zarr.json").read_bytes())["attributes"][CHECKSUM]
            found.add(checksum)
            row(f"{method}, {where}, {areas:,} a task", checksum, f"{timing.wall:.2f} s")
        check(case, method, out, settings.per_parent)
        row("  different results", len(found), verdict(len(found) == 1, "1"))


def check(case: cases.Case, method: str, out: Path, per_parent: int) -> None:
    """Every control is met, and the first and last parents match plain NumPy to within rounding."""
    result, census, controls = map(popcube.open_cube, (out, *case))
    launch = cases.CENSUSES[1]
    sums = popcube.aggregate(result, "parent")["population"].sel(year=cases.YEARS)
    wanted = controls["population"].values
    require((sums.values == wanted).all(), "areas sum to their controls")
    launches = [cube["population"].sel(year=launch).values for cube in (result, census)]
    require(np.array_equal(*launches), "the launch year is the census")
    for parent in {0, len(wanted) - 1}:
        areas = slice(parent * per_parent, (parent + 1) * per_parent)
        counts = census["population"][areas].values
        for year in (2021, 2030, 2037, 2050):
            control = wanted[parent, ..., cases.YEARS.index(year)]
            expected = plain.METHODS[method](counts, control, (year - launch) / 10)
            moved = np.abs(result["population"][areas].sel(year=year).values - expected).max()
            require(moved < 1.001, f"{method} is within a person of plain NumPy ({moved:.3f})")


def _project(case: cases.Case, method: str, out: Path) -> None:
    popcube.project(case.census, method=method, years=cases.YEARS, controls=case.controls, out=out)


def _measured(settings: Settings, areas: int, method: str) -> tuple[Timing, float, Path]:
    case = cases.stored(settings.folder, areas, settings.per_parent)
    small, out = cases.stored(settings.folder, *WARM_UP), settings.folder / "out.zarr"
    timing, peak = in_new_process(_job, small, case, method, out, settings.repeats)
    check(case, method, out, settings.per_parent)
    return timing, peak, out


def _job(small: cases.Case, case: cases.Case, method: str, out: Path, repeats: int):
    _project(small, method, out)
    timing = best(partial(_project, case, method, out), repeats, partial(shutil.rmtree, out))
    return timing, peak_gb()


def _floors(out: Path, repeats: int) -> tuple[Timing, Timing]:
    """From memory, with the same codec and chunks. Only save_cube adds labels and a flush."""
    cube = popcube.open_cube(out).compute()
    values, copy = cube["population"].values, out.with_name("floor.zarr")

    def clear() -> None:
        shutil.rmtree(copy, ignore_errors=True)

    def empty_array() -> zarr.Array:
        copy.mkdir()
        shutil.copy(out / "population/zarr.json", copy)
        return zarr.open_array(copy, mode="r+")

    def at_once() -> None:
        empty_array()[...] = values

    def in_threads() -> None:
        array = empty_array()
        step = (array.shards or array.chunks)[0]
        parts = [slice(start, start + step) for start in range(0, len(values), step)]
        with ThreadPoolExecutor(CPU_COUNT) as pool:
            list(pool.map(lambda part: array.__setitem__(part, values[part]), parts))

    floor = min(best(way, repeats, clear) for way in (at_once, in_threads))
    require(np.array_equal(zarr.open_array(copy)[-1], values[-1]), "the floor wrote the array")
    saving = best(partial(popcube.save_cube, cube, copy), repeats, clear)
    clear()
    return floor, saving
