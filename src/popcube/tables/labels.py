"""Ages, sexes and years as they are written, and their canonical labels."""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache, partial

from popcube.cube.ages import age_label
from popcube.cube.time import FIRST_YEAR, LAST_YEAR
from popcube.errors import InputError
from popcube.tables import words as w

TOTAL, UNSTATED, OTHER = "total", "unstated", "other"
OPEN = "open"  # the last age group, whose start the table leaves to the others
OLDEST = 130

_SPELLINGS = {
    "": """year years yr yrs y an ans ano anos jahr jahre jahren jahrige j miaka mwaka old of d de
        da from von entre between than ya group grupo faixa completed ou or and e o et und u na
        anni anno ar og eller лет год года и 歳 才 岁 歲 세
        tahun thn th jaar ara lat let ev ani tuoi yas vuotta
        سنة سنوات ساله سال वर्ष ปี i en ja ve dan tro ke compliti cumplidos revolus anys""",
    "-": "- ~ to a al bis hadi mpaka t ate do den ila",
    "<": "< under less lt below moins menos menor menores unter chini meno duoi",
    "+": """+ >= ge ab pl p up older alter aelter upwards ymas oltre piu derover eldre старше более
        以上 歳以上 岁以上 岁及以上 歲以上 이상 세이상
        ouder meer eldri wiecej vice uzeri len atas keatas فأكثر
        بیشتر ขึ้นไป""",
    ">": "> gt over above more plus mas mais mayores mehr uber zaidi",
}
_SIGNS = dict.fromkeys(w.AGE, "")
_SIGNS |= {word: sign for sign, text in _SPELLINGS.items() for word in w.fold(text).split()}
_ONE = re.compile(r"\b(one|un|um|einem|ein|mmoja)\b")
_TOKEN = re.compile(r"\d+|(?:[^\W\d_]|[\u0900-\u0e7f])+|>=|[<>+~-]")
# Too short, or too like other words, to be looked for inside a longer label.
_LETTERS = dict.fromkeys(["m", "h", "me", "nam", "lk"], "male")
_LETTERS |= dict.fromkeys(["f", "w", "ke", "nu", "pr"], "female")
_DATE = re.compile(
    r"(\d{4})[-/.年](\d\d?)[-/.月](\d\d?)(?!\d)日?(?:[ t][\d:.]+z?)?"
    r"|(\d\d?)([./-])(\d\d?)\5(\d{4}|\d\d)"
)
_LINE_NUMBER = re.compile(r"(?<=\S) ?[(\[]\d+[)\]]$")
_WITHIN_A_YEAR = re.compile(
    r"(?<!\d)(\d|1[01]) ?(months?|mes|meses|mois|monate?n?|miezi)\b"
    r"|\d ?(weeks?|semanas?|semaines?|days?|dias?|jours?)\b"
)
_SERIAL_ZERO = dt.date(1899, 12, 30)  # spreadsheets count days from here


def parse_age(label: object) -> str:
    """An age group's canonical label, or ``total`` or ``unstated``.

    >>> [parse_age(x) for x in ("de 5 à 9 ans", "80 y más", "unter 1 Jahr", "Oct-14", 7.0)]
    ['5-9', '80+', '0', '10-14', '7']
    """
    age = age_of(str(label)) or age_from_date(str(label))
    if age is None or age == OPEN:
        raise InputError(f"{label!r} is not an age group", fix="Write it as 7, 5-9 or 80+")
    return f"{age[1:]}+" if age.startswith(">") else age


def parse_sex(label: object) -> str:
    """``male``, ``female`` or ``total``.

    >>> parse_sex("Wanawake"), parse_sex("M"), parse_sex("Both sexes")
    ('female', 'male', 'total')
    """
    sex = sex_of(str(label))
    if sex is None or sex == OTHER:
        raise InputError(f"{label!r} is not a sex", fix="Write male or female")
    return sex


def without_codes(labels: list[str]) -> list[str]:
    """Labels less their codes, if all have one in the manner of SDMX.

    >>> without_codes(["1: Males", "2: Females"])
    ['Males', 'Females']
    """
    if all(re.match(r"\S+: \S", label) for label in labels if label):
        return [label.partition(": ")[2] for label in labels]
    return labels


def without_line_numbers(labels: list[str]) -> list[str]:
    """Labels less the numbers that end most of them, as in "5 a 9 años (009)"."""
    numbered = [x for x in labels if _LINE_NUMBER.search(x) and re.search(r"\d.*[(\[]", x)]
    has_them = len(numbered) > 1 and 2 * len(numbered) >= sum(map(bool, labels))
    return [_LINE_NUMBER.sub("", label) for label in labels] if has_them else labels


def parts_of_infancy(labels: list[str]) -> set[str]:
    """The labels in months, weeks or days, if another label counts the whole first year.

    >>> parts_of_infancy(["Under 1 year", "1 to 11 months", "1-4"]), parts_of_infancy(["7 days"])
    ({'1 to 11 months'}, set())
    """
    parts = {label for label in labels if _WITHIN_A_YEAR.search(w.fold(label))}
    ages = meanings(labels, "age") if parts else {}
    has_whole = any(age and re.match(r"0($|-)", age) for age in ages.values())
    return {label for label in parts if not ages[label]} if has_whole else set()


def plain_ages(labels: list[str]) -> list[str]:
    """Age labels less what only their neighbours explain: an open start, and numbers of lines.

    >>> plain_ages(["-14", "15-64"]), plain_ages(["-15", "15+"]), plain_ages(["0 (01)", "1+ (02)"])
    (['0-14', '15-64'], ['0-14', '15+'], ['0', '1+'])
    """
    labels = without_line_numbers(labels)
    opens = [label for label in labels if re.fullmatch(r"- ?\d+\D*", label)]
    if len(set(opens)) != 1 or not age_of(opens[0][1:]):
        return labels
    end = int(tokens(opens[0])[1])
    ages = (age_of(label) or "" for label in labels if label != opens[0])
    first = min((int(tokens(age)[0]) for age in ages if age[:1].isdecimal()), default=0)
    fits = first > 0 and first in (end, end + 1)
    return [age_label(0, first) if fits and label == opens[0] else label for label in labels]


def meanings(texts: list[str], dim: str, loosely: bool = False) -> dict[str, str | None]:
    """The canonical label of each text in one column, or None.

    ``loosely`` passes over words that all the labels share, and those after "Total".

    >>> list(meanings(["Residents 0-14", "Residents 15+", "Total town"], "age", True).values())
    ['0-14', '15+', 'total']
    """
    bare = without_codes(texts)
    plain = dict(zip(texts, plain_ages(bare) if dim == "age" else bare, strict=True))
    readers: dict[str, Callable[[str], str | None]] = {
        "year": lambda text: TOTAL if w.is_total(text) else year_of(text),
        "sex": partial(sex_of, m_female=m_is_female(texts[:20])),
        "age": lambda text: age_of(text) or age_from_date(text),
    }
    read = readers[dim]
    found = {text: read(label) if label else None for text, label in plain.items()}
    odd = [text for text, meaning in found.items() if text and not meaning]
    if not loosely or not odd or len(odd) > 300:
        return found
    parts = [text for text in odd if not w.says_total(text)]
    times = Counter(word for text in parts for word in set(re.findall(r"[^\W\d]+", text)))
    shared = {word for word, count in times.items() if count > max(1, 0.7 * len(parts))}
    shared = {x for x in shared if not (dim == "age" and w.fold(x) in _SIGNS)}
    for text in odd:
        short = re.sub(r"[^\W\d]+", lambda word: word[0] * (word[0] not in shared), plain[text])
        short = re.sub(r"\([^\w]*\)|^[\s_:,]+", "", short).strip()
        is_everyone = w.says_total(text) or (short and set(w.words(short)) <= w.COUNT | w.FILLER)
        is_bare = dim == "age" and short.isdecimal()  # "Ward 7"
        found[text] = None if is_bare else read(short) or _in_one_language(text, read)
        found[text] = found[text] or (TOTAL if is_everyone else None)
    return found


def _in_one_language(text: str, read: Callable[[str], str | None]) -> str | None:
    """The meaning of a label in two languages, if those that are understood agree."""
    halves = re.split(r"(?<=\D)/|/(?=\D)|\|", text)
    found = {read(half.strip()) for half in halves} - {None} if len(halves) > 1 else set()
    return found.pop() if len(found) == 1 else None


def plain_place(label: str) -> str:
    """A place's label without its indent, its footnote mark and the dots that lead to its counts.

    >>> plain_place("....Benguet *"), plain_place("PHILIPPINES /a"), plain_place("- Upper East")
    ('Benguet', 'PHILIPPINES', 'Upper East')
    """
    if label[:1] not in ".-·" and label[-1:] not in "*/.…" and label[-2:-1] != "/":
        return label
    marks = r"^[.·-]+ ?(?=\D|\d+\D)| ?\*+$| /[a-z]$| [a-z1-9]/$| ?(…|\. ?\.)[.… ]*$"
    return re.sub(marks, "", label) or label


def is_age_token(token: str) -> bool:
    """Whether a word can be part of an age label."""
    return token.isdecimal() or token in _SIGNS


def tokens(text: str) -> list[str]:
    """The folded words, numbers and signs of a label."""
    return _TOKEN.findall(w.fold(text).replace("≥", ">="))


@lru_cache(maxsize=2**12)
def age_of(text: str) -> str | None:
    """The age group that ``text`` names. "Over 80" gives ``>80``: it may start at 80 or at 81."""
    folded = re.sub(r"(?<=\d)[.,]0+$|(?<=\D) ?\(\d\)$", "", w.fold(text))
    if w.is_total(text):
        return TOTAL
    if w.is_unknown(text):
        return UNSTATED
    if folded in ("y_open", "open-ended age class"):
        return OPEN
    if re.fullmatch(r"in (1st|first) year|infants?|(0 ?(-|a|to) ?11|\D+ 12) (mo|me)\w+", folded):
        return "0"
    if half_open := re.fullmatch(r"\[(\d+), ?(\d+|inf)[)\[]", folded):
        folded = f"{half_open[1]} < {half_open[2]}".replace("< inf", "+")
    folded = re.sub(r"\btot (?=\d)", "< ", folded)  # Dutch groups end below their last number
    if re.search(r"\d[.,/:]\d|^-(?! )|%", folded):
        return None
    parts = tokens(_ONE.sub("1", folded))
    if not all(map(is_age_token, parts)) or any(len(x) > 4 and x.isdecimal() for x in parts):
        return None
    if parts and len(parts[0]) == 1 and parts[0].isalpha() and parts[0] != "y":
        return None  # a code such as A1 or P2
    numbers = [part for part in parts if part.isdecimal()]
    shape = "".join("N" if part.isdecimal() else _SIGNS[part] for part in parts)
    if shape == "N" and len(numbers[0]) == 4 and numbers[0][:2] < numbers[0][2:]:
        if not is_packed_age(numbers[0]):
            return None
        shape, numbers = "NN", [numbers[0][:2], numbers[0][2:]]
    if shape == "N-" and not folded.rstrip(" years").endswith("-"):
        shape = "N"  # "5 a", for años
    return _group(re.sub("-+", "-", shape), [int(number) for number in numbers])


def is_packed_age(digits: str) -> bool:
    """Whether four digits are two ages, as in 0509 and 1564."""
    if len(digits) != 4 or not digits.isdecimal():
        return False
    first, last = int(digits[:2]), int(digits[2:])
    return first < last and (first % 5 == 0 or first == 1) and last % 5 == 4


def _group(shape: str, numbers: list[int]) -> str | None:
    if not numbers or max(numbers) > OLDEST:
        return None
    first, last = numbers[0], numbers[-1]
    if shape == ">N":
        return f">{first}"
    start, end = {
        "N": (first, first + 1),
        **dict.fromkeys(["NN", "N-N", "N-N-"], (first, last + 1)),
        **dict.fromkeys(["N<N", "N-<N", "N-<N-"], (first, last)),
        "<N": (0, first),
        **dict.fromkeys(["N<", "-N"], (0, first + 1)),
        **dict.fromkeys(["N+", "N>", "N-", "+N", "N->", "N-+"], (first, math.inf)),
    }.get(shape, (0, 0))
    return age_label(start, end) if start < end else None


def from_serial(text: str) -> str:
    """A spreadsheet's number for a day, from 1982 to 2036, as that date. Other text stays."""
    is_serial = re.fullmatch(r"[34]\d{4}(\.0)?", text)
    return str(_SERIAL_ZERO + dt.timedelta(float(text))) if is_serial else text


def age_from_date(text: str) -> str | None:
    """The age group that a spreadsheet took for a date: 1-4, 5-9 or 10-14, however it is shown.

    >>> [age_from_date(x) for x in ("05-Sep", "9-May", "2014-10-01", "01/04/2024", "41913")]
    ['5-9', '5-9', '10-14', '1-4', '10-14']
    """
    text = from_serial(w.fold(text))
    parts = w.words(re.sub(r"[ t]\d\d?:[\d:.]+( [ap]m)?$", "", text))
    named = any(part in w.MONTHS for part in parts)
    numbers = [int(part) if part.isdecimal() else w.MONTHS.get(part, -1) for part in parts]
    if -1 in numbers or not (len(numbers) == 3 or (len(numbers) == 2 and (named or "/" in text))):
        return None
    if sorted(number % 100 for number in numbers) in ([1, 10, 14], [10, 14]):
        return "10-14"
    pair = sorted(numbers[1:] if numbers[0] > 31 else numbers[:2])
    return f"{pair[0]}-{pair[1]}" if pair in ([1, 4], [5, 9], [10, 14], [5, 14], [1, 14]) else None


def m_is_female(labels: Iterable[str]) -> bool:
    """Whether M stands beside H (hombres, homens) and so means women."""
    found = {token for label in labels for token in tokens(label)}
    return "h" in found and "f" not in found


def sex_of(text: str, *, m_female: bool = False) -> str | None:
    """``male``, ``female``, ``total`` or ``other``, if ``text`` is only that."""
    found = [word for word in w.words(text) if word not in w.SEX | w.COUNT]
    if len(found) == 1 and found[0] in _LETTERS:
        return "female" if m_female and found[0] == "m" else _LETTERS[found[0]]
    named = [
        word for word in found if word not in w.TOTAL | w.FILLER | {"and", "y", "e", "et", "und"}
    ]
    male, female = (any(word in sex for word in named) for sex in (w.MALE, w.FEMALE))
    if named and all(word in w.MALE | w.FEMALE for word in named):
        return TOTAL if male and female else "male" if male else "female"
    if w.is_total(text) or w.fold(text) in ("b", "mf", "persons", "people"):
        return TOTAL
    if "".join(found) in w.OTHER_SEX | {"other", "others", "otro", "autre", "x", "u"}:
        return OTHER
    return OTHER if w.is_unknown(text) else None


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


READERS: dict[str, Callable[[str], str | None]] = {"year": year_of, "sex": sex_of, "age": age_of}
