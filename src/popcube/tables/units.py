"""Units as offices write them: in thousands, '000, en miles, 万人."""

import re

from popcube.tables.words import fold

UNIT = re.compile(
    r"\b(units?|uom|unites?|unidad\w*|unita|einheit|magnitude|scale|scalar|satuan|in thousands"
    r"|en mil\w+)\b|^unit_|^scalar_|单位|単位|단위"
)
POWER = {"mult", "multiplier", "power", "powercode"}  # columns that hold a power of ten

_THOUSANDS = (
    r"thousands?|milliers|miles|milhares|mil pessoas|mil personas|mil habitantes|tausend|tsd|ths"
    r"|maelfu|migliaia|ribu|ribuan|nghin|tusental|tusinde|tys|tis|bin kisi|тыс|тысяч\w*"
)
_SCALES = {
    1e4: r"\b(ten|10) thousands?\b|\(10[ ,.]?000( \w+)?\)|万人|萬人",
    1e3: rf"(^|[(\[:=,;] ?|\b(in|en|em|dalam|i|w|v|в) )({_THOUSANDS})\b(?! (or|and|de km|square))"
    rf"|(^|\b(population|persons|pop) )({_THOUSANDS})$|(^|[' (])000'?s?($|\))|'000\b"
    r"|(\bin |\bx ?|^|\()1[ ,.']?000( (persons?|people|personen|personnes|inhabitants))?($|\))"
    r"|\bin 1[ .]?000\b|千人|천명|천 명|بالالف|بالألف",
    1e5: r"\bin lakhs?\b",
    1e6: r"(^|\(|\b(in|en|em) )(millions?|millones|milhoes|millionen|mio)\b(?! (or|and))|^mio\b",
}
_NO_UNIT = re.compile(r"\b(per|pour|por|je|nearest|rounded|square|sq|distance)\b")


def scale_named(text: str) -> float | None:
    """How many people one unit is, if a title or a label clearly says so.

    >>> [scale_named(x) for x in ("Population ('000)", "THS_PER", "per thousand", "万人")]
    [1000.0, 1000.0, None, 10000.0]
    """
    folded = fold(text).replace("_per", "").replace("_", " ")
    if re.fullmatch(r"[\d\W]*", folded) and not re.fullmatch(r"\(?'000\)?|\((1 ?)?000\)", folded):
        return None
    if _NO_UNIT.search(re.sub(r"\bpor (sexo|edad|idade|grupo|\w+ y)", "", folded)[-60:]) and (
        not re.search(rf"\((in |en |em )?({_THOUSANDS})", folded)
    ):
        return None
    return next((x for x, pattern in _SCALES.items() if re.search(fold(pattern), folded)), None)


def speaks_of_thousands(text: str) -> bool:
    """Whether a text may give thousands as its unit, although not clearly."""
    pattern = r"(?<!per )(?<!nearest )(?<!\d )\b(thousands?|milliers|en miles|milhares|tausend)\b"
    return bool(re.search(pattern, fold(text).replace("_", " ")))
