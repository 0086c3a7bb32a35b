"""What a header cell, a heading or a sheet's name says: "1998 Males", "F_00_04", "Age group"."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby

from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.dates import without_dates, year_of

_PLAIN = w.FILLER | w.COUNT | w.AGE | w.SEX | w.YEAR | w.TOTAL | {"-", "jinsia"}
_SEX_LETTERS = {"m", "f", "t", "b", "h", "w"}
_AFFIX = re.compile(r"(.+?)(name|p?code|id)")
_SHORT = {"st": "state", "cty": "county", "cntry": "country"}
_LANGUAGES = {"en", "fr", "es", "pt", "ar", "de"}  # as in ADM1_EN


@dataclass(frozen=True)
class Caption:
    """Canonical labels, blank where nothing is said; ``rest`` holds the words left over."""

    year: str = ""
    sex: str = ""
    age: str = ""
    residence: str = ""
    rest: str = ""
    total: bool = False
    count: bool = False  # it has a word for a number of people
    statistic: bool = False  # a ratio, a share or a median

    @property
    def names_cells(self) -> bool:
        """Whether it names a year, a sex or an age."""
        return bool(self.year or self.sex or self.age)


def captions(texts: list[str]) -> list[Caption]:
    """Read the cells of one header row, which explain each other."""
    found = {token for text in texts for token in lb.tokens(text)}
    packed = any(lb.is_packed_age(token) and not year_of(token) for token in found)
    m_female = lb.m_is_female(found)
    if packed and "59" in found and "58" not in found:  # AGE59 beside AGE1014
        texts = [re.sub(r"(?<=[A-Za-z])([05])([49]|1\d)(?!\d)", r"\1-\2", x) for x in texts]
    texts = lb.plain_ages(texts)
    known = {text.upper() for text in texts}
    # Beside X_M and X_F, X_P counts persons; elsewhere the P of 80P is a plus.
    persons = {x for x in known if x[-2:] == "_P" and {x[:-1] + "M", x[:-1] + "F"} <= known}
    read = [caption(x[:-1] + "T" if x.upper() in persons else x, packed, m_female) for x in texts]
    if sum(bool(x.rest) and not x.names_cells and not x.statistic for x in read) > 4:
        # Among the names of places, one may be called what totals are called.
        read = [
            replace(x, rest=text) if w.is_total(text) and not w.is_surely_total(text) else x
            for x, text in zip(read, texts, strict=True)
        ]
    ages = sum(bool(x.age) and x.age != lb.UNSTATED for x in read)
    if not ages:  # then a bare "Unknown" is a sex, or the name of a place
        has_sexes = any(x.sex for x in read)
        for index, text in enumerate(texts):
            if w.is_unknown(text):
                read[index] = Caption(sex=lb.OTHER) if has_sexes else Caption(rest=text)
    return read


@lru_cache(maxsize=2**14)
def caption(text: str, packed: bool = False, m_female: bool = False) -> Caption:
    """Read one cell. ``packed`` says that its neighbours write ages as four digits, like 2024.

    >>> x = caption("M2024_2019", packed=True)
    >>> x.sex, x.age, x.year
    ('male', '20-24', '2019')
    """
    if not text or len(text) > 300:
        return Caption(rest=text)
    unmarked = re.sub(r"(?<=[^\W\d]{3}) ?(\([a-eg\d]\)|\d[/)]|\*+)$", "", text)  # a footnote
    text = _without_legend(unmarked)
    if w.is_statistic(text):
        return Caption(statistic=True, rest=text)
    if w.is_total(text):
        both = set(w.words(text)) & (w.SEX | {"both", "ambos", "beide"})
        return Caption(total=True, sex=lb.TOTAL if both else "")
    bare_year = re.fullmatch(r"[\d,. ]+|\d{4}(-|/|-?M)\d\d|\d{4}[ -]?[QK][1-4]", text) and year_of(
        text
    )
    if bare_year and not (packed and lb.is_packed_age(text)):
        return Caption(year=bare_year)
    if age := lb.age_of(text) or ((packed or not year_of(text)) and lb.age_from_date(text)):
        return Caption(age=age)
    if sex := lb.sex_of(text, m_female=m_female):
        is_total = not w.TOTAL.isdisjoint(w.words(text))
        return (
            Caption(sex=sex, total=is_total) if sex != lb.TOTAL else Caption(total=True, count=True)
        )
    return _compound(text, packed, m_female)


def _without_legend(text: str) -> str:
    """A column's name less what explains its labels: "Age (18 groups)", "Sex 1=male 2=female"."""
    found = re.fullmatch(r"(\D+?) ?(?:\((.*)\)(\D*)|\d ?=.*)", text)
    if not found or not (named := set(w.words(found[1])) - w.FILLER) or named - w.AGE - w.SEX:
        return text
    legend = found[2] or ""
    is_label = lb.age_of(legend) if named & w.AGE else lb.sex_of(legend) and "=" not in legend
    return text if is_label or w.is_statistic(legend) else found[1] + (found[3] or "")


def _compound(text: str, packed: bool, m_female: bool) -> Caption:
    spaced = re.sub(r"^(?:T_)?T([MF])$", r"\1_TL", text)
    prefixes = r"^[PpC](\d\d)?_(?<!p\d\d_)|^p(?=\d)"
    spaced = re.sub(rf"(?<=[a-z]{{2}})(?=[A-Z][a-z])|{prefixes}|(?i:(?<=adm)\d)", " ", spaced)
    parts = lb.tokens(re.sub(r"^([bmft])(?=totl|tl)", r"\1 ", without_dates(spaced)))
    year = _take_year(parts, packed)
    if year and (dated := year_of(text)) and dated.startswith(year):
        year = dated
    sexes = {lb.sex_of(x) for x in parts if x in w.MALE or x in w.FEMALE or x in w.OTHER_SEX}
    residences = {w.RESIDENCE[x] for x in parts if x in w.RESIDENCE}
    total, count = (any(x in kind for x in parts) for kind in (w.TOTAL, w.COUNT))
    parts = [x for x in parts if x not in w.MALE | w.FEMALE | w.OTHER_SEX and x not in w.RESIDENCE]
    letter = next((x for x in parts if x in _SEX_LETTERS), None) if not sexes else None
    if letter:
        others = [x for x in parts if x != letter and x not in _PLAIN and not lb.is_age_token(x)]
        if not others or w.is_unknown(" ".join(others)):
            sexes = {lb.sex_of(letter, m_female=m_female)}
            parts.remove(letter)
    age, parts = _take_age(parts)
    left = [x for x in parts if x not in _PLAIN]
    sex = lb.TOTAL if len(sexes) > 1 else (sexes.pop() or "") if sexes else ""
    if left and (len(residences) != 1 or not (sex or age or year)):
        residences = set()  # "Kisumu Rural" is a place
    segments = [x for x in text.split("!!") if not set(lb.tokens(x)) <= _PLAIN]  # as in US tables
    rest = " ".join(segments) if left else ""
    if left and (year or sex or age):
        kept = [
            x for x in re.split(r"[\s_!:,;()/]+", text) if set(lb.tokens(x)) & set(left) - {"-"}
        ]
        rest = " ".join(kept) or " ".join(left)
    residence = residences.pop() if len(residences) == 1 else ""
    return Caption(year, sex, age, residence, rest, total, count)


def _take_year(parts: list[str], packed: bool) -> str:
    """Remove the year from ``parts``, if they hold exactly one."""
    places = [i for i, part in enumerate(parts) if part.isdecimal() and year_of(part)]
    if packed and not any(part.isdecimal() and i not in places for i, part in enumerate(parts)):
        ages = [i for i in places if lb.is_packed_age(parts[i])]
        is_total = bool(w.TOTAL.intersection(parts)) and w.AGE.isdisjoint(parts)
        places = [i for i in places if is_total or i not in ages[:1]]
    if len({parts[i] for i in places}) != 1 or (packed and len(places) > 1):
        return ""
    year = parts[places[0]]
    for place in reversed(places):  # it may stand twice, as in 2019 [YR2019]
        del parts[place]
    return year


def _take_age(parts: list[str]) -> tuple[str, list[str]]:
    """The age among ``parts``, and the other parts."""
    if w.is_unknown(" ".join(x for x in parts if x not in w.COUNT)):
        return lb.UNSTATED, []
    runs = [list(run) for _, run in groupby(parts, lb.is_age_token)]
    for index in reversed(range(len(runs))):
        others = [x for i, run in enumerate(runs) if i != index for x in run]
        run = " ".join(runs[index]).strip("- ")
        age = lb.age_of(run) if re.search(r"\d", run) else None
        # A bare number beside other words, as in "Ward 7", is no age.
        if age and not (
            run.isdecimal() and len(run) < 4 and set(others) - _PLAIN | {"unnamed"} & set(others)
        ):
            return age, others
    return "", parts


def header_words(text: str) -> list[str]:
    """The words of a column's name, with run-together ones parted.

    >>> header_words("CTYNAME"), header_words("AgeGroup"), header_words("ADM 1_EN")
    (['cty', 'name'], ['age', 'group'], ['adm1', 'en'])
    """
    text = re.sub(r"(?i)\b(adm|admin)[ _]?(\d)", r"adm\2 ", text)
    found: list[str] = []
    for word in w.words(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)):
        affix = _AFFIX.fullmatch(word)
        found += list(affix.groups()) if affix and is_place_word(affix[1]) else [word]
    return found


def is_place_word(word: str) -> bool:
    """Whether a word names a kind of area."""
    return word in w.PLACE or word in w.ANY_PLACE or bool(re.fullmatch(r"(adm|nuts)\d", word))


def place_stem(text: str) -> str:
    """The kind of area that a column's name speaks of; blank if any kind.

    >>> place_stem("ADM1_PCODE"), place_stem("Sub-county name"), place_stem("GEO_MATCH")
    ('adm1', 'subcounty', '')
    """
    found = header_words(re.sub(r"(?i)\bsub[ _-]", "sub", text))
    kinds = [x for x in found if is_place_word(x.removeprefix("sub")) and x not in w.ANY_PLACE]
    return _SHORT.get(kinds[0], kinds[0]) if len(kinds) == 1 else ""


@lru_cache(maxsize=2**14)
def role_of(text: str, strict: bool = False) -> str:
    """What a column with this name holds: year, sex, age, area, name, parent, place or category.

    ``strict`` passes over names like "Northern Region", which could head a column of counts.
    """
    found = header_words(_without_legend(text[:200]))
    kinds = set(found)
    if len(found) == 1 and found[0] in ("area", "name", "parent"):
        return found[0]
    aside = w.LEVEL | {"alt"} | (set() if kinds & {"area", "date"} else {"ref"})
    if w.is_statistic(text) or kinds & aside:
        return ""
    said = caption(text)
    if (said.age and not kinds & {"groups", "groupes", "grupos"}) or said.sex or said.total:
        return ""
    if kinds & w.AGE and not (strict and said.count):
        return "age"
    if kinds & w.SEX and not (strict and said.count):
        return "sex"
    if (
        kinds & w.YEAR
        and not said.year
        and not said.count
        and len(found) <= 3
        and not kinds & w.OTHER_TIME
    ):
        return "year"
    if "unit" in kinds and any(x.startswith(("admin", "territor", "geogra")) for x in kinds):
        return "place"
    if kinds & w.CATEGORY and not (kinds & w.CATEGORY == {"residence"} and place_stem(text)):
        return "category"
    places = {x for x in kinds if is_place_word(x.removeprefix("sub")) or x in w.CODE | w.NAME}
    if kinds == {"nombre"}:  # a number in French, a name in Spanish
        return "" if strict else "place"
    if strict and not kinds & w.CODE and kinds - places - w.FILLER - _LANGUAGES - {"sub"}:
        return ""
    return "place" if places else ""
