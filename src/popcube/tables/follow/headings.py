"""Lines that name the area, year, sex or residence of the rows below them."""

import re
from itertools import takewhile

import numpy as np

from popcube.tables import labels as lb
from popcube.tables.captions import caption
from popcube.tables.grid.coded import Coded
from popcube.tables.recipe.model import HEADING, RESIDENCE, UPPER_HEADING

_TABLE_NUMBER = re.compile(r"(?i)(table|tableau|cuadro|tabela|quadro|jedwali) \S*\d\S* ?")
_AREA_NUMBER = re.compile(r"(?i)^[aá]rea ?# ?")  # as Redatam heads its blocks


def under_headings(headings: dict[int, str], rows: np.ndarray) -> dict[str, Coded]:
    """Each row's year, sex, residence and place, as the headings above it give them."""
    if not headings:
        return {}
    starts, headings = sorted(headings), _without_titles(headings)
    said = [_heading(headings[row]) for row in starts]
    named = [says for says in said if HEADING in says]
    if len({frozenset(says) for says in named}) > 1 and any(len(says) == 1 for says in named):
        # Only some names hold a year or a sex, as Isle of Man does: it is part of the name.
        texts = (_AREA_NUMBER.sub("", headings[row]) for row in starts)
        said = [
            {HEADING: x} if HEADING in says else says for x, says in zip(texts, said, strict=True)
        ]
    has_sexes = any("sex" in x for x in said)
    inner = np.searchsorted(rows, starts)
    for index, says in enumerate(said):
        below = (
            said[index + 1] if index + 1 < len(said) and inner[index + 1] == inner[index] else {}
        )
        if total := says.pop("total", ""):
            says |= {"sex": lb.TOTAL} if has_sexes and "sex" not in below else {HEADING: total}
        if HEADING in says and (HEADING in below or UPPER_HEADING in below):
            says[UPPER_HEADING] = says.pop(HEADING)
    times = {key: sum(key in x for x in said) for says in said[:1000] for key in says}
    if times.get(UPPER_HEADING) == 1:
        del times[UPPER_HEADING]
    states: list[dict[str, str]] = [{}]
    for says in said:
        # A rarer kind of heading starts a section, and so ends the sections inside the last one.
        rank = min((times[key] for key in says if key in times), default=np.inf)
        kept = {
            key: x for key, x in states[-1].items() if key == "year" or times.get(key, 0) <= rank
        }
        states.append(kept | says)
    under = np.searchsorted(starts, rows, side="right")
    return {key: Coded.of(state.get(key, "") for state in states).take(under) for key in times}


def _without_titles(headings: dict[int, str]) -> dict[int, str]:
    """Where each area has a numbered table of its own, the words that differ between the titles."""
    if len(headings) < 2 or not all(map(_TABLE_NUMBER.match, headings.values())):
        return headings
    words = [_TABLE_NUMBER.sub("", text).split() for text in headings.values()]
    start, end = _shared_start(words), _shared_start([x[::-1] for x in words])
    own = [" ".join(x[start : len(x) - end]).strip(",;: ") for x in words]
    return dict(zip(headings, own, strict=True)) if all(own) else headings


def _shared_start(lines: list[list[str]]) -> int:
    return len(list(takewhile(lambda words: len(set(words)) == 1, zip(*lines, strict=False))))


def _heading(text: str) -> dict[str, str]:
    text = _AREA_NUMBER.sub("", text)
    said = caption(text)
    if not said.year and not said.sex and not said.residence:
        return {"total": text} if said.total and not said.rest else {HEADING: text}
    says = {"year": said.year, "sex": said.sex, RESIDENCE: said.residence, HEADING: said.rest}
    if said.rest and re.match(r"\d{4}\b", text) and not said.sex:
        return {HEADING: text}  # a code that looks like a year
    return {key: label for key, label in says.items() if label}
