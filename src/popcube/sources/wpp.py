"""One country's series from the United Nations' World Population Prospects 2019."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_coords
from popcube.cube.record import fingerprint, record
from popcube.cube.schema import SEXES, labels
from popcube.errors import InputError, listing, near_matches
from popcube.sources.downloads import PublicFile, fetch

_URL = (
    "https://raw.githubusercontent.com/PPgp/wpp2019/d0c446dbf61f5fa23d3e7fb89253ff7616ef71ca/data"
)
_SHA256 = {
    "popM": "b2e643e8929424309176c5a21b0d18eeba2ade375d2b2270fefb3e233176e8e0",
    "popF": "5ddbfbd2bb9fd0d314ccf54ad1d9ecbd2a676c2f3bd5258ff902da4938a1cf89",
    "popMprojMed": "5b5f2e10be738ceba198903b5140b9a2761171869cc87a95556c401b3acff98f",
    "popFprojMed": "cea3623f0732002c896bf5c2213a983f09298d7bec7d4cabf4159434559bdb48",
    "mxM": "1be5a0188c2158bc2318936cf0600748f3fb9933e4f15842eb45931203d5d22b",
    "mxF": "73da1c60e4bc3b893d44712cf3a8314a427809ae694d20bf1960b41600e48ebd",
    "percentASFR": "e0b53accd1f4ea397a8fc66d8b72955bbca6ddabd86df6a4239997976bbb623e",
    "tfr": "b2e762ec4706d7676a10b52c51a26a99574a4147b7a95b3c7280a54906523de2",
    "tfrprojMed": "32b6e9df7fcb7b726708a2f08b892edbb129582894c6fcbd53bca7f76fb7a04a",
    "sexRatio": "0a78b9d7ce34767f4cdcc4e9c7a4d63c6cef4caf2c9bb2ffc99a43adaf737ecc",
    "migration": "9cce9affb0db19fbda78ad1d9e71692516fb42fdb966d388d6fb0c3cc1143088",
    "e0M": "258e9d50ade7ba201e50d3b12e167616d5ef032d58951e9f52a686098be30468",
    "e0F": "a46c5214dad525d64298de2041a94c2bbacffe226a5d0ce8e330729d5b24f8e0",
    "e0Mproj": "ddaebaefb8b88bfddaf87cb30e0da21813a4112ca61d9a0cf445f3c6f0807ccd",
    "e0Fproj": "6b3000dc7af342476c15020604353ed027a82d5cccd90e1d0207b28e9b81e0b5",
}
SOURCES = {
    name: PublicFile(
        f"wpp2019/{name}.txt",
        f"{_URL}/{name}.txt",
        sha256,
        "United Nations, World Population Prospects 2019",
        "CC BY 3.0 IGO",
    )
    for name, sha256 in _SHA256.items()
}
_YEARS = np.arange(1950, 2101, 5)
_PERIODS = [f"{year}-{year + 5}" for year in _YEARS[:-1]]


def read_wpp(folder: str | Path | None = None, country: str | int | None = None) -> xr.Dataset:
    """A country's estimates to 2020 and medium variant to 2100, in persons and rates.

    ``country`` is a name or a UN code. Without ``folder``, the files come from POPCUBE_DATA or
    are downloaded once. ``year`` is 1 July; ``period`` is the year in whose middle a five-year
    period starts. The attributes hold the country, the credit and the files' checksums.

        population       (sex, age, year)              ages 0-4 to 100+
        mx               (sex, mortality_age, period)  groups that start at 0, 1, 5, ... 100
        e0               (sex, period)
        tfr              (period)
        fertility_share  (mother_age, period)          15-19 to 45-49; sums to 1
        sex_ratio        (period)                      boys born for each girl
        migration        (period)                      net migrants in the five years
    """
    if country is None:
        raise InputError("no country is given", fix="Name one, as in country='France'")
    paths = _paths(folder)
    code, name = _find(_table(paths["tfr"]), country)

    def series(*files: str) -> pd.DataFrame:
        return pd.concat([_rows(paths[file], code) for file in files], axis=1)

    people = [series(f"pop{s}", f"pop{s}projMed")[_YEARS.astype(str)] for s in "MF"]
    deaths = [series(f"mx{s}")[_PERIODS].sort_index() for s in "MF"]
    births = series("percentASFR")[_PERIODS]
    wpp = xr.Dataset(
        {
            "population": (("sex", "age", "year"), 1000 * np.array(people)),
            "mx": (("sex", "mortality_age", "period"), np.array(deaths)),
            "e0": (
                ("sex", "period"),
                np.array([series(f"e0{s}", f"e0{s}proj")[_PERIODS].iloc[0] for s in "MF"]),
            ),
            "tfr": ("period", series("tfr", "tfrprojMed")[_PERIODS].to_numpy()[0]),
            "fertility_share": (("mother_age", "period"), (births / births.sum()).to_numpy()),
            "sex_ratio": ("period", series("sexRatio")[_PERIODS].to_numpy()[0]),
            "migration": ("period", 1000 * series("migration")[_PERIODS].to_numpy()[0]),
        },
        {
            "sex": labels(SEXES),
            **age_coords(list(people[0].index)),
            "year": _YEARS,
            "period": _YEARS[:-1],
            "mortality_age": deaths[0].index.to_numpy(),
            "mother_age": labels(births.index),
        },
        {"country": name, "code": code},
    )
    inputs = [fingerprint(path) for path in paths.values()]
    return record(wpp, credits=[SOURCES["tfr"].credit], inputs=inputs)


def _paths(folder: str | Path | None) -> dict[str, Path]:
    if folder is None:
        return dict(zip(SOURCES, fetch(SOURCES.values()), strict=True))
    paths = {name: Path(folder) / f"{name}.txt" for name in SOURCES}
    if missing := [path.name for path in paths.values() if not path.is_file()]:
        raise InputError(
            f"the folder lacks {listing(missing)}",
            file=folder,
            fix="Name the data folder of the R package wpp2019, or leave it out to download it",
        )
    return paths


@cache
def _table(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep="\t")


def _rows(path: Path, code: int) -> pd.DataFrame:
    table = _table(path)
    rows = table[table["country_code"] == code].drop(columns=["country_code", "name"])
    if rows.empty:
        raise InputError(f"it has no rows for the country {code}", file=path, fix="Choose another")
    # A few regions have a row printed twice.
    return rows.drop_duplicates("age").set_index("age") if "age" in rows else rows.reset_index()


def _find(table: pd.DataFrame, country: str | int) -> tuple[int, str]:
    word = str(country).strip().casefold()
    names = table["name"].str.casefold()
    found = table[table["country_code"] == int(word) if word.isdecimal() else names == word]
    if found.empty:
        holding = table["name"][names.str.contains(word, regex=False)] if word else []
        near = list(holding) or near_matches(word, table["name"])
        guess = f"Did you mean {listing(near)}? " if near else ""
        raise InputError(
            f"World Population Prospects 2019 has no country {str(country)!r}",
            place="option country",
            fix=f"{guess}Give the UN's English name or its numeric code",
        )
    return int(found["country_code"].iloc[0]), str(found["name"].iloc[0])
