"""Units as offices write them: in thousands, '000, en miles, 万人."""

import math
import re

from popcube.tables import words as w
from popcube.tables.words import fold

UNIT = re.compile(
    r"\b(units?|uom|unites?|unidad\w*|unita|einheit|magnitude|scale|scalar|satuan|in thousands"
    r"|enhe[dt]|eenheid|yksikko|en mil\w+)\b|^unit_|^scalar_|单位|単位|單位|" + fold("단위")
)
POWER = {"mult", "multiplier", "power", "powercode"}  # columns that hold a power of ten

_MULTIPLES = {
    1e2: "hundred hundreds centaines cientos centenas hundert hundratal 百",
    1e3: """thousand thousands millier milliers miles milhares tausend tsd ths maelfu migliaia ribu
        ribuan nghin tusental tusen tusinde tys tis тыс тысяч тысячи duizend tuhat tuhatta
        tūkst 千 천""",
    1e4: "万 萬",
    1e5: "lakh lakhs lacs",
    1e6: "million millions millones milhoes millionen milioni mio juta млн",
    1e7: "crore crores",
}
_SCALE_OF = {word: scale for scale, text in _MULTIPLES.items() for word in fold(text).split()}
_THOUSANDS = "|".join(
    [*fold(_MULTIPLES[1e3]).split()[:-2], r"mil p\w+", "mil habitantes", "bin kisi"]
)
# Words and codes by which a declared unit says that people are counted one by one.
_PEOPLE = w.COUNT | set(
    fold(
        """person personne persona pessoa persone personer persoas persones pertsonak personu
    henkiloa henkilo henkea lukumaara lkm antal antall tal fjoldi mannfjoldi manns amerlassusaat
    skaits isikut inimest arv asmenys skaicius stevilo oseb osebe osob osoby osoba pocet liczba broj
    numero numeros numar persoane numri fo kisi orang nguoi человек чел осіб број брой лица 人 명 คน
    inhabitant individuals individus individuos abitanti inwoners invanare innbyggere heads head
    numbers absolute absolut absolutos absolutas unit units unite unites unidades unidad total
    cilvēki nr o ps psns prs pers per pn num hab"""
    ).split()
)
_SCALES = {
    1e4: r"\b(ten|10) thousands?\b|\(10[ ,.]?000( \w+)?\)|万人|萬人",
    1e3: rf"(^|[(\[:=,;] ?|\b(in|en|em|dalam|i|w|v|в) )({_THOUSANDS})\b(?! (or|and|de km|square))"
    rf"|(^|\b(population|persons|pop) )({_THOUSANDS})$|(^|[' (])000'?s?($|\))|'000\b"
    r"|(\bin |\bx ?|^|\()1[ ,.']?000( (persons?|people|personen|personnes|inhabitants))?($|\))"
    r"|\bin 1[ .]?000\b|千人|천명|천 명|بالالف|بالألف",
    1e5: r"\bin lakhs?\b",
    1e6: r"(^|\(|\b(in|en|em) )(millions?|millones|milhoes|millionen|mio)\b(?! (or|and))|^mio\b",
    1e7: r"\bin crores?\b",
    1e2: r"\bin hundreds\b(?! of thou)",
}
_NO_UNIT = re.compile(r"\b(per|pour|por|je|nearest|rounded|square|sq|distance)\b")


def unit_scale(unit: str) -> float | None:
    """How many people one of a declared unit is; None unless every word of it is understood.

    >>> [unit_scale(x) for x in ("Persons", "1 000 henkilöä", "THS_PER", "lakhs", "per 1000", "ha")]
    [1.0, 1000.0, 1000.0, 100000.0, None, None]
    """
    text = re.sub(r"(?<=\d)[ ,.'](?=000)", "", fold(unit).replace("_", " "))
    text = re.sub(r"\b(000)'?s?\b", "1000", re.sub(r"\bmil (?=\w)", "1000 ", text))
    text = re.sub(f"({fold('[百千万萬]|천')}|(?<=\\d)(?=\\D)|(?<=\\D)(?=\\d))", r" \1 ", text)
    found = w.words(text)
    if "%" in text or "/" in text or "per" in found[:-1] or not found:
        return None
    rest = [x for x in found if x not in _PEOPLE and x not in w.FILLER and x != "x"]
    scales = [float(x) if re.fullmatch("10{0,9}", x) else _SCALE_OF.get(x, 0) for x in rest]
    return float(math.prod(scales)) or None


def scale_named(text: str) -> float | None:
    """How many people one unit is, if a title or a label clearly says so.

    >>> [scale_named(x) for x in ("Population ('000)", "THS_PER", "per thousand", "Unit: 100")]
    [1000.0, 1000.0, None, 100.0]
    """
    folded = fold(text).replace("_per", "").replace("_", " ")
    if re.fullmatch(r"[\d\W]*", folded) and not re.fullmatch(r"\(?'000\)?|\((1 ?)?000\)", folded):
        return None
    if _NO_UNIT.search(re.sub(r"\bpor (sexo|edad|idade|grupo|\w+ y)", "", folded)[-60:]) and (
        not re.search(rf"\((in |en |em )?({_THOUSANDS})", folded)
    ):
        return None
    for before, clause in re.findall(r"(?=([^:=(]*[:=(]|.*, )([^:=()]+))", folded[-120:]):
        is_unit = UNIT.search(before) or re.search(r"[^\W\d]", clause)
        if is_unit and (scale := unit_scale(clause) or 1) >= 100:
            return scale
    return next((x for x, pattern in _SCALES.items() if re.search(fold(pattern), folded)), None)


def speaks_of_thousands(text: str) -> bool:
    """Whether a text may give thousands, or more, as its unit, although not clearly."""
    pattern = r"thousands?|milliers|en miles|milhares|tausend|lakhs|crores"
    folded = fold(text).replace("_", " ")
    return bool(re.search(rf"(?<!per )(?<!nearest )(?<!\d )\b({pattern})\b", folded))
