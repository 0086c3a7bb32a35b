"""Read a filter in CQL2 (OGC API Features Part 3) into its JSON form, with the cql2 package."""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import cql2
import orjson

from popcube.service import limits
from popcube.service.refusals import Refusal

_QUOTED = r"""'(?:''|\\'|[^'])*'|"[^"]*\""""
_BARE_POINT = r"(?<![\w.])\.(?=\d)"
_HELD = "\ue000"  # starts the name of a condition that has been read; no field has it
_IS_CONDITION = re.compile(rf"[=<>{_HELD}]|\b(and|or|not|like|in|is|s_\w+)\b", re.IGNORECASE)
_OPERATOR = re.compile(r"[-+*/%^]|\b(?:not|div)\b", re.IGNORECASE)


def parse_filter(text: str, language: str | None) -> list[Any]:
    """The conditions that must all hold.

    >>> parse_filter(r"(year >= .5) AND name = 'Murang\\'a'", None)[1]
    {'op': '=', 'args': [{'property': 'name'}, "Murang'a"]}
    """
    bare = re.sub(_QUOTED, "", text)
    if _depth(bare) > limits.FILTER_DEPTH:
        raise refused(f"brackets may nest {limits.FILTER_DEPTH} deep")
    if len(_OPERATOR.findall(bare)) > limits.FILTER_OPERATORS:
        raise refused(f"it may hold {limits.FILTER_OPERATORS} signs of arithmetic and NOTs")
    try:
        if language == "cql2-json":
            return list(_conjuncts(cql2.Expr(orjson.loads(text)).to_json()))
        return list(_conjuncts(_from_text(text)))
    except Refusal:
        raise
    except Exception as error:  # the package raises plain Exception too
        place = re.search(r"--> \d+:(\d+)", str(error))
        where = f" near character {place[1]}" if place else ""
        example = "Write it as in year >= 2030 AND name LIKE 'Ki%'"
        fix = "See the CQL2 standard" if language == "cql2-json" else example
        raise refused(f"this cannot be read as CQL2{where}. {fix}") from None


def refused(reason: str) -> Refusal:
    return Refusal(400, f"{reason}.", parameter="filter")


def _from_text(text: str) -> Any:
    """The parser's time can double with each bracket, and QGIS opens one for every OR.

    So each condition in brackets is read alone, innermost first, and a name stands in for it.
    """
    text, opened = re.sub(f"{_QUOTED}|{_BARE_POINT}", _respelt, text), []
    held: dict[str, Any] = {}
    for token in re.finditer(f"{_QUOTED}|[()]", text):
        if token[0] == "(":
            opened.append(token.start())
        elif token[0] == ")" and opened:
            start, end = opened.pop(), token.end()
            if _IS_CONDITION.search(re.sub(_QUOTED, _unless_held, text[start:end])):
                name = _HELD + chr(ord(_HELD) + len(held))
                held[name] = _parsed(" " * start + text[start:end], held)
                text = text[:start] + f'"{name}"'.center(end - start) + text[end:]
    return _parsed(text, held)


def _respelt(found: re.Match[str]) -> str:
    """The standard allows ``.5`` and ``'Murang\\'a'``, which the package does not read."""
    return "0." if found[0] == "." else found[0][:-1].replace("\\'", "''") + found[0][-1]


def _unless_held(quoted: re.Match[str]) -> str:
    return _HELD if quoted[0].startswith(f'"{_HELD}') else ""


def _parsed(text: str, held: dict[str, Any]) -> Any:
    if _depth(re.sub(_QUOTED, "", text)) > limits.VALUE_DEPTH:
        raise refused(f"brackets within one comparison may nest {limits.VALUE_DEPTH} deep")

    def restored(node: Any) -> Any:
        match node:
            case {"property": str() as name} if name in held:
                return held.pop(name)
            case {"args": list() as parts}:
                return node | {"args": [restored(part) for part in parts]}
        return node

    return restored(cql2.parse_text(text).to_json())


def _depth(bare: str) -> int:
    return max(accumulate(((c in "([{") - (c in ")]}") for c in bare), initial=0))


def _conjuncts(node: Any) -> Iterator[Any]:
    if isinstance(node, dict) and node.get("op") == "and" and node["args"]:
        for part in node["args"]:
            yield from _conjuncts(part)
    else:
        yield node
