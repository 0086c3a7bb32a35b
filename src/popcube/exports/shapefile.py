"""Shapefiles: names of ten characters that neither collide nor lose their year."""

import re
import zipfile
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import pandas as pd
import pyogrio

from popcube.errors import InputError, sentences
from popcube.exports.about import About, with_notice
from popcube.exports.columns import count_name
from popcube.exports.sheets import write_csv

_LONGEST_NAME, _LONGEST_TEXT = 10, 254
_SEXES = {"male": "male", "M": "male", "female": "female", "F": "female"}
_COUNT = re.compile(r"(male|female|ages|[MFT])(?:_TL|_(\d+)(?:_(\d+)|([pP]lus))?)?|population")
_INDICATORS = {
    "median_age": "MEDAG",
    "density": "DENS",
    "dependency_ratio": "DEP",
    "child_dependency_ratio": "DEPCH",
    "old_age_dependency_ratio": "DEPOL",
    "sex_ratio": "SEXR",
    "women_15_49": "W1549",
}
_INDEXES = (".qix", ".sbn", ".sbx")


def short_names(columns: Iterable[str]) -> dict[str, str]:
    """A name that fits for each column. Counts take the Census Bureau's names.

    >>> list(short_names(["area", "F_00_04_2025", "population_2025", "median_age_2025"]).values())
    ['area', 'F0004_2025', 'BTOTL_2025', 'MEDAG_2025']
    """
    columns = list(columns)
    parts = {name: re.fullmatch(r"(.+?)(_\d{4})?", name, re.DOTALL).groups("") for name in columns}  # type: ignore[union-attr]
    plain = [(stem, bool(year)) for stem, year in parts.values()]
    # Stems that fit as they are keep their names, so they choose first.
    stems: dict[tuple[str, bool], str] = {}
    taken: set[tuple[str, bool]] = set()
    for stem, dated in sorted(dict.fromkeys(plain), key=lambda pair: _stem(*pair) != pair[0]):
        room = _LONGEST_NAME - 5 * dated
        wish = _stem(stem, dated)
        tries = (wish if n == 1 else f"{wish[: room - len(str(n))]}{n}" for n in count(1))
        stems[stem, dated] = next(name for name in tries if (name.lower(), dated) not in taken)
        taken.add((stems[stem, dated].lower(), dated))
    return {name: stems[stem, bool(year)] + year for name, (stem, year) in parts.items()}


def _stem(stem: str, dated: bool) -> str:
    room = _LONGEST_NAME - 5 * dated
    match = _COUNT.fullmatch(stem)
    if match and (dated or len(stem) > room):
        sex, start, last, is_open = match.groups()
        ages = start and (f"{start}+" if is_open else f"{start}-{last or start}")
        stem = count_name(_SEXES.get(sex), ages, "census-bureau")
    elif len(stem) > room and stem in _INDICATORS:
        stem = _INDICATORS[stem]
    elif len(stem) > room:
        words = stem.split("_")
        if dated and words[-1] in ("lower", "upper"):
            stem = words[-1].upper()
        elif not dated and len(words) > 1:
            stem = f"{'_'.join(words[:-1])[: max(room - len(words[-1]) - 1, 3)]}_{words[-1]}"
    return re.sub(r"[^A-Za-z0-9_]", "_", stem)[:room]


def write_shapefile(frame: gpd.GeoDataFrame, path: Path, about: About) -> None:
    """The Shapefile, with NAME.columns.csv and NAME.about.txt beside it."""
    # One column holds both, as a Shapefile has few; NAME.about.txt has them uncut.
    notice = sentences(about.caveat, about.notice).encode()[:_LONGEST_TEXT].decode(errors="ignore")
    frame = with_notice(frame, About(notice=notice))
    fields = [name for name in frame.columns if name != frame.active_geometry_name]
    for name in fields:
        if frame[name].dtype.kind in "OT":
            size = frame[name].dropna().map(lambda text: len(str(text).encode())).max()
            if size > _LONGEST_TEXT:
                cause = f"the column {name} holds text longer than a Shapefile's 254 bytes"
                raise InputError(cause, fix="Write a GeoPackage instead")
    names = short_names(fields)
    pyogrio.write_dataframe(
        frame.rename(columns=names), path, driver="ESRI Shapefile", layer_options={"RESIZE": "YES"}
    )
    meanings = [about.columns.get(name, "") for name in names]
    key = pd.DataFrame({"field": list(names.values()), "column": list(names), "meaning": meanings})
    write_csv([key], path.with_suffix(".columns.csv"), About(), typed=False)
    path.with_suffix(".about.txt").write_text(f"{about.title}\n\n{about.text}\n", encoding="utf-8")


def write_zipped_shapefile(frame: gpd.GeoDataFrame, path: Path, about: About, name: str) -> None:
    """The same files in one archive."""
    with TemporaryDirectory(dir=path.parent) as folder:
        write_shapefile(frame, Path(folder) / f"{name}.shp", about)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for part in sorted(Path(folder).iterdir()):
                archive.write(part, part.name)


def remove_indexes(path: Path) -> None:
    """Remove the spatial indexes that a GIS built for the Shapefile that stood here before."""
    for suffix in _INDEXES:
        path.with_suffix(suffix).unlink(missing_ok=True)
