"""Turn what a catalog writes into files and data: sources, relative paths and readers."""

import inspect
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from popcube.catalog import readers
from popcube.catalog.spec import Catalog, Options
from popcube.cube.record import fingerprint
from popcube.errors import InputError, choose_from
from popcube.options import option_names, options_for, refuse_unknown
from popcube.sources.downloads import PublicFile, check_sha256, fetch

_FILE_ENDINGS = (
    *(".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".xls", ".ods", ".parquet", ".zarr"),
    *(".gpkg", ".shp", ".geojson", ".json", ".fgb", ".gdb", ".toml", ".pjnz", ".kml", ".kmz"),
    *(".tif", ".tiff", ".vrt", ".px", ".dta", ".sav"),
)
_ALWAYS_FILES = {"table", "polygons", "surface"}
_NEVER_FILES = {"note", "name", "title", "sheet", "layer", "surface_note", "surface_weight"}


def names_a_file(text: str) -> bool:
    """Whether the value of an option, which may be any text, is taken for a local file."""
    return "://" not in text and text.lower().endswith(_FILE_ENDINGS)


class Inputs:
    """A catalog's files. It keeps the checksum of each that is used."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.files = self._fetch_sources()
        self.used = [fingerprint(path) for path in (catalog.file, *self.files.values())]
        # By file name: a table that the run leaves for review, and the one that the user gave.
        self.review_tables: dict[str, tuple[Any, Any]] = {}

    @contextmanager
    def at(self, section: str) -> Iterator[None]:
        """Name the catalog and its section in errors that name no other file."""
        try:
            yield
        except InputError as error:
            if error.file in (None, "controls"):
                error.file = str(self.catalog.file)
                error.place = f"{section}, {error.place}" if error.place else section
            raise

    def resolve(self, value: Any, key: str = "") -> Any:
        """``value`` with each source and file as a Path, and each reader as what it reads."""
        if isinstance(value, dict):
            resolved = {name: self.resolve(item, name) for name, item in value.items()}
            return (
                call(_reader(resolved.pop("reader")), resolved) if "reader" in value else resolved
            )
        if isinstance(value, list):
            return [self.resolve(item, key) for item in value]
        if key in _ALWAYS_FILES and not isinstance(value, str):
            raise InputError(f"{key} is {value!r}", fix="Name a file, in quotes")
        if not isinstance(value, str) or key in _NEVER_FILES:
            return value
        if value.startswith("source:"):
            name = value.removeprefix("source:")
            if name not in self.files:
                raise InputError(f"there is no source {name!r}", fix=choose_from(name, self.files))
            return self.files[name]
        if "://" in value or not (key in _ALWAYS_FILES or names_a_file(value)):
            return value
        path = self._beside(value)
        if path.is_file():
            self.used.append(fingerprint(path))
        return path

    def credits(self) -> list[str]:
        """One line for each publisher, with the first of its sources."""
        first: dict[str, str] = {}
        for name, spec in self.catalog.sources.items():
            if spec.publisher:
                licence = f" Licence: {spec.licence}." if spec.licence else ""
                first.setdefault(f"{spec.publisher}.{licence}", spec.title or name)
        lines = [f"{title}: {origin}" for origin, title in first.items()]
        return [*lines, *self.catalog.credits]

    def _beside(self, written: str) -> Path:
        path = self.catalog.file.parent / Path(written.strip().replace("\\", "/")).expanduser()
        if not path.exists():
            raise InputError(
                f"there is no file {str(path)!r}", fix="Paths start from the catalog's own folder"
            )
        return path

    def _fetch_sources(self) -> dict[str, Path]:
        files, public = {}, {}
        for name, spec in self.catalog.sources.items():
            with self.at(f"[sources.{name}]"):
                if spec.url and not spec.sha256:
                    raise InputError("a download needs its checksum", fix="Add sha256")
                if spec.url and spec.sha256:
                    described = (spec.publisher or "", spec.licence or "")
                    public[name] = PublicFile(spec.path, spec.url, spec.sha256, *described)
                    continue
                files[name] = self._beside(spec.path)
                if spec.sha256:
                    check_sha256(files[name], spec.sha256)
        with self.at("[sources]"):
            return files | dict(zip(public, fetch(public.values()), strict=True))


def call(function: Callable[..., Any], options: Options, *arguments: Any) -> Any:
    """Call ``function`` with a section's options, checked against its signature."""
    refuse_unknown(options, option_names(function), "this section")
    return function(*arguments, **options_for(function, options))


def _reader(name: Any) -> Callable[..., Any]:
    modules = [module.name for module in pkgutil.iter_modules(readers.__path__)]
    wanted = str(name).partition("-")[0]
    known = {}
    for module in [wanted] if wanted in modules else modules:
        loaded = import_module(f"{readers.__name__}.{module}")
        for title, function in inspect.getmembers(loaded, inspect.isfunction):
            if function.__module__ == loaded.__name__ and not title.startswith("_"):
                known[f"{module}-{title}"] = function
    if name not in known:
        raise InputError(f"there is no reader {name!r}", fix=choose_from(str(name), known))
    return known[name]


def required(options: Options, key: str) -> Any:
    """Take a key that a section must have out of its options."""
    if key not in options:
        given = f" (it has {', '.join(options)})" if options else ""
        raise InputError(f"the key {key!r} is missing{given}", fix="Add it; see docs/catalogs.md")
    return options.pop(key)
