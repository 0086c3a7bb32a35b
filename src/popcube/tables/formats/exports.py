"""The fixed layouts of offices' databases. Each is known by its header, and gives its recipe."""

import re
from collections.abc import Callable

import numpy as np

from popcube.tables import words as w
from popcube.tables.captions import role_of
from popcube.tables.dates import year_of
from popcube.tables.formats.census_bureau import american_community_survey, county_estimates
from popcube.tables.formats.dimensions import unions_among
from popcube.tables.formats.header import Header
from popcube.tables.grid.coded import combine
from popcube.tables.grid.sheet import NUMBER, Sheet
from popcube.tables.reading import Reading, many
from popcube.tables.recipe.model import COUNT, IGNORE, Block

_TOP_ROWS = 30
_LONG_TABLE = 200_000
_BANK_GROUPS = """AFE AFW ARB CEB CSS EAP EAR EAS ECA ECS EMU EUU FCS HIC HPC IBD IBT IDA IDB IDX
    INX LAC LCN LDC LIC LMC LMY LTE MEA MIC MNA NAC OED OSS PRE PSS PST SAS SSA SSF SST TEA TEC TLA
    TMN TSA TSS UMC WLD"""
_FIRST_GROUP_CODE = 900  # the United Nations' codes for countries are lower


def declared_block(sheet: Sheet, file: str, reading: Reading) -> Block | None:
    """What is known of a sheet whose layout is one of those here."""
    for row in np.flatnonzero(sheet.filled[:_TOP_ROWS]).tolist()[: 1 if sheet.headed else None]:
        header = Header(sheet, row, file, reading)
        for name, recognise in _LAYOUTS.items():
            if block := recognise(header):
                if recognise is not _tidy:
                    reading.note(f"The table has the layout of {name}.")
                return block
    return None


def _tidy(header: Header) -> Block | None:
    named = {x: header.find(x) for x in ("area", "name", "parent", "population")}
    known = {*named, "year", "sex", "age", "date", ""}
    if header.row or not header.has("area", "population") or set(header.keys) - known:
        return None
    if len(header.keys) > len(set(header.keys)) or not header.has_numbers("population"):
        return None
    roles = {x: COUNT if role == "population" else role for role, x in named.items()}
    block = Block(columns={x: role for x, role in roles.items() if x is not None})
    # A table this long was written by a program, and is not searched for further headers.
    block.header = [header.number] if len(header.sheet.codes) > _LONG_TABLE else None
    return block


def _sdmx(header: Header) -> Block | None:
    """Dimensions mostly come before OBS_VALUE, and attributes after it. Labels may follow codes."""
    value = header.find("obs_value")
    if value is None or not header.has("time_period"):
        return None
    block = header.block({"obs_value": COUNT, "time_period": "year"})
    _with_units(_with_areas(block, header, "ref_area", "geo"), header, "unit_measure", "unit")
    about = ("dataflow", "structure", "structure_id", "structure_name", "action", "last update")
    for position, key in enumerate(header.keys):
        is_attribute = position > value and role_of(key) not in ("sex", "age", "category")
        if is_attribute or key in about or (position > value and "mult" in key):
            block.columns.setdefault(position, IGNORE)
    if (action := header.find("action")) is not None:
        keys = [x for x in range(len(header.keys)) if block.columns.get(x) not in (IGNORE, COUNT)]
        _erase_deleted(header, action, keys)
    return block


def _erase_deleted(header: Header, action: int, keys: list[int]) -> None:
    """A row whose action is D deletes the earlier rows with its keys. A blank key matches any."""
    sheet, rows = header.sheet, np.arange(header.row + 1, len(header.sheet.codes))
    deletes = sheet.column(action, rows).test(lambda label: label[:1].upper() == "D")
    if not deletes.any():
        return
    codes, gone = sheet.codes[rows][:, keys], deletes.copy()
    for given in np.unique(codes[deletes] > 0, axis=0):
        key = combine(codes[:, given].T, len(rows))
        last = np.full(len(rows), -1)
        own = np.flatnonzero(deletes & ((codes > 0) == given).all(axis=1))
        np.maximum.at(last, key[own], own)
        gone |= np.arange(len(rows)) <= last[key]
    sheet.erase(rows[gone])
    header.reading.note(f"Left out {many(int(gone.sum()), 'row')} that the file marks as deleted.")


def _with_units(block: Block, header: Header, *names: str) -> Block:
    """The column that declares the unit, and the one of its labels, which may follow it."""
    for code in (x for x in map(header.find, names) if x is not None):
        has_label = "".join(header.keys[code + 1 : code + 2]) in ("unit", "unit of measure")
        block.declares.setdefault("unit", [code, code + 1][: 1 + has_label])
    return block


def _eurostat(header: Header) -> Block | None:
    """The packed first column of its TSV is already split, in ``grid.delimited``."""
    if not (header.has("geo", "unit") and header.sheet.separator == "\t"):
        return None
    return _with_units(_with_areas(header.block({}), header, "geo"), header, "unit")


def _oecd(header: Header) -> Block | None:
    if not header.has("powercode", "value"):
        return None
    about = ("powercode code", "powercode", "reference period code", "reference period", "flags")
    block = header.block({"value": COUNT} | dict.fromkeys([*about, "flag codes"], IGNORE))
    return _with_areas(block, header, "reg_id", "location", "cou")


def _with_areas(block: Block, header: Header, *names: str) -> Block:
    code = next((x for x in map(header.find, names) if x is not None), None)
    if code is None:
        return block
    block.columns[code] = "area"
    following = header.cells[code + 1 : code + 2]
    is_label = header.cells[code].isupper() or header.cells[code + 1 : code + 2] != [""]
    if following and is_label and re.fullmatch(r"[A-Z][a-z]+\b.*", following[0]):
        block.columns.setdefault(code + 1, "name")
    block.ignore = unions_among(header.labels(code))
    return block


def _canada_table(header: Header) -> Block | None:
    if not header.has("ref_date", "geo", "vector", "value"):
        return None
    about = "dguid uom uom_id scalar_factor scalar_id vector coordinate status symbol terminated"
    roles = dict.fromkeys([*about.split(), "decimals"], IGNORE)
    block = header.block(roles | {"ref_date": "year", "geo": "area", "value": COUNT})
    return _with_units(block, header, "uom")


def _canada_display(header: Header) -> Block | None:
    """Each dimension that is not down the side has a header row, named in the first column."""
    sheet, top = header.sheet, header.row
    titles = " ".join(cell for row in range(top) for cell in sheet.line(row)[:1])
    if not re.search(r"Table(au)? ?: \d\d-\d\d-\d{4}", titles) or not any(header.cells[1:]):
        return None
    for first in range(top + 1, min(top + 8, len(sheet.codes))):
        numbers = np.array(sheet.row(first))[sheet.kinds[first] == NUMBER]
        if not all(len(x) == 4 and year_of(x) for x in numbers):
            end = first + int(np.argmin(np.append(sheet.filled[first:], False)))
            rows = list(range(top + 1, first + 1))
            return Block(header=rows, rows=f"{first + 1}:{end}", headings=False)
    return None


def _world_population_prospects(header: Header) -> Block | None:
    """The CSV files and workbooks are in thousands, and list regions and groups with countries."""
    place = next((x for x in header.keys if x.startswith("region, subregion, country")), "location")
    code = next((x for x in ("locid", "location code", "country code") if header.has(x)), None)
    if not code or not header.has(place, "variant"):
        return None
    about = """index sortorder notes iso3_code iso2_code sdmx_code loctypeid loctypename parentid
        varid midperiod agegrpstart agegrpspan type popdensity"""
    roles = dict.fromkeys([*about.split(), "parent code"], IGNORE)
    roles |= {key: IGNORE for key in header.keys if key.startswith(("iso", "sdmx"))}
    roles |= {"popmale": "count male", "popfemale": "count female", "poptotal": "count total"}
    block = header.block(roles | {code: "area", place: "name", "variant": "category"})
    block.scale = 1000
    return _countries_only(block, header, code)


def _united_nations_package(header: Header) -> Block | None:
    """The tables of the UN's R packages do not say their unit."""
    if header.keys[:2] not in (["country_code", "name"], ["name", "country_code"]):
        return None
    block = header.block({"country_code": "area", "name": "name"})
    return _countries_only(block, header, "country_code")


def _countries_only(block: Block, header: Header, code: str) -> Block:
    codes = [label for label in header.labels(header.keys.index(code)) if label.isdecimal()]
    groups = [label for label in codes if int(label) >= _FIRST_GROUP_CODE]
    block.ignore = groups if len(groups) < len(codes) else None
    return block


def _world_bank(header: Header) -> Block | None:
    if not header.has("country name", "country code"):
        return None
    block = header.block({"country code": "area", "country name": "name"})
    codes = header.labels(header.keys.index("country code"))
    groups = [code for code in codes if code in _BANK_GROUPS.split()]
    block.ignore = groups if len(groups) < len(codes) else None
    return block


def _undata(header: Header) -> Block | None:
    if not header.has("country or area", "record type", "value"):
        return None
    roles = dict.fromkeys(["reliability", "source year", "value footnotes"], IGNORE)
    block = header.block(roles | {"country or area": "area", "area": "sum", "value": COUNT})
    firsts = header.sheet.column(0, np.arange(len(header.sheet.codes)))
    if (notes := firsts.test(lambda text: w.fold(text) == "footnoteseqid")).any():
        block.rows = f"{header.number + 1}:{np.argmax(notes) - 1 + header.sheet.first_row}"
    return block


_LAYOUTS: dict[str, Callable[[Header], Block | None]] = {
    "a tidy table": _tidy,
    "SDMX-CSV": _sdmx,
    "Eurostat's TSV": _eurostat,
    "an OECD export": _oecd,
    "a whole table of Statistics Canada": _canada_table,
    "a table as Statistics Canada displays it": _canada_display,
    "the UN's World Population Prospects": _world_population_prospects,
    "the UN's R packages": _united_nations_package,
    "the World Bank's indicators": _world_bank,
    "UNdata": _undata,
    "the U.S. Census Bureau's county estimates": county_estimates,
    "the American Community Survey": american_community_survey,
}
