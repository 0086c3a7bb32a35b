"""Years and days as they are written in headers, labels and titles."""

import datetime as dt
import re

from popcube.cube.time import FIRST_YEAR, LAST_YEAR
from popcube.tables import words as w

_DATE = re.compile(
    r"(\d{4})[-/.年](\d\d?)[-/.月](\d\d?)(?!\d)日?(?:[ t][\d:.]+z?)?"
    r"|(\d\d?)([./-])(\d\d?)\5(\d{4}|\d\d)"
)
_SERIAL_ZERO = dt.date(1899, 12, 30)  # spreadsheets count days from here


def year_of(text: str) -> str | None:
    """The one year that a label names, as ``2019``; or as ``2019-08-24`` if it names a month.

    >>> year_of("Census 2019"), year_of("31.12.2019"), year_of("2,019.0"), year_of("2010-2020")
    ('2019', '2019-12-31', '2019', None)
    """
    folded = w.fold(text)
    if re.fullmatch(r"\d\.\d+e\+?0*3", folded):
        folded = f"{float(folded):g}"
    if month := re.fullmatch(r"(\d{4})(?:\. ?|[-/m]|-m)(0[1-9]|1[0-2])", folded):
        folded = f"{month[1]}-{month[2]}-01"
    if quarter := re.fullmatch(r"(\d{4})[ -]?[qk]([1-4])", folded):
        folded = f"{quarter[1]}-{3 * int(quarter[2]) - 2}-01"
    folded = re.sub(r"^([12])[,. ']?(\d{3})(?:[.,]0+)?$", r"\1\2", folded)
    years = {
        x for x in re.findall(r"(?<!\d)\d{4}(?!\d)", folded) if FIRST_YEAR <= int(x) <= LAST_YEAR
    }
    if len(years) != 1 or re.fullmatch(r"\d+[.,]\d+", folded):
        return None
    year = years.pop()
    try:
        return str(dt.date(int(year), *day)) if (day := _month_and_day(folded)) else year
    except ValueError:
        return year


def day_of(text: str) -> str | None:
    """The one day that a sentence names, with its year if that stands beside it.

    >>> day_of("Table 3: Habitants au 1er janvier 2018"), day_of("31.12."), day_of("Table 1.1")
    ('2018-01-01', '12-31', None)
    """
    folded = re.sub(r"end of (the )?year|year.end", "31 dec", w.fold(text))
    folded = re.sub(r"(beginning|start) of (the )?year|^0?1[./]0?1$", "1 jan", folded)
    folded = re.sub(r"(?<![\d.])(?<!\w )0?1\.0?1\.(?!\d)|per 0?1\.0?1\b\.?(?!\d)", "1 jan", folded)
    folded = re.sub(r"(?<![\d.])(31[./]12)\b(?![./]?\d)\.?", "31 dec", folded)
    month, day = f"(?:{'|'.join(w.MONTHS)})", r"\d\d?(?:st|nd|rd|th|er|o|\.)?"
    year = r"\.?,? (?:de )?\d{4}\b(?!-| ?(?:to|and|a|et|y) \d)"  # not the first of a span
    named = rf"(?<![\w.])(?:{day} ?(?:de |of )?{month}|{month}\.? {day})\b(?:{year})?"
    days = set()
    for found in (x[0] for x in re.finditer(f"{_DATE.pattern}|{named}", folded)):
        dated = year_of(found) or (year_of(f"{found} 2001") or "")[5:]
        days.add(dated if "-" in dated and (year_of(found) or not _DATE.match(found)) else "")
    return days.pop() or None if len(days) == 1 else None


def _month_and_day(folded: str) -> tuple[int, int] | None:
    if date := _DATE.search(folded):
        if date[1]:
            return int(date[2]), int(date[3])
        first, second = int(date[4]), int(date[6])
        if date[5] == "." or first > 12 or first == second:
            return second, first
        return (first, second) if second > 12 else None  # 4/1/2010 is April or January
    parts = re.findall(r"\d+|[a-z]+", folded)
    months = [w.MONTHS[part] for part in parts if part in w.MONTHS]
    days = [int(part) for part in parts if part.isdecimal() and len(part) <= 2]
    return (months[0], days[0] if days else 1) if len(months) == 1 >= len(days) else None


def without_dates(text: str) -> str:
    """Folded text with each date cut down to its year, if it has one."""
    folded = _DATE.sub(lambda date: f" {date[1] or date[7]} ", w.fold(text))
    month, day = f"(?:{'|'.join(w.MONTHS)})", r"\d\d?(?:st|nd|rd|th|er|\.)?"
    folded = re.sub(rf"\b{day} (?:de )?{month}\b(?!\.?,? (?:de )?\d)", " ", folded)
    return re.sub(rf"\b(?:{day} (?:de )?)?{month}\.?(?: {day})?,? (?:de )?(?=\d{{4}})", " ", folded)


def from_serial(text: str) -> str:
    """A spreadsheet's number for a day, from 1982 to 2036, as that date. Other text stays."""
    is_serial = re.fullmatch(r"[34]\d{4}(\.0)?", text)
    return str(_SERIAL_ZERO + dt.timedelta(float(text))) if is_serial else text
