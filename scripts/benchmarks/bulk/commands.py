"""The jobs that users run, from the command line and with start-up included."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import psutil

from bulk import cases, country
from bulk.just_writing import just_writing
from bulk.measure import (
    Settings,
    heading,
    in_new_process,
    megabytes,
    require,
    row,
    verdict,
    with_bytecode,
)
from popcube.store.cubes import open_cube, save_cube
from popcube.store.metadata import CHECKSUM


class Cost(NamedTuple):
    wall: float
    cpu: float
    gigabytes: float  # the peak of all the command's processes together

    def __str__(self) -> str:
        return f"{self.wall:6.1f} s  (CPU {self.cpu:5.1f} s)  peak {self.gigabytes:.2f} GB"


def against_writing(settings: Settings) -> None:
    heading(f"popcube run, {_described(settings.areas)}")
    _warm_up(settings)
    out = settings.folder / "run"
    costs, rounds = [], []
    for _ in range(settings.repeats):  # in turn, as a shared machine's speed drifts
        costs.append(_run(replace(settings, repeats=1), settings.areas, slim=False))
        rounds.append(in_new_process(just_writing, out, settings.folder / "copy"))
    cost, floors = min(costs), {name: min(each[name] for each in rounds) for name in rounds[0]}
    row("the run", cost, f"{megabytes(out):,.0f} MB", verdict(cost.gigabytes < 1.5, "under 1.5 GB"))
    for name, timing in floors.items():
        row(f"  just writing {name}", timing)
    ratio = cost.wall / sum(timing.wall for timing in floors.values())
    row("  the run takes", f"{ratio:.2f} times as long", verdict(ratio <= 1.15, "1.15 or less"))


def against_other_source(settings: Settings) -> None:
    heading(f"popcube run with the slim outputs, {_described(settings.areas)}")
    if settings.against is None:
        row("give --against with the folder src of another version")
        return
    out, own = settings.folder / "run", with_bytecode(settings.folder)
    environments = {"this": own, "the other": own | {"PYTHONPATH": str(settings.against)}}
    costs: dict[str, list[Cost]] = {name: [] for name in environments}
    for areas in (_WARM_UP_AREAS, *[settings.areas] * settings.repeats):
        for name, environment in environments.items():
            shutil.rmtree(out, ignore_errors=True)
            cost = _command(environment, "run", _country(settings, areas).slim, "--out", out)
            costs[name].append(cost)
    this, other = (min(each[1:]) for each in costs.values())
    row("the other version", other)
    ratio = this.wall / other.wall
    row("this one", this, f"{ratio:.2f} times", verdict(ratio <= 0.6, "0.6 or less"))


def with_rates(settings: Settings) -> None:
    heading(f"popcube run with five indicators from rates, {_described(settings.areas)}")
    _warm_up(settings)
    files, out = _country(settings, settings.areas), settings.folder / "run"
    rows = ["name,sex,age,rate,count", f"households,,,,{500 * settings.areas}"]
    for name, sex, (step, age) in product(_RATES, ("male", "female"), enumerate(cases.AGES)):
        rows.append(f"{name},{sex},{age},{0.1 + step / 40},")
    files.catalog.with_name("rates.csv").write_text("\n".join(rows), encoding="utf-8")
    catalog = files.catalog.with_name("rates.toml")
    catalog.write_text(
        f'extends = "{files.catalog.name}"\n[[rates]]\ntable = "rates.csv"\n', "utf-8"
    )
    plain, rated = (
        _best(settings, out, "run", each, "--out", out) for each in (files.catalog, catalog)
    )
    row("without them", plain)
    ratio = rated.cpu / plain.cpu
    row("with them", rated, f"{ratio:.2f} times the CPU", verdict(ratio <= 1.2, "1.2 or less"))


def slim_scaling(settings: Settings) -> None:
    heading("popcube run with the slim outputs, on ten times the polygons")
    _warm_up(settings)
    costs = []
    for areas in (settings.areas, 10 * settings.areas):
        costs.append(_run(settings, areas, slim=True))
        row(f"{areas:,} polygons", costs[-1], f"{megabytes(settings.folder / 'run'):,.0f} MB")
    ratio = costs[1].wall / costs[0].wall
    row(
        "  ten times the polygons take",
        f"{ratio:.1f} times as long",
        verdict(ratio <= 12, "12 or less"),
        verdict(costs[1].gigabytes < 4, "under 4 GB"),
    )


def auto_against_hamilton_perry(settings: Settings) -> None:
    heading(f"popcube project, {cases.described(settings.areas, country.PER_PARENT)}")
    _warm_up(settings)
    plain, _ = _project(settings, settings.areas, "--method", "hamilton-perry")
    row("hamilton-perry", plain)
    auto, _ = _project(settings, settings.areas, *_AUTO)
    ratio = auto.wall / plain.wall
    row("auto with intervals", auto, f"{ratio:.2f} times", verdict(ratio <= 2, "2 or less"))
    launch = settings.folder / "launch.zarr"
    save_cube(open_cube(_country(settings, settings.areas).census).isel(year=[-1]), launch)
    row("the same from one census", _project(settings, settings.areas, *_AUTO, census=launch)[0])


def on_workers(settings: Settings) -> None:
    areas = 10 * settings.areas
    heading(f"auto with intervals, {cases.described(areas, country.PER_PARENT)}")
    _warm_up(settings)
    _project(replace(settings, repeats=1), _WARM_UP_AREAS, *_AUTO, "--scheduler", "local:1")
    threads, expected = _project(settings, areas, *_AUTO)
    row("threads", threads, verdict(threads.gigabytes < 2, "under 2 GB"))
    costs = []
    for workers in (1, 2):
        cost, checksum = _project(settings, areas, *_AUTO, "--scheduler", f"local:{workers}")
        require(checksum == expected, "worker processes store the same bytes as threads")
        row(f"worker processes: {workers}", cost)
        costs.append(cost)
    ratio = costs[0].wall / costs[1].wall
    row("  two workers are", f"{ratio:.2f} times as fast", verdict(ratio >= 1.5, "1.5 or more"))


_AUTO = ("--method", "auto", "--intervals")
_RATES = ("pupils", "workers", "patients", "town_dwellers")
_WARM_UP_AREAS = 2000


def _described(areas: int) -> str:
    return f"{areas:,} polygons of 40 vertices, auto with intervals, {len(cases.YEARS) + 1} years"


def _country(settings: Settings, areas: int) -> country.Country:
    return in_new_process(country.stored, settings.folder / f"country-{areas}", areas)


@cache
def _warm_up(settings: Settings) -> None:
    """After an installation, the first large job compiles its kernels."""
    once = replace(settings, repeats=1)
    _run(once, _WARM_UP_AREAS, slim=False)
    _project(once, _WARM_UP_AREAS, "--method", "hamilton-perry")


def _run(settings: Settings, areas: int, *, slim: bool) -> Cost:
    files, out = _country(settings, areas), settings.folder / "run"
    return _best(settings, out, "run", files.slim if slim else files.catalog, "--out", out)


def _project(
    settings: Settings, areas: int, *options: str, census: Path | None = None
) -> tuple[Cost, str]:
    files, out = _country(settings, areas), settings.folder / "out.zarr"
    years = f"{cases.YEARS[0]}:{cases.YEARS[-1]}"
    given = (census or files.census, "--controls", files.controls, "--years", years, "-o", out)
    cost = _best(settings, out, "project", *given, *options)
    return cost, json.loads((out / "zarr.json").read_bytes())["attributes"][CHECKSUM]


def _best(settings: Settings, out: Path, *arguments: object) -> Cost:
    costs = []
    for _ in range(settings.repeats):
        shutil.rmtree(out, ignore_errors=True)
        costs.append(_command(with_bytecode(settings.folder), *arguments))
    return min(costs)


def _command(environment: dict[str, str], *arguments: object) -> Cost:
    command = [sys.executable, "-m", "popcube", *map(str, arguments)]
    before, start, peak = psutil.Process().cpu_times(), time.perf_counter(), 0
    process = psutil.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    while True:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        with suppress(subprocess.TimeoutExpired):
            _, said = process.communicate(timeout=0.1)
            break
    wall, after = time.perf_counter() - start, psutil.Process().cpu_times()
    if process.returncode:
        raise SystemExit(said)
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return Cost(wall, cpu, peak / 1e9)
