"""The served runs. Each is one version of a folder, and knows when it has been replaced."""

import itertools
import json
import os
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from email.utils import formatdate
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import xarray as xr
from pydantic import BaseModel, Field, ValidationError

from popcube.cube.schema import FORMAT, TOTAL
from popcube.errors import InputError
from popcube.service import limits
from popcube.service.cache import Cache, ready_to_share
from popcube.service.refusals import one_of
from popcube.store.cubes import open_cube

T = TypeVar("T")
MANIFEST = "run.json"
_REMAKE = "Make the run again with `popcube run`"
_serials = itertools.count()


class ServedScenario(BaseModel):
    name: str
    title: str | None = None
    cube: str


class Manifest(BaseModel):
    """What the service reads of run.json."""

    popcube_format: int
    id: str = Field(pattern=r"^[\w.:+-]+$")
    name: str
    title: str | None = None
    description: str | None = None
    notice: str | None = None
    levels: list[str] = Field(min_length=1)
    years: list[int] = Field(min_length=1)
    indicators: list[str] = []
    scenarios: list[ServedScenario] = Field(min_length=1)
    warnings: list[str] = []
    plain_warnings: list[dict] = []
    credits: list[str] = []
    profiles: dict[str, dict[str, str]] = {}  # the page of each parent, by level and code


class Run:
    """One version of a run's folder.

    Files are read by path as they are needed, so whatever was read counts only if the run
    ``is_current`` afterwards.
    """

    def __init__(self, folder: Path, cache: Cache, numbers: Cache) -> None:
        self._served_as = os.fspath(folder)
        self._signature = _signature(self._served_as)
        self._cache, self._numbers = cache, numbers
        self.serial = next(_serials)
        self.folder = folder.resolve()
        self.manifest = _read_manifest(self.inside(MANIFEST))
        self.modified = formatdate(_put_in_place(folder), usegmt=True)
        self.id = self.manifest.id
        self.title = self.manifest.title or self.manifest.name
        self.notice = self.manifest.notice or None
        self.years = self.manifest.years
        self.levels = list(dict.fromkeys([*self.manifest.levels, TOTAL]))
        self.scenarios = {scenario.name: scenario for scenario in self.manifest.scenarios}
        self.is_mapped = (self.folder / "boundaries").is_dir()

    @cached_property
    def caveat(self) -> str | None:
        """What a reader must know before using the figures."""
        return self.cube().attrs.get("caveat") or None

    def is_current(self) -> bool:
        return self._signature is not None and _signature(self._served_as) == self._signature

    def keep(self, maker: Callable[..., T], *arguments: Hashable) -> T:
        """``maker(run, *arguments)``, made once for as long as the cache has room for it."""
        return self._cache.make((self.serial, maker, arguments), lambda: maker(self, *arguments))

    def keep_briefly(self, maker: Callable[..., T], *arguments: Hashable) -> T:
        """``keep``, for what requests ask for in any variety: it never pushes the rest out."""
        return self._numbers.make((self.serial, maker, arguments), lambda: maker(self, *arguments))

    def inside(self, relative: str) -> Path:
        """A file or folder of the run. Nothing in it may link to a place outside."""
        path = self.folder / relative
        below = path.rglob("*") if path.resolve().is_relative_to(self.folder) else ()
        for entry in itertools.chain([path], filter(Path.is_symlink, below)):
            if not entry.resolve().is_relative_to(self.folder):
                raise InputError(
                    f"{relative} leads outside the run's folder",
                    file=self.folder,
                    fix="Put the files themselves there, not links to them",
                )
        return path

    def scenario(self, name: str | None) -> str:
        """The name of a scenario that a request asks for; the first by default."""
        if name is None:
            return next(iter(self.scenarios))
        one_of("scenario", name, self.scenarios)
        return name

    def cube(self, scenario: str | None = None) -> xr.Dataset:
        return self.keep(_open, self.scenario(scenario)).cube


class Held:
    """A cube for the cache: in memory if it is small, and charged for what it holds there."""

    def __init__(self, cube: xr.Dataset) -> None:
        small = cube.nbytes <= limits.LOADED_CUBE_BYTES
        self.cube = cube.compute() if small else cube
        ready_to_share(*self.cube.indexes.values())
        labels = 80 * len(cube.coords) * cube.sizes["area"]
        self.nbytes = labels + (cube.nbytes if small else 0)


class Library:
    """The served folder: one run, whose name is empty, or a folder of runs."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.is_single = (folder / MANIFEST).exists()
        self.data = Cache(limits.DATA_CACHE_BYTES, charged=limits.DATA_CACHE_BYTES // 8)
        self.numbers = Cache(limits.NUMBERS_CACHE_BYTES)
        self.answers = Cache(limits.ANSWER_CACHE_BYTES)
        self._runs: dict[str, Run] = {}
        self._lock = threading.RLock()
        self.seen = set(self.names())  # runs that are here, or once were
        if not self.seen:
            found = f"there is no {MANIFEST} here or in the folders here"
            raise InputError(
                found if folder.is_dir() else "there is no such folder",
                file=folder,
                fix="Give the folder that `popcube run` wrote, the folder that holds it, or a cube",
            )

    def names(self) -> list[str]:
        if self.is_single:
            return [""]
        entries = sorted(self.folder.iterdir()) if self.folder.is_dir() else []
        return [entry.name for entry in entries if self._holds(entry.name)]

    def find(self, name: str) -> Run | None:
        """The present version of a run, or None where its folder is not there."""
        run = self._runs.get(name)
        if run is not None and run.is_current():
            return run
        if not self._holds(name):
            return None
        with self._lock:
            self.forget(name)
            self.seen.add(name)
            run = self._runs[name] = Run(self.folder / name, self.data, self.numbers)
        return run

    def forget(self, name: str) -> None:
        with self._lock:
            run = self._runs.pop(name, None)
        if run is not None:
            for cache in (self.data, self.numbers, self.answers):
                cache.drop(run.serial)

    def _holds(self, name: str) -> bool:
        path = self.folder / name
        try:
            # Hidden folders are runs being written aside, or old ones being removed.
            return (
                not name.startswith(".")
                and name.isprintable()
                and path.resolve().is_relative_to(self.folder.resolve())
                and (path / MANIFEST).is_file()
            )
        except (OSError, RuntimeError):
            return False


def _signature(folder: str) -> tuple[int, ...] | None:
    """Differs once the folder is swapped, even if it is swapped back: renaming sets its ctime."""
    try:
        outer, inner = os.stat(folder), os.stat(f"{folder}/{MANIFEST}")  # noqa: PTH116
    except OSError:
        return None
    return outer.st_ino, outer.st_ctime_ns, inner.st_ino, inner.st_mtime_ns, inner.st_size


def _put_in_place(folder: Path) -> float | None:
    """When a run was last moved or linked here. An older one may be put back in a newer's place."""
    with suppress(OSError):
        ways = [folder.resolve(), *filter(Path.is_symlink, [folder, *folder.parents])]
        return max(way.lstat().st_ctime for way in ways)
    return None


def _read_manifest(path: Path) -> Manifest:
    try:
        manifest = Manifest.model_validate(json.loads(path.read_bytes()))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(first["msg"], file=path, place=place, fix=_REMAKE) from None
    except (OSError, ValueError):
        raise InputError(f"{MANIFEST} cannot be read as JSON", file=path, fix=_REMAKE) from None
    if manifest.popcube_format > FORMAT:
        raise InputError("the run is of a newer format", file=path, fix="Upgrade popcube")
    return manifest


def _open(run: Run, scenario: str) -> Held:
    return Held(open_cube(run.inside(run.scenarios[scenario].cube)))
