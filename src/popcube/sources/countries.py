"""Find a country by the UN's name, a common name, or an ISO 3166 code."""

import gettext
import re
from collections.abc import Iterator, Mapping

from popcube.cube.matching import plain_name
from popcube.errors import InputError, listing, near_matches

# Names in common use that neither the UN nor ISO 3166 has, by the UN's numeric code.
_OTHER_NAMES = {
    70: "Bosnia",
    96: "Brunei",
    104: "Burma",
    132: "Cape Verde",
    140: "CAR",
    178: "Congo-Brazzaville",
    180: "DR Congo, DRC, RDC, RD Congo, Congo DRC, Congo-Kinshasa, Zaire",
    275: "Palestine, West Bank and Gaza",
    384: "Ivory Coast",
    412: "Kosovo, XK, XKX",
    418: "Lao PDR",
    446: "Macau",
    528: "Holland",
    583: "Micronesia",
    626: "East Timor",
    643: "Russia",
    748: "Swaziland",
    784: "UAE",
    792: "Turkey",
    807: "Macedonia",
    826: "UK, Britain, Great Britain",
}
_SHORT_WORDS = {"dr": "democratic republic", "dem": "democratic", "rep": "republic", "st": "saint"}
_LANGUAGES = ("fr", "es", "pt")


def find_country(country: str | int, names: Mapping[int, str], source: str) -> int:
    """The UN's numeric code of ``country``, one of those that ``source`` has ``names`` for.

    >>> names = {178: "Congo", 180: "Democratic Republic of the Congo"}
    >>> [find_country(word, names, "The UN") for word in ("DR Congo", "COG", "cd", 178)]
    [180, 178, 180, 178]
    """
    word = str(country).strip()
    if word.isdecimal() and int(word) in names:
        return int(word)
    known: dict[str, int] = {}
    for code, name in _spellings(names):
        if plain_name(name) == plain_name(word) or _words(name) == _words(word):
            return code
        known.setdefault(name, code)
    holding = [code for name, code in known.items() if word and _words(word) <= _words(name)]
    # Only the likeliest: a second guess would offer Congo to someone who means its neighbour.
    near = holding or [known[name] for name in near_matches(word, known, most=1)]
    guess = f"Did you mean {listing(dict.fromkeys(names[code] for code in near))}? " if near else ""
    raise InputError(
        f"{source} has no country {word!r}",
        place="option country",
        fix=f"{guess}Give its English name, its ISO code, or the UN's numeric code",
    )


def _spellings(names: Mapping[int, str]) -> Iterator[tuple[int, str]]:
    """Every name and code of each country, the most official first."""
    yield from names.items()
    for code in _OTHER_NAMES.keys() & names.keys():
        yield from ((code, name) for name in _OTHER_NAMES[code].split(", "))

    import pycountry

    listed = [
        (int(entry.numeric), spelling)
        for entry in pycountry.countries
        for field, spelling in entry
        if int(entry.numeric) in names and field not in ("flag", "numeric")
    ]
    yield from listed
    for language in _LANGUAGES:
        into = gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [language], fallback=True)
        yield from ((code, into.gettext(spelling)) for code, spelling in listed)


def _words(name: str) -> set[str]:
    """A name's words in any order, so that "Congo, Dem. Rep." is "DR Congo"."""
    words = [plain_name(word) for word in re.split(r"[\s,()/&-]+", name)]
    if len(words) > 1:  # a word alone may be a code, as ST and AND are
        spelled = " ".join(_SHORT_WORDS.get(word, word) for word in words).split()
        words = [word for word in spelled if word not in ("the", "of", "and")]
    return set(words)
