"""Take a place's name apart: its proper name, the words that tell it from its twins, its kind."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from anyascii import anyascii


def _meanings(**words: str) -> dict[str, str]:
    return {word: meaning for meaning, text in words.items() for word in text.split()}


# Names that differ in one of these words, or in a number, are of different places.
_POSITIONS = _meanings(
    north="north northern nord norte noord utara kaskazini uttar uttara severnyy shamal",
    south="south southern sud sur sul zuid selatan kusini dakshin dakshina yuzhnyy janub",
    east="east eastern est este leste ost oost oriental timur mashariki purba purbi vostochnyy",
    west="west western ouest oeste ovest occidental barat magharibi paschim pashchim zapadnyy",
    north_east="northeast northeastern nordest nordeste noreste",
    north_west="northwest northwestern nordouest noroeste",
    south_east="southeast southeastern sudest sudeste sureste tenggara",
    south_west="southwest southwestern sudouest sudoeste suroeste",
    central="central centre center centro centrale tengah kati",
    upper="upper haut haute alto alta ober hulu",
    lower="lower bas basse bajo baja baixo unter nieder hilir",
    new="new nuevo nueva novo nova nouveau nouvelle neu",
    old="old viejo vieja velho velha vieux alt",
)
_ROMAN = "i ii iii iv v vi vii viii ix x xi xii xiii xiv xv xvi xvii xviii xix xx"
_NUMBERS = {
    word: str(number)
    for words in (_ROMAN, "one two three four five six seven eight nine ten")
    for number, word in enumerate(words.split(), 1)
}
_KINDS = _meanings(
    town="town township city urban urbain urbaine urbano urbana municipal metropolitan metropolis "
    "mc tc cc mjini jiji manispaa kota kotamadya ville ciudad cidade stadt kreisfreie gorod shi",
    rural="rural rurale vijijini dehat gramin landkreis",
    district="district districts dist dc county subcounty sub province region state division "
    "department governorate prefecture municipality council borough parish ward zone lga woreda "
    "tehsil tahsil taluk taluka upazila zila agency regency kabupaten kab kecamatan kec provinsi "
    "wilaya mkoa distrito provincia departamento municipio comuna canton partido regiao estado "
    "departement commune arrondissement cercle kreis bezirk gemeinde kommun kommune gemeente "
    "powiat gmina okres rayon raion oblast ilcesi tumani muhafazat mhfz xian qu sheng",
)
_JOINING_WORDS = {"of", "the", "and", "de", "del", "du", "do", "da", "et", "al"}
_IDEOGRAPHIC_KINDS = {"市": "city", "镇": "town", "鎮": "town", "町": "town", "村": "rural"}
_IDEOGRAPHIC_KINDS |= dict.fromkeys("县縣県区區郡省", "district") | {"시": "city", "군": "county"}
_IDEOGRAPHS = re.compile("[\u3400-\u9fff]")
_FEW_VOWELS = re.compile("[\u0590-\u0eff\u1000-\u109f\u1780-\u17ff]")  # Hebrew to Khmer
_QUALIFIER = re.compile(r"[(\[]([^)\]]*)[)\]]?|,\s(.+)$|\s?[-/]\s?([A-Z]{2})$")
_WORD = re.compile(r"[A-Z?]+(?![a-z?])|[A-Z]?[a-z?]+|\d+(?:st|nd|rd|th)?")
_LEADING_CODE = re.compile(r"^\W*\d[\d.]*\W+(?=[^\W\d])")
_GLUED = re.compile(
    "|".join(word for word in sorted(_POSITIONS, key=len, reverse=True) if len(word) > 3)
    + "|^(?:sud|sur|ost|est)|(?:sud|sur|sul|ost|est)$"
)
_SOUNDS = _meanings(
    i="y ee ie", u="ou oo", v="w", f="ph", k="c q ck", s="z", h="kh", j="dj dzh zh", t="th",
    d="dh", b="bh", g="gh", x="sh ch sch tch",
)  # fmt: skip
_SOUND = re.compile("|".join(sorted(_SOUNDS, key=len, reverse=True)))
_DOUBLED = re.compile(r"(.)\1+")
_VOWELS = str.maketrans("", "", "aeiou")


class NameParts(NamedTuple):
    """A name in lower-case Latin letters, with ? for each letter that an encoding lost."""

    letters: str  # the whole name
    words: tuple[str, ...]  # the proper name
    marks: tuple[str, ...]  # positions, numbers and single letters, as in North, II or B
    kind: str  # town, rural, district, or nothing
    qualifier: str  # what stands in brackets, or after a comma
    ideographs: str  # different ones may sound the same
    lacks_vowels: bool  # as a name in Arabic or Devanagari does, once it is in Latin letters

    @property
    def stem(self) -> str:
        return "".join(self.words)


def name_parts(name: str) -> NameParts:
    """Take one name apart.

    >>> name_parts("Distrito de São João II (Norte)")[1:4]
    (('sao', 'joao'), ('north', '2'), 'district')
    """
    name, ideographs, lacks_vowels = name.strip(), "", False
    if not name.isascii():
        name = unicodedata.normalize("NFKC", _decoded(name)).replace("\ufffd", "?")
        if len(name) > 2 and name[-1] in _IDEOGRAPHIC_KINDS:
            name = f"{name[:-1]} {_IDEOGRAPHIC_KINDS[name[-1]]}"
        ideographs = "".join(_IDEOGRAPHS.findall(name))
        lacks_vowels = bool(_FEW_VOWELS.search(name))
        name = anyascii(re.sub(r"\bال", "", name)).lower() if ideographs or lacks_vowels else name
        name = anyascii(name)
    aside = " ".join(part for found in _QUALIFIER.findall(name) for part in found)
    own = _words(_QUALIFIER.sub(" ", name))
    words, qualifier, positions, numbers, kinds = [], [], [], [], set()
    for at, word in enumerate([*own, *_words(aside)]):
        if word in _POSITIONS:
            positions += _POSITIONS[word].split("_")
        elif word in _KINDS:
            kinds.add(_KINDS[word])
        elif word[0].isdigit() or word in _NUMBERS:
            numbers.append(_NUMBERS.get(word) or word.rstrip("stndrh").lstrip("0") or "0")
        elif at >= len(own):
            qualifier.append(word)
        elif len(word) == 1:
            numbers.append(word)
        elif word not in _JOINING_WORDS:
            words.append(word)
    kind = next((kind for kind in ("rural", "town", "district") if kind in kinds), "")
    marks = (*sorted(positions), *numbers)
    if not words and not marks:  # the kind is the name, as in Kota
        words, kind = own, ""
    return NameParts(
        "".join(own), tuple(words), marks, kind, "".join(qualifier), ideographs, lacks_vowels
    )


def _decoded(name: str) -> str:
    """Undo UTF-8 that was read as a Western code page."""
    for encoding in ("cp1252", "latin-1"):
        with suppress(UnicodeError):
            return name.encode(encoding).decode("utf-8")
    return name


def _words(text: str) -> list[str]:
    text = re.sub(r"\b[dD]'|['`]", "", text)
    return [word.lower() for word in _WORD.findall(text)]


def parts_of_lists(
    ours: Sequence[str], theirs: Sequence[str]
) -> tuple[list[NameParts], list[NameParts]]:
    """Take two lists apart, leaving out the codes and words that only one adds to most names."""
    lists = [ours, theirs]
    coded = [sum(map(bool, map(_LEADING_CODE.match, each))) / (len(each) or 1) for each in lists]
    if max(coded) > 0.8 and min(coded) < 0.2:
        side = coded.index(max(coded))
        lists[side] = [_LEADING_CODE.sub("", name) for name in lists[side]]
    one, other = ([name_parts(name) for name in names] for names in lists)
    return _without_affixes(one, other), _without_affixes(other, one)


def _without_affixes(names: list[NameParts], others: list[NameParts]) -> list[NameParts]:
    own, foreign = (Counter(w for name in each for w in name.words) for each in (names, others))
    affixes = {
        word
        for word, count in own.items()
        if count >= max(3, len(names) / 2) and foreign[word] <= len(others) / 20
    }
    if not affixes:
        return names
    return [n._replace(words=tuple(w for w in n.words if w not in affixes)) for n in names]


def sound(letters: str) -> str:
    """One spelling for letters that transcriptions use for the same sound.

    >>> sound("ouaddai") == sound("uaday")
    True
    """
    return _DOUBLED.sub(r"\1", _SOUND.sub(lambda found: _SOUNDS[found[0]], letters))


def consonants(letters: str) -> str:
    """The letters without their vowels."""
    return letters.translate(_VOWELS)


def glued_positions(letters: str) -> list[str]:
    """The positions in a name that is written as one word.

    >>> glued_positions("kisumuwest")
    ['west']
    """
    return [_POSITIONS[word] for word in _GLUED.findall(letters)]
