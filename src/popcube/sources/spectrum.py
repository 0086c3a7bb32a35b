"""A national HIV estimate, from the PJNZ file that Spectrum saves.

The file is a ZIP archive. Its member that ends in .DP is a CSV file of blocks, each from a tag
such as ``<TFR MV>`` to ``<End>``, with the numbers from the fourth column on.
"""

import csv
import io
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np
import xarray as xr

from popcube.cube.schema import SEXES, labels
from popcube.errors import InputError, in_file

CD4_STAGES = ("500+", "350-499", "250-349", "200-249", "100-199", "50-99", "0-49")
CD4_AGES = (15, 25, 35, 45)  # where each age group of the rates by CD4 count starts
_AGES = 81  # single years, up to 80+
_CALENDAR_YEARS_FROM = 6.2  # the first version whose years end on 31 December, not at mid-year
_SAVE_AGAIN = "Open the projection in Spectrum 6 with the module AIM, show a result, and save it"
_BY_AGE, _BY_CD4 = ("sex", "age", "year"), ("sex", "cd4_age", "cd4")


class _Blocks(dict[str, list[list[str]]]):
    """The rows under each tag, from the fourth column on."""

    def numbers(self, tag: str, rows: int, columns: int) -> np.ndarray:
        """The block's last ``rows`` rows that hold anything."""
        if tag not in self:
            raise InputError(f"it has no block <{tag}>", fix=_SAVE_AGAIN)
        filled = [row[:columns] for row in self[tag] if row and row[0].strip()][-rows:]
        try:
            values = np.array([[float(cell.replace(",", ".")) for cell in row] for row in filled])
        except ValueError:
            values = np.empty(0)
        if values.shape != (rows, columns) or not np.isfinite(values).all():
            cause = f"it does not hold {rows} rows of {columns} numbers"
            raise InputError(cause, place=f"block <{tag}>", fix=_SAVE_AGAIN)
        return values


def read_spectrum(path: str | Path) -> xr.Dataset:
    """A projection's results and rates. ``time`` is when each year ends, in decimal years.

    population, living_with_hiv, on_art, new_infections   (sex, age, year)
    survival                 (sex, cohort, year)  of causes other than AIDS; births come first
    migrants                 (sex, age_group, year)  net, in groups 0-4 to 80+
    tfr, sex_ratio           (year)
    fertility_share          (mother_age, year)  15-19 to 45-49
    mothers, protected       (year)  infected women who give birth, and those with prophylaxis
    art_dropout              (year)
    first_year_mortality_ratio, art_mortality_ratio
                             (year)  factors on first_year_mortality and art_mortality
    art_infectiousness       relative to the untreated
    infected_share, progression, mortality, first_year_mortality, art_mortality
                             (sex, cd4_age, cd4)  yearly rates of adults by CD4 count
    excess_mortality         (sex, art, cd4_age, cd4)  from other causes than AIDS, off ART and on
    """
    with in_file(path):
        blocks = _read_blocks(path)
        first, last = (
            int(blocks.numbers(f"{end}Year MV2", 1, 1).item()) for end in ("First", "Final")
        )
        years = np.arange(first, last + 1)
        version = _version(blocks)
        found = _results(blocks, len(years)) | _demography(blocks, len(years))
        found |= _disease(blocks, len(years))
        if not found["new_infections"][1].any():
            raise InputError("it holds no HIV infections", fix=_SAVE_AGAIN)
    ends = years + (1.0 if version >= _CALENDAR_YEARS_FROM else 0.5)
    coords = {"sex": labels(SEXES), "year": years, "time": ("year", ends)}
    return xr.Dataset(found, coords, {"version": version})


def _read_blocks(path: str | Path) -> _Blocks:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.upper().endswith(".DP")]
            if len(members) != 1:
                cause = f"it holds {len(members)} Spectrum projections (files ending in .DP)"
                raise InputError(cause, fix="Give one projection's PJNZ file, as Spectrum saves it")
            text = archive.read(members[0]).decode("utf-8-sig", errors="replace")
    except (zipfile.BadZipFile, zlib.error):
        fix = "Give the PJNZ file that Spectrum saves, complete"
        raise InputError("this is not a Spectrum file, or it is damaged", fix=fix) from None
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}", fix="Check the path") from None
    blocks, rows = _Blocks(), list[list[str]]()
    # Line by line, so that a stray quote in a user's note cannot swallow the blocks after it.
    for line in io.StringIO(text, newline=None):
        row = next(csv.reader([line]))
        if row and row[0].startswith("<"):
            rows = blocks[row[0].strip("<>")] = []
        else:
            rows.append(row[3:])
    return blocks


def _version(blocks: _Blocks) -> float:
    written = " ".join(row[0] for row in blocks.get("ValidVers MV", []) if row)
    if not (found := re.search(r"(\d+)[.,](\d+)", written)):
        raise InputError("it does not say which version of Spectrum made it", fix=_SAVE_AGAIN)
    return float(f"{found[1]}.{found[2]}")


def _results(blocks: _Blocks, years: int) -> dict[str, tuple]:
    def by_sex(tag: str) -> tuple:
        return _BY_AGE, blocks.numbers(tag, 2 * _AGES, years).reshape(2, _AGES, years)

    def by_age(tag: str) -> tuple:  # each age has a row for both sexes, then one for each
        rows = blocks.numbers(tag, 3 * _AGES, years).reshape(_AGES, 3, years)
        return _BY_AGE, rows[:, 1:].transpose(1, 0, 2)

    return {
        "population": by_sex("BigPop MV3"),
        "living_with_hiv": by_sex("HIVBySingleAge MV2"),
        "on_art": by_age("OnARTBySingleAge MV"),
        "new_infections": by_age("NewInfectionsBySingleAge MV"),
        "mothers": ("year", blocks.numbers("ChildNeedPMTCT MV", 1, years)[0]),
        "protected": ("year", blocks.numbers("ChildOnPMTCT MV", 1, years)[0]),
    }


def _demography(blocks: _Blocks, years: int) -> dict[str, tuple]:
    survival = blocks.numbers("SurvRate MV2", 2 * (_AGES + 1), years).reshape(2, -1, years)
    percent = blocks.numbers("MigrAgeDist MV2", 34, years).reshape(2, 17, years)
    migrants = blocks.numbers("MigrRate MV2", 2, years)[:, None] * percent / 100
    return {
        "survival": (("sex", "cohort", "year"), survival),
        "migrants": (("sex", "age_group", "year"), migrants),
        "tfr": ("year", blocks.numbers("TFR MV", 1, years)[0]),
        "fertility_share": (("mother_age", "year"), blocks.numbers("ASFR MV", 7, years) / 100),
        "sex_ratio": ("year", blocks.numbers("SexBirthRatio MV", 1, years)[0] / 100),
    }


def _disease(blocks: _Blocks, years: int) -> dict[str, tuple]:
    def by_cd4(tag: str, rows: int = 2) -> np.ndarray:
        shape = (rows, len(CD4_AGES), len(CD4_STAGES))
        return blocks.numbers(tag, rows, shape[1] * shape[2]).reshape(shape)

    first_year = by_cd4("AdultMortByCD4WithART0to6 MV2") + by_cd4("AdultMortByCD4WithART7to12 MV2")
    first_year_ratio, ratio = blocks.numbers("MortalityRates MV2", 2, years)
    excess = np.zeros((2, *first_year.shape))
    if (tag := "AdultNonAIDSExcessMort MV") in blocks:  # older versions have none
        excess = by_cd4(tag, 4).reshape(excess.shape)
    factor = blocks.numbers("MortalityRatesMultiplier MV", 1, 1).item()
    return {
        "infected_share": (_BY_CD4, by_cd4("AdultDistNewInfectionsCD4 MV") / 100),
        "progression": (_BY_CD4, by_cd4("AdultAnnRateProgressLowerCD4 MV")),
        "mortality": (_BY_CD4, by_cd4("AdultMortByCD4NoART MV")),
        "first_year_mortality": (_BY_CD4, factor * first_year / 2),
        "art_mortality": (_BY_CD4, factor * by_cd4("AdultMortByCD4WithARTGt12 MV2")),
        "excess_mortality": (("sex", "art", "cd4_age", "cd4"), excess),
        "first_year_mortality_ratio": ("year", first_year_ratio),
        "art_mortality_ratio": ("year", ratio),
        "art_dropout": ("year", blocks.numbers("PercLostFollowup MV", 1, years)[0] / 100),
        "art_infectiousness": ((), 1 - blocks.numbers("AdultInfectReduc MV", 1, 1).item()),
    }
