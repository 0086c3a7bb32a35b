"""Warnings in two wordings: one for whoever ran the command, and one for whoever reads the result.

A warning is text, and logs, cubes and ``run.json`` list it as such. An ``Explained`` one also
carries the sentence that the map page, the report and the profiles show.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self, get_args

# alarm: the figures should not be used, which every page says at its top.
# decision: a planner may choose otherwise on knowing it.
# background: how some figures were estimated.
# technical: what was done to a file, with no bearing on the figures.
Weight = Literal["alarm", "decision", "background", "technical"]
WEIGHTS: tuple[Weight, ...] = get_args(Weight)
STORED = "plain_warnings"  # the key beside "warnings" in a store and in run.json

_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z])")
_NAMES_OPTION = re.compile(r"`|(?<!\S)--\w|\w=\S|\b[Tt]he option \w")
_POOR_FIT = re.compile(r"converge|r-hat|divergen", re.IGNORECASE)


class Explained(str):
    """A warning, with its ``plain`` wording and its ``weight``.

    The plain wording names areas by name, and no option, file or code. Leave it out where the
    warning is plain already, but for sentences about options.

    >>> warning = Explained("Area 2301 is off the map. Give --links.", "Turkana is not drawn.")
    >>> warning, warning.plain
    ('Area 2301 is off the map. Give --links.', 'Turkana is not drawn.')
    >>> Explained("Ages were smoothed. To keep them, give --raw.", weight="background").plain
    'Ages were smoothed.'
    """

    plain: str
    weight: Weight

    def __new__(cls, text: str, plain: str | None = None, weight: Weight = "decision") -> Self:
        warning = super().__new__(cls, text)
        first, *rest = _SENTENCE_END.split(text)
        kept = [first, *(sentence for sentence in rest if not _NAMES_OPTION.search(sentence))]
        warning.plain, warning.weight = plain or " ".join(kept), weight
        return warning


def explained(warning: str) -> Explained:
    """Any warning as an explained one. Cubes may have been stored with bare text."""
    if isinstance(warning, Explained):
        return warning
    return Explained(warning, weight="alarm" if _POOR_FIT.search(warning) else "background")


def prefixed(prefix: str, warning: str, plain_prefix: str | None = None) -> Explained:
    """A warning with words before it. Joining them as text would lose the plain wording.

    >>> prefixed("a.csv: ", Explained("Row 3 is blank.", "Juja has no count."), "").plain
    'Juja has no count.'
    """
    own = explained(warning)
    before = prefix if plain_prefix is None else plain_prefix
    return Explained(prefix + own, before + own.plain, own.weight)


def by_weight(warnings: Iterable[str]) -> dict[Weight, list[str]]:
    """The plain wordings, each once, with the weightiest first."""
    known = [explained(warning) for warning in warnings]
    return {
        weight: list(dict.fromkeys(each.plain for each in known if each.weight == weight))
        for weight in WEIGHTS
    }


def for_storing(record: Mapping[str, Any]) -> dict[str, Any]:
    """A cube's attributes or a run's description, with the plain wordings where JSON keeps them."""
    wordings = [
        {"warning": str(each), "plain": each.plain, "weight": each.weight}
        for each in record.get("warnings", ())
        if isinstance(each, Explained)
    ]
    return {**record, STORED: wordings} if wordings else dict(record)


def from_stored(record: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of ``for_storing``.

    >>> import json
    >>> stored = json.dumps(for_storing({"warnings": [Explained("Row 3.", "Juja."), "Bare."]}))
    >>> [explained(each).plain for each in from_stored(json.loads(stored))["warnings"]]
    ['Juja.', 'Bare.']
    """
    restored = dict(record)
    wordings = restored.pop(STORED, None)
    if isinstance(wordings, list) and isinstance(restored.get("warnings"), list):
        known = {
            str(each.get("warning")): (each.get("plain"), each["weight"])
            for each in wordings
            if isinstance(each, dict) and each.get("weight") in WEIGHTS
        }
        restored["warnings"] = [
            Explained(text, *known[text]) if isinstance(text, str) and text in known else text
            for text in restored["warnings"]
        ]
    return restored
