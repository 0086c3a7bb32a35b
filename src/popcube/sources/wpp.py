"""One country's series from the United Nations' World Population Prospects."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.ages import age_coords, age_groups
from popcube.cube.record import fingerprint, record
from popcube.cube.schema import SEXES, labels
from popcube.errors import InputError, choose_from, listing
from popcube.kernels.cohort_step import grow_older, survival_ratios
from popcube.kernels.interpolation import linear_weights
from popcube.kernels.life_table import FEMALE, life_table, single_year_rates
from popcube.sources.countries import find_country
from popcube.sources.wpp_files import REVISIONS, local_files, public_files, read_table

Variant = Literal["low", "medium", "high"]
RatesRevision = Literal[2019, 2024]  # those that hold rates as well as people

_YEARS = np.arange(1950, 2101, 5)
_PERIODS = [f"{year}-{year + 5}" for year in _YEARS[:-1]]
_AGES = age_groups(5, 100)
_MORTALITY_AGES = np.array([0, 1, *range(5, 101, 5)])
# A period runs from 1 July of the year that it is named for, but in WPP 2024 from 1 January.
_TO_MIDDLE = {2010: 3.0, 2019: 3.0, 2024: 2.5}
_MICRONESIA = 954  # the region, whose name more often means the Federated States
_Rows = Callable[[str], pd.DataFrame]


def read_wpp(
    folder: str | Path | None = None,
    country: str | int | None = None,
    *,
    revision: int = 2019,
    variant: str = "medium",
) -> xr.Dataset:
    """A country's estimates and projection, 1950 to 2100, in persons and rates.

    ``country`` is a name or a code. Without ``folder``, the files come from POPCUBE_DATA or are
    downloaded once. ``year`` is 1 July; ``period`` is the year in which a five-year period starts,
    and ``middle`` its middle in decimal years. The attributes hold the country, the credit and the
    files' checksums. The revision of 2010 has the population alone.

        population       (sex, age, year)              ages 0-4 to 100+
        mx               (sex, mortality_age, period)  groups that start at 0, 1, 5, ... 100
        e0               (sex, period)
        tfr              (period)
        fertility_share  (mother_age, period)          15-19 to 45-49; sums to 1
        sex_ratio        (period)                      boys born for each girl
        migration        (period)                      net migrants in the five years
    """
    _check_choice(country, revision, variant)
    paths = local_files(revision, folder)
    listed = read_table(paths[{2010: "popF", 2019: "tfr", 2024: "tfr5"}[revision]])
    names = dict(zip(listed["country_code"].tolist(), listed["name"].tolist(), strict=True))
    if revision == 2024:
        names[_MICRONESIA] = "Micronesia (region)"
    code = find_country(str(country), names, f"World Population Prospects {revision}")

    def rows(file: str) -> pd.DataFrame:
        table = read_table(paths[file])
        if (found := table[table["country_code"] == code]).empty:
            cause = f"it has no rows for {names[code]}"
            raise InputError(cause, file=paths[file], fix="Choose another country")
        return found

    wpp = xr.Dataset(
        {"population": (("sex", "age", "year"), 1000 * _thousands(rows, revision, variant))},
        {"sex": labels(SEXES), **age_coords(_AGES), "year": _YEARS, "period": _YEARS[:-1]},
        {"country": names[code], "code": code, "revision": revision, "variant": variant},
    ).assign_coords(middle=("period", _YEARS[:-1] + _TO_MIDDLE[revision]))
    if revision != 2010:
        wpp = _with_rates(wpp, rows)
    credit = next(iter(public_files(revision).values())).credit
    return record(wpp, credits=[credit], inputs=[fingerprint(path) for path in paths.values()])


def years_lived(wpp: xr.Dataset, times: np.ndarray, top: int) -> np.ndarray:
    """The life table's Lx (time, sex, age) in single years to ``top``+, for a radix of 1."""
    log_mx = np.log(np.maximum(wpp["mx"].transpose("period", ...).values, 1e-8))
    mx = np.exp(np.tensordot(linear_weights(wpp["middle"].values, times), log_mx, 1))
    singles = single_year_rates(mx, wpp["mortality_age"].values, FEMALE, top)
    return life_table(singles, np.arange(top + 1), FEMALE).Lx


def _check_choice(country: str | int | None, revision: int, variant: str) -> None:
    if country is None:
        raise InputError("no country is given", fix="Name one, as in country='France'")
    if revision not in REVISIONS:
        cause = f"popcube has no World Population Prospects {revision}"
        raise InputError(cause, place="option revision", fix=f"Choose from: {listing(REVISIONS)}")
    if variant not in get_args(Variant):
        fix = choose_from(str(variant), get_args(Variant))
        fix += ". `popcube run` takes several, as scenarios" * (
            variant == "all" or "," in str(variant)
        )
        raise InputError(f"the UN has no variant {variant!r}", place="option variant", fix=fix)
    if variant != "medium" and revision != 2024:
        cause = f"popcube has only the medium variant of World Population Prospects {revision}"
        raise InputError(cause, place="option variant", fix="Leave the revision out")


def _joined(rows: _Rows, *files: str) -> pd.DataFrame:
    """Files side by side. A few regions have a row printed twice."""
    tables = [rows(file) for file in files]
    if "age" not in tables[0]:
        return pd.concat([table.head(1).reset_index() for table in tables], axis=1)
    return pd.concat([table.drop_duplicates("age").set_index("age") for table in tables], axis=1)


def _thousands(rows: _Rows, revision: int, variant: str) -> np.ndarray:
    """People by (sex, age, year)."""
    if revision != 2024:
        parts = ("", "projMed") if revision == 2019 else ("",)
        tables = [_joined(rows, *(f"pop{sex}{part}" for part in parts)) for sex in "MF"]
        return np.array([table.loc[_AGES, _YEARS.astype(str)] for table in tables], dtype=float)
    later = rows("popprojAge5dt")
    if variant != "medium":
        later = later.assign(popM=later[f"popM_{variant}"], popF=later[f"popF_{variant}"])
    table = pd.concat([rows("popAge5dt"), later]).set_index(["age", "year"])
    cells = table.loc[pd.MultiIndex.from_product([_AGES, _YEARS]), ["popM", "popF"]]
    return cells.to_numpy(float).T.reshape(2, len(_AGES), len(_YEARS))


def _with_rates(wpp: xr.Dataset, rows: _Rows) -> xr.Dataset:
    is_2024 = wpp.attrs["revision"] == 2024

    def series(*files: str) -> pd.DataFrame:
        return _joined(rows, *(file + "5" * is_2024 for file in files))[_PERIODS]

    deaths = [series(f"mx{sex}").rename(lambda age: int(str(age).rstrip("+"))) for sex in "MF"]
    e0 = [series(f"e0{sex}", f"e0{sex}proj" + "Medium" * is_2024).iloc[0] for sex in "MF"]
    births = series("percentASFR" + "5" * is_2024)
    projected = {"low": "Low", "medium": "Med", "high": "High"}[wpp.attrs["variant"]]
    wpp = wpp.assign_coords(mortality_age=_MORTALITY_AGES, mother_age=labels(births.index)).assign(
        mx=(("sex", "mortality_age", "period"), [each.loc[_MORTALITY_AGES] for each in deaths]),
        e0=(("sex", "period"), np.array(e0)),
        tfr=("period", series("tfr", f"tfrproj{projected}").to_numpy()[0]),
        fertility_share=(("mother_age", "period"), (births / births.sum()).to_numpy()),
        sex_ratio=("period", series("sexRatio").to_numpy()[0]),
    )
    if not is_2024:
        return wpp.assign(migration=("period", 1000 * series("migration").to_numpy()[0]))
    given = 1000 * rows("migrationprojMed5").reindex(columns=_PERIODS).to_numpy(float)[0]
    return wpp.assign(migration=("period", np.where(np.isnan(given), _residual(wpp), given)))


def _residual(wpp: xr.Dataset) -> np.ndarray:
    """Net migrants as what deaths leave unexplained: WPP 2024 lists none before 2020."""
    people = wpp["population"].transpose("year", ...).values
    survival = survival_ratios(years_lived(wpp, _YEARS[:-1] + 3.0, 100), 5)
    survivors = grow_older(np.pad(people[:-1], ((0, 0), (0, 0), (1, 0))) * survival)
    return (people[1:] - survivors)[..., 1:].sum((1, 2))
