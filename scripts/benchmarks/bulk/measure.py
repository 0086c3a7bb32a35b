"""Clocks, peak memory, fresh processes and printing."""

import multiprocessing
import os
import platform
import re
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from dask.system import CPU_COUNT


@dataclass(frozen=True)
class Settings:
    areas: int
    per_parent: int
    methods: tuple[str, ...]
    repeats: int
    peer_parents: int
    folder: Path
    against: Path | None = None


class Timing(NamedTuple):
    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall:8.3f} s  (CPU {self.cpu:.3f} s)"

    def scaled(self, factor: float) -> "Timing":
        return Timing(self.wall * factor, self.cpu * factor)


def best(work: Callable[[], Any], repeats: int, before: Callable[[], Any] = lambda: None) -> Timing:
    """The quickest of some runs of ``work``. ``before`` is not timed."""
    timings = []
    for _ in range(repeats):
        before()
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        timings.append(Timing(time.perf_counter() - wall, time.process_time() - cpu))
    return min(timings)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that peak memory is one job's own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def with_bytecode(folder: Path) -> dict[str, str]:
    """An environment that keeps bytecode, as after `pip install`, even if this one does not."""
    return {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "pyc")}


def peak_gb() -> float:
    """This process's largest resident size."""
    if sys.platform == "linux":  # getrusage would count the parent's peak too
        return int(_field("/proc/self/status", "VmHWM").split()[0]) * 1024 / 1e9
    import psutil

    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6


def hardware() -> str:
    processor = _field("/proc/cpuinfo", "model name") or platform.processor() or platform.machine()
    parts = [processor, f"{CPU_COUNT} cores", platform.system()]
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
        parts += [f"{memory:.0f} GiB", f"load {os.getloadavg()[0]:.1f} at the start"]
    packages = [f"{name} {version(name)}" for name in ("popcube", "numpy", "numba", "dask", "zarr")]
    return f"{', '.join(parts)}\nPython {platform.python_version()}, {', '.join(packages)}"


def heading(text: str) -> None:
    print(f"\n{text}", flush=True)


def row(label: str, *figures: object) -> None:
    print(f"  {label:<44}{'  '.join(map(str, figures))}", flush=True)


def verdict(met: bool, target: str) -> str:
    return f"[{target}: {'met' if met else 'MISSED'}]"


def require(holds: Any, claim: str) -> None:
    """No figure is printed for a wrong answer."""
    if not holds:
        raise SystemExit(f"The answers disagree. It is not true that {claim}.")


def _field(file: str, name: str) -> str:
    text = Path(file).read_text() if Path(file).exists() else ""
    found = re.search(rf"^{name}\s*:\s*(.*)$", text, re.MULTILINE)
    return found[1] if found else ""
