"""Parse the TOML of catalogs, recipes and ``--set``, with a bound on its nesting."""

import re
import tomllib
from typing import Any

from popcube.errors import InputError

DEEPEST = 32  # tables and lists within one another; no catalog needs more than six
_KEY = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
# The parser's memory grows with the square of a dotted key's length, so that is looked for first.
_LONG_DOTTED_KEY = re.compile(rf"(?<![\w-])(?:{_KEY}[ \t]*+\.[ \t]*+){{{DEEPEST}}}")


def parse_toml(text: str) -> dict[str, Any]:
    """The document in ``text``. What is not TOML raises ``tomllib.TOMLDecodeError``.

    >>> parse_toml("years = [2030]")
    {'years': [2030]}
    """
    try:
        if not _LONG_DOTTED_KEY.search(text) and _depth(document := tomllib.loads(text)) <= DEEPEST:
            return document
    except RecursionError:
        pass
    raise InputError(
        f"its tables or lists are nested more than {DEEPEST} deep",
        fix="Look for brackets that are opened and not closed",
    )


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)
