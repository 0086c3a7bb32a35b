"""Write the catalog for a run that was given only tables, and leave it in the run's folder."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
import xarray as xr

from popcube.catalog.inputs import names_a_file
from popcube.cube.hierarchy import area_totals
from popcube.errors import InputError, choose_from, listing, warn
from popcube.indicators.registry import Registry
from popcube.methods.controls.country import LATEST_REVISION
from popcube.methods.controls.un_path import UNCohorts, cell_membership
from popcube.sources.wpp import read_wpp
from popcube.store.replace import replacing_file

NAME = "catalog.toml"
_HORIZON = 20  # years; backtests say little of what lies further
_NATIONAL = 0.6  # of the UN's figure; a census that holds less is of a part of the country
_USUAL_INDICATORS = ("school_age", "dependency_ratio", "median_age")
_VARIANTS = ("medium", "low", "high")
_SEAL = "# As popcube wrote it: "
_INTRODUCTION = """\
# The inputs and choices of this run. Paths start from this file's folder.
# Edit it, then run it again from that folder's parent:
#     popcube run {folder}/catalog.toml --out {folder}
# docs/catalogs.md describes every key.
"""


@dataclass(frozen=True)
class Request:
    """What ``popcube run TABLE...`` was given."""

    tables: Sequence[Path]
    reading: Mapping[str, Any]
    method: str
    years: Any
    controls: Sequence[Path]
    boundaries: Path | None
    key: str | None
    surface: Path | None
    links: Path | None
    old_boundaries: Path | None
    country: str | None
    variants: Sequence[str]
    un: str | None
    options: Mapping[str, Any]
    title: str | None
    crosswalk: Path | None = None
    layer: str | None = None
    crs: str | None = None
    rates: Sequence[Path] = ()
    earlier: Sequence[Path] = ()  # those of the tables that are on the old boundaries


def with_census(request: Request, read: Callable[..., xr.Dataset]) -> tuple[Request, xr.Dataset]:
    """The census on today's areas, and the request with the tables on other areas marked."""
    tables = request.tables
    if request.old_boundaries is None and request.crosswalk is None:
        return request, read(_one_or_all(tables), **request.reading)
    censuses = {table: read(table, **_for_any_census(request.reading)) for table in tables}
    years = {table: census["year"].values[-1] for table, census in censuses.items()}
    last = max(reversed(tables), key=years.__getitem__)
    older = [table for table in tables if years[table] < years[last]]
    if not older:
        raise InputError(
            f"there is no earlier census to move: every table ends in {years[last]}",
            file=listing(tables),
            fix="Give the earlier census as a table of its own, with its year in it",
        )
    # Areas may keep their codes, though their borders move.
    areas = set(censuses[last]["area"].values)
    earlier = [table for table in older if set(censuses[table]["area"].values) != areas] or older
    later = [table for table in tables if table not in earlier]
    return replace(request, earlier=earlier), read(_one_or_all(later), **request.reading)


def _one_or_all(tables: Sequence[Any]) -> Any:
    return tables if len(tables) > 1 else tables[0]


def _for_any_census(reading: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in reading.items() if key != "expect_total"}


def variants(asked: str | Sequence[str] | None) -> list[str]:
    """The UN's variants that were asked for. The medium one leads, as the run's main scenario.

    >>> variants("low, medium"), variants("all")
    (['medium', 'low'], ['medium', 'low', 'high'])
    """
    texts = [asked] if isinstance(asked, str) else asked or []
    names = [name.strip().lower() for text in texts for name in text.split(",")]
    for name in names:
        if name not in (known := [*_VARIANTS, "all"]):
            raise InputError(f"there is no variant {name!r}", fix=choose_from(name, known))
    return [name for name in _VARIANTS if name in names or "all" in names]


def usual_years(census: xr.Dataset) -> str:
    """Every year for about twenty, ending in a round one."""
    launch = int(census["year"].values[-1])
    return f"{launch + 1}:{-(-(launch + _HORIZON) // 5) * 5}"


def draft(request: Request, census: xr.Dataset, out: Path, *, relative: bool) -> str:
    """The catalog as commented TOML, with paths that are absolute or start from ``out``."""

    def place(path: str | Path) -> str:
        whole = Path(path).expanduser().resolve()
        with suppress(ValueError):  # on Windows, no relative path leads to another drive
            whole = Path(os.path.relpath(whole, out)) if relative else whole
        return whole.as_posix()

    offered = Registry(census).available
    indicators = [name for name in _USUAL_INDICATORS if name in offered]
    parts = [
        _INTRODUCTION.format(folder=" ".join(out.name.split())),
        _keys(_title_and_place(request, census)),
        "# Further columns in the layers and tables; docs/indicators.md lists the others.\n"
        + _keys({"indicators": [*indicators, *(["density"] if request.boundaries else [])]}),
        "# Look for faults in the censuses, and test the method on the last one.\n"
        + _keys({"check": True, "backtest": True}),
        *_sections(request, census, place),
    ]
    body = "\n".join(parts)
    return f"{body}\n{_SEAL}{_digest(body)}\n"


def _title_and_place(request: Request, census: xr.Dataset) -> dict[str, str | None]:
    """Both name the country, unless the census is of a small part of it."""
    title = f"Population projection from {listing(table.name for table in request.tables)}"
    if request.country is None:
        return {"title": request.title or title}
    wpp = read_wpp(country=request.country, revision=LATEST_REVISION)
    name, last = wpp.attrs["country"], census.isel(year=[-1])
    year = last["year"].item()
    estimated = np.tensordot(UNCohorts.of(wpp, year).at(year), cell_membership(census), 2).sum()
    place = name if area_totals(last).sum() > _NATIONAL * estimated else census.attrs.get("place")
    title = f"Population projection for {place or f'part of {name}'}"
    return {"title": request.title or title, "place": place}


def _censuses(request: Request, place: Callable[..., str]) -> list[str]:
    reading = {key: place(x) if key == "recipe" else x for key, x in request.reading.items()}
    later = [place(table) for table in request.tables if table not in request.earlier]
    sections = [
        "# The census tables. Every option of `popcube ingest` is a key here.\n[[census]]\n"
        + _keys({"table": _one_or_all(later), **reading})
    ]
    if request.earlier:
        moving = {
            "table": _one_or_all([place(table) for table in request.earlier]),
            "boundaries": request.old_boundaries and {"polygons": place(request.old_boundaries)},
            "crosswalk": request.crosswalk and place(request.crosswalk),
        }
        sections.append(
            "# A census on other areas. A `crosswalk` moves it, or else the two maps do.\n"
            f"[[census]]\n{_keys(moving | _for_any_census(reading))}"
        )
    return sections


def _sections(request: Request, census: xr.Dataset, place: Callable[..., str]) -> list[str]:
    years = usual_years(census) if request.years is None else request.years
    controls = "".join(f"[[controls]]\n{_keys({'table': place(c)})}" for c in request.controls)
    drawn = {"polygons": request.boundaries, "surface": request.surface, "links": request.links}
    linking: dict[str, Any] = {name: place(path) for name, path in drawn.items() if path}
    linking |= {"key": request.key, "layer": request.layer, "crs": request.crs}
    return [
        *_censuses(request, place),
        "# docs/how-to/choose-a-method.md helps to choose another method.\n[projection]\n"
        + _keys({"method": request.method, "years": years})
        + _country_keys(request),
        *_method_options(request, place),
        "# Official figures that the areas must add up to.\n"
        + (controls or '# [[controls]]\n# table = "official.csv"\n'),
        *(f"[[rates]]\n{_keys({'table': place(table)})}" for table in request.rates),
        "# The range that should hold the true figure four times in five.\n[intervals]\n",
        "# The areas' polygons. A `surface` says where people live within them.\n"
        + (
            f"[boundaries]\n{_keys(linking)}"
            if request.boundaries
            else '# [boundaries]\n# polygons = "areas.gpkg"\n'
        ),
        *(
            f"[scenarios.{name}]\n" + _keys({"title": f"UN {name} variant", "variant": name})
            for name in request.variants
            if len(request.variants) > 1
        ),
    ]


def _country_keys(request: Request) -> str:
    lead = "# The whole country follows the UN's World Population Prospects.\n"
    if request.country is None:
        return f'{lead}# country = "NAME"\n'
    variant = request.variants[0] if len(request.variants) == 1 else None
    return lead + _keys({"country": request.country, "variant": variant, "un": request.un})


def _method_options(request: Request, place: Callable[..., str]) -> list[str]:
    def written(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): written(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [written(item) for item in value]
        if isinstance(value, Path) or (isinstance(value, str) and names_a_file(value)):
            return place(value)
        if not isinstance(value, str | int | float | None):
            raise InputError(
                f"a run records its options in a catalog, and got a {type(value).__name__}",
                fix="Give numbers, text or a file's path",
            )
        return value

    return [f"[projection.options]\n{_keys(written(request.options))}"] if request.options else []


def _keys(values: Mapping[str, Any]) -> str:
    lines = []
    for key, value in values.items():
        if isinstance(value, Mapping):
            inline = tomlkit.inline_table()
            inline.update(value)
            value = inline
        if value is not None:
            lines.append(f"{tomlkit.key(key).as_string()} = {tomlkit.item(value).as_string()}\n")
    return "".join(lines)


def leave(text: str, folder: Path) -> None:
    """Put the catalog in a run's folder. One there that the user has edited is kept beside it.

    It is written after the run, so later runs into the folder carry it over as the user's own.
    """
    file = yours = folder / NAME
    if file.exists() and _is_edited(file):
        while yours.exists():
            yours = yours.with_name(f"{yours.stem}.yours.toml")
        file.rename(yours)
        warn(f"{file} had been edited, and this run did not use it. It is kept as {yours.name}.")
    with replacing_file(file) as new:
        new.write_text(text, encoding="utf-8")


def _is_edited(file: Path) -> bool:
    body, _, seal = file.read_text(encoding="utf-8", errors="replace").rpartition(f"\n{_SEAL}")
    return seal.strip() != _digest(body)


def _digest(body: str) -> str:
    return hashlib.sha256(body.encode()).hexdigest()[:8]
