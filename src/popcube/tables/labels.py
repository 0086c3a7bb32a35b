"""Ages and sexes as they are written, and their canonical labels."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache, partial

from popcube.cube.ages import age_label
from popcube.errors import InputError
from popcube.tables import words as w
from popcube.tables.dates import from_serial, year_of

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
_LINE_NUMBER = re.compile(r"(?<=\S) ?[(\[]\d+[)\]]$")
_WITHIN_A_YEAR = re.compile(
    r"(?<!\d)(\d|1[01]) ?(months?|mes|meses|mois|monate?n?|miezi)\b"
    r"|\d ?(weeks?|semanas?|semaines?|days?|dias?|jours?)\b"
)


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


READERS: dict[str, Callable[[str], str | None]] = {"year": year_of, "sex": sex_of, "age": age_of}
