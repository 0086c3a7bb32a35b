"""The U.S. Census Bureau's county estimates, and exports of the American Community Survey."""

import re

import numpy as np

from popcube.tables.age_groups import finest_groups
from popcube.tables.captions import caption
from popcube.tables.formats.header import Header
from popcube.tables.reading import option
from popcube.tables.recipe.model import COUNT, IGNORE, Block

_SEXES = {"tot": "total", "pop": "total", "male": "male", "fem": "female", "female": "female"}
_BY_AGE = re.compile(r"age(\d+)(plus)?_(tot|male|fem)")
_ALL_AGES = re.compile(r"(?:popest|tot)_(male|fem|female|pop)")
_NOT_AGES = re.compile(r"SELECTED AGE|SUMMARY INDICATORS|ALLOCATED|IMPUTED|RACE|HISPANIC|CITIZEN")


def county_estimates(header: Header) -> Block | None:
    """The files cc-est*-agesex and -alldata, and the totals in co-est*."""
    if not header.has("state", "county", "ctyname"):
        return None
    counts = {key: said for key in header.keys if (said := _meaning(key.replace(" ", "_")))}
    if not counts:
        return None
    ages = {said.split()[-1] for key, said in counts.items() if key.startswith("age")}
    unneeded = ages - set(finest_groups(list(ages))) if ages else set()
    roles = dict.fromkeys(set(header.keys) - {"year", "age", "agegrp", "sex"}, IGNORE)
    roles |= {key: f"{COUNT} {x}" for key, x in counts.items() if x.split()[-1] not in unneeded}
    roles |= {"county": "area", "ctyname": "name", "state": "parent", "stname": "parent name"}
    block = header.block(roles | {"year": "year", "agegrp": "age"})
    if (position := header.find("agegrp")) is not None:
        groups = ["total", *(f"{x}-{x + 4}" for x in range(0, 85, 5)), "85+"]
        if set(header.labels(position)) <= set(map(str, range(len(groups)))):
            block.labels |= {f"AGEGRP:{code}": group for code, group in enumerate(groups)}
    if (position := header.find("year")) is not None:
        _date_year_codes(block, header, header.labels(position))
    return block


def _meaning(key: str) -> str | None:
    if year := re.fullmatch(r"popestimate(\d{4})?", key):
        return year[1] or "total"
    if found := _ALL_AGES.fullmatch(key):
        return _SEXES[found[1]]
    if not (found := _BY_AGE.fullmatch(key)):
        return None
    digits, half = found[1], len(found[1]) // 2
    age = f"{digits}+" if found[2] else f"{digits[:half]}-{digits[half:]}"
    return f"{_SEXES[found[3]]} {age}"


def _date_year_codes(block: Block, header: Header, labels: list[str]) -> None:
    """Up to 2020, codes 1 and 2 are the census and its base; later, code 1 alone is the base."""
    codes = sorted(int(label) for label in labels if label.isdecimal() and len(label) < 3)
    if not codes or any(x.upper().startswith("YEAR:") for x in header.reading.options.labels or {}):
        return
    named = re.search(r"est(20\d\d)", header.file)
    if not named and codes[-1] != 12 and codes != list(range(1, min(codes[-1], 10) + 1)):
        return
    vintage = int(named[1]) if named else 2019 if codes[-1] == 12 else 2018 + codes[-1]
    census, bases = (vintage - 1) // 10 * 10, 2 if vintage <= 2020 else 1
    years = {code: census + code - bases - 1 for code in codes if code > bases}
    if vintage == 2020 and 14 in years:  # code 13 is April 2020, and 14 is July
        years[14] = years.pop(13, 2020)
    block.labels |= {f"YEAR:{code}": str(year) for code, year in years.items()}
    block.labels |= {f"YEAR:{code}": "base" for code in codes if code not in years}
    block.ignore = ["base"]
    said = f"The codes under YEAR were read as those of the {vintage} vintage, for 1 July."
    if named:
        header.reading.note(said)
    else:
        other = option("labels", f"YEAR:{codes[-1]}=2009")
        header.reading.warn(f"{said} For another vintage, give {other} and so on.")


def american_community_survey(header: Header) -> Block | None:
    """Downloads with an area to a row, and tables with a column for each area's estimate."""
    sheet = header.sheet
    if sum("!!" in cell for cell in header.cells) < 2:
        return None
    block = Block(header=[header.number], fill=[])
    for position, cell in enumerate(header.cells):
        is_count = "Estimate" in cell or cell.startswith("!!")
        is_other = "Annotation" in cell or _NOT_AGES.search(cell) or caption(cell).statistic
        if "!!" in cell and (is_other or (not is_count and "Estimate" in "".join(header.cells))):
            block.columns[position] = IGNORE
    if header.has("geographic area name"):
        block.columns |= {0: "area", header.keys.index("geographic area name"): "name"}
    rows = np.arange(header.row + 1, len(sheet.codes))
    if (ends := sheet.column(0, rows).test(_NOT_AGES.match)).any():
        block.rows = f"{header.number + 1}:{rows[np.argmax(ends)] - 1 + sheet.first_row}"
    return block
