"""Give a cube's areas their P-codes, the humanitarian system's codes for administrative units.

They come from a gazetteer, from the cube's own codes, or from its polygons' columns, in that order.
"""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.hierarchy import grouping, levels
from popcube.cube.inexact import EXACT, Pairing
from popcube.cube.matching import positions_in, spellings_of
from popcube.cube.schema import TOTAL
from popcube.errors import InputError, in_file, listing
from popcube.tables import read_frame

if TYPE_CHECKING:
    from popcube.geo.boundaries import Boundaries

_P_CODE = re.compile(r"([A-Z]{2,3})[0-9][0-9A-Z]*")
# As in ADM2_PCODE, admin2Pcode, ADM2_EN and admin2Name_fr.
_HEADER = re.compile(
    r"adm(?:in)?_?(\d)_?(?:(p_?code)|name(?:_[a-z]{2})?|en|fr|es|pt)", re.IGNORECASE
)


class Unit(NamedTuple):
    """One level: its own name, and the name and code there of each of a cube's areas."""

    level: str
    names: np.ndarray
    codes: np.ndarray


def standard_headers(columns: Iterable[Any]) -> dict[Any, str]:
    """The columns that hold units' P-codes and names, with their headers in COD-PS.

    >>> standard_headers(["admin1Pcode", "ADM1_EN", "ADM1_FR", "Shape_Area"])
    {'admin1Pcode': 'ADM1_PCODE', 'ADM1_EN': 'ADM1_NAME'}
    """
    found: dict[str, Any] = {}
    for column in columns:
        if match := _HEADER.fullmatch(str(column)):
            found.setdefault(f"ADM{match[1]}_{'PCODE' if match[2] else 'NAME'}", column)
    has_codes = any(header.endswith("PCODE") for header in found)
    return {column: header for header, column in found.items() if has_codes}


def coded_units(
    cube: xr.Dataset, linked: "Boundaries | None", gazetteer: Any
) -> tuple[list[Unit], list[str]]:
    """Each level from the country down, and warnings."""
    own = [_own_unit(cube, level) for level in levels(cube)[::-1] if level != TOTAL]
    table: pd.DataFrame | None = None
    warnings: list[str] = []
    if gazetteer is not None:
        with in_file(gazetteer):
            table = _from_gazetteer(own, gazetteer, warnings)
    elif linked is not None and not all(_are_p_codes(unit.codes) for unit in own):
        table = _from_polygons(cube, linked, warnings)
    units = _administrative(own) if table is None else _units_of(table, own)
    units = [_country(cube, units, table), *units]
    for depth, unit in enumerate(units):
        if not (_are_p_codes(unit.codes) if depth else re.fullmatch("[A-Z]{2,3}", unit.codes[0])):
            kind = "codes that are not P-codes" if _have_digits(unit.codes) else "names"
            warnings.append(
                f"ADM{depth}_PCODE holds {kind}, such as {unit.codes[0]!r}, which will not join to "
                "the official boundaries. Give their gazetteer with --gazetteer."
            )
    return units, warnings


def _own_unit(cube: xr.Dataset, level: str) -> Unit:
    index = grouping(cube, level).index
    labels, *others = spellings_of(cube, level)
    codes = others.pop(0) if f"{level}_code" in cube.coords else labels
    return Unit(level, (others or [labels])[0][index], codes[index])


def _administrative(units: list[Unit]) -> list[Unit]:
    """A P-code begins with its parent's. Where some levels' do, the others are of another kind.

    Such are constituencies that lie between states and districts.
    """
    if not all(_are_p_codes(unit.codes) for unit in units):
        return units
    nested = [unit for unit in units if all(map(str.startswith, units[-1].codes, unit.codes))]
    return nested if len(nested) > 1 else units


def _are_p_codes(codes: np.ndarray) -> bool:
    return all(_P_CODE.fullmatch(code) for code in set(codes))


def _have_digits(codes: np.ndarray) -> bool:
    return all(re.search(r"\d", code) for code in set(codes))


def _from_polygons(
    cube: xr.Dataset, linked: "Boundaries", warnings: list[str]
) -> pd.DataFrame | None:
    """The P-code columns of each area's polygon, if every area has one of its own."""
    columns = list(standard_headers(linked.polygons.columns))
    if not columns or linked.level != levels(cube)[0]:
        return None
    links = linked.links
    alone = links[~links["area"].duplicated(keep=False) & ~links["polygon"].duplicated(keep=False)]
    table = pd.DataFrame(linked.polygons.loc[alone["polygon"], columns]).set_axis(alone["area"])
    table = table.reindex(cube["area"].values).fillna("")
    if (lacking := table[_code_columns(table)[-1]] == "").any():
        areas = listing(cube["name"].values[lacking])
        warnings.append(f"The polygons' P-codes were not used, since none is that of {areas}.")
        return None
    return table


def _from_gazetteer(own: list[Unit], gazetteer: Any, warnings: list[str]) -> pd.DataFrame:
    """The gazetteer's row for each area, at whichever of its levels fits the areas best."""
    table = read_frame(gazetteer, keep_case=True, sheet=_fullest_sheet(gazetteer))
    table = table.rename(columns=(headers := standard_headers(table)))[list(headers.values())]
    if not (depths := [code for code in _code_columns(table) if _names_of(code) in table]):
        fix = "Give a table with columns such as ADM1_PCODE and ADM1_EN"
        raise InputError("there are no columns of P-codes with their names", fix=fix)
    tried = [_matched(own, table[[c for c in table if c[3] <= code[3]]]) for code in depths]
    rows, found, inexact = max(tried, key=lambda each: (each[1] >= 0).sum())
    if (found < 0).any():
        fix = "Spell each as the gazetteer does, in either file"
        raise InputError(f"no row is that of {listing(own[-1].names[found < 0])}", fix=fix)
    if inexact:
        warnings.append(f"These took the P-code of a name that differs: {listing(inexact, 30)}.")
    return rows.iloc[found]


def _fullest_sheet(gazetteer: Any) -> str | None:
    """A gazetteer's workbook has a sheet for each level, and the lowest holds them all."""
    if not str(gazetteer).lower().endswith((".xlsx", ".xls", ".ods")):
        return None
    try:
        sheets = pd.read_excel(gazetteer, sheet_name=None, nrows=0, engine="calamine")
    except Exception:  # the table reader says what is wrong with the file
        return None
    return max(sheets, key=lambda name: len(standard_headers(sheets[name])))


def _matched(own: list[Unit], table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
    """The table's distinct units, each area's among them or -1, and the names that differ."""
    columns = _code_columns(table)
    rows = table[table[columns[-1]] != ""].drop_duplicates(columns[-1])
    if _are_p_codes(own[-1].codes):
        return rows, positions_in(own[-1].codes, rows[columns[-1]].to_numpy()), []
    ours, theirs = np.zeros(len(own[-1].codes), np.intp), np.zeros(len(rows), np.intp)
    inexact = []
    for unit, column in reversed(list(zip(own[::-1], columns[::-1], strict=False))):
        if _names_of(column) not in rows:
            continue
        _, here, our_unit = np.unique(unit.codes, return_index=True, return_inverse=True)
        _, there, their_unit = np.unique(rows[column], return_index=True, return_inverse=True)
        names = unit.names[here].tolist(), rows[_names_of(column)].iloc[there].tolist()
        pairing = Pairing(*names, ours[here], theirs[there])
        if unit is not own[-1] and (pairing.partner < 0).any():
            continue  # parents of another kind: the areas' own names must do
        differ = np.flatnonzero((pairing.partner >= 0) & (pairing.how != EXACT))
        inexact += [f"{names[0][at]} ({names[1][pairing.partner[at]]})" for at in differ]
        ours, theirs = pairing.partner[our_unit], their_unit
    return rows, np.where(ours < 0, -1, np.argsort(theirs)[ours]), inexact


def _code_columns(table: pd.DataFrame) -> list[str]:
    """Those below the country, from the top down."""
    return sorted(name for name in table if re.fullmatch("ADM[1-9]_PCODE", name)) or ["ADM0_PCODE"]


def _names_of(column: str) -> str:
    return column.replace("PCODE", "NAME")


def _units_of(table: pd.DataFrame, own: list[Unit]) -> list[Unit]:
    """The table's levels. Those that are the cube's own keep their names."""
    units = []
    for column in _code_columns(table):
        codes = table[column].to_numpy(object)
        names = table.get(_names_of(column), table[column]).to_numpy(object)
        index = pd.factorize(codes)[0]
        same = (unit for unit in own[::-1] if np.array_equal(pd.factorize(unit.codes)[0], index))
        units.append(next(same, Unit(column[:4], names, codes))._replace(codes=codes))
    return units


def _country(cube: xr.Dataset, units: list[Unit], table: pd.DataFrame | None) -> Unit:
    given = {} if table is None else table.iloc[0].to_dict()
    prefixes = {match and match[1] for u in units[:1] for match in map(_P_CODE.fullmatch, u.codes)}
    code = given.get("ADM0_PCODE") or (prefixes.pop() if len(prefixes) == 1 else None)
    name = cube.attrs.get("place") or given.get("ADM0_NAME")
    known = iso_country(code, cube.attrs.get("country", {}).get("name"), name)
    name = name or (known.name if known else "Total")
    code = code or (known.alpha_2 if known else name)
    return Unit(TOTAL, *(np.full(cube.sizes["area"], text, object) for text in (name, code)))


def iso_country(*words: str | None) -> Any:
    """ISO 3166's entry for the first of these names or codes that is a country's, or None."""
    import pycountry

    from popcube.sources.countries import find_country

    names = {int(each.numeric): each.name for each in pycountry.countries}
    for word in filter(None, words):
        try:
            return pycountry.countries.get(numeric=f"{find_country(word, names, 'ISO'):03}")
        except InputError:
            continue
    return None
