"""Shapefiles: names of ten characters that neither collide nor lose their year."""

import re
import zipfile
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.compute as pc

from popcube.errors import InputError, sentences
from popcube.exports.columns import count_name
from popcube.exports.formats import csv
from popcube.exports.gdal_writer import write_and_count
from popcube.exports.output import GEOMETRY, Format, Output, with_text
from popcube.store.room import check_room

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


def write(table: pa.Table, output: Output) -> None:
    """The Shapefile, with NAME.columns.csv and NAME.about.txt beside it."""
    path, about = output.path, output.about
    # One column holds both, as a Shapefile has few; NAME.about.txt has them uncut.
    notice = sentences(about.caveat, about.notice).encode()[:_LONGEST_TEXT].decode(errors="ignore")
    table = with_text(table, "notice", notice)
    for name, column in zip(table.column_names, table.columns, strict=True):
        is_text = column.type == pa.string()
        if is_text and (pc.max(pc.binary_length(column)).as_py() or 0) > _LONGEST_TEXT:
            cause = f"the column {name} holds text longer than a Shapefile's 254 bytes"
            raise InputError(cause, fix="Write a GeoPackage instead")
    names = short_names(name for name in table.column_names if name != GEOMETRY)
    options = {"RESIZE": "YES", "ENCODING": "UTF-8"}
    write_and_count(table.rename_columns(names), output, "ESRI Shapefile", options)
    meanings = [about.columns.get(name, "") for name in names]
    key = pa.table({"field": list(names.values()), "column": list(names), "meaning": meanings})
    csv.write([key], Output(path.with_suffix(".columns.csv")), typed=False)
    path.with_suffix(".about.txt").write_text(f"{about.title}\n\n{about.text}\n", encoding="utf-8")


def write_zipped(table: pa.Table, output: Output) -> None:
    """The same files in one archive."""
    with TemporaryDirectory(dir=output.path.parent) as folder:
        write(table, output._replace(path=Path(folder) / f"{output.layer}.shp"))
        check_room(Path(folder))
        with zipfile.ZipFile(output.path, "w", zipfile.ZIP_DEFLATED) as archive:
            for part in sorted(Path(folder).iterdir()):
                archive.write(part, part.name)


FORMATS = {  # one more column holds the notice
    ".shp": Format("Shapefile", "layer", write, 254),
    ".zip": Format("zipped Shapefile", "layer", write_zipped, 254),
}
