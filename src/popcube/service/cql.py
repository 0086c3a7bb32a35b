"""Filters in CQL2 (OGC API Features Part 3). The cql2 package parses, and NumPy decides."""

import datetime as dt
import json
import operator
import re
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from shapely.errors import ShapelyError

from popcube.service import filters, limits
from popcube.service.columns import FeatureProperty
from popcube.service.layers import FeatureLayer
from popcube.service.refusals import Refusal, unknown

# CQL2 has three truths. In this order, AND is the least of its parts and OR the greatest.
_FALSE, _UNKNOWN, _TRUE = np.int8(0), np.int8(1), np.int8(2)
_COMPARISONS = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_MOST_TERMS = 400


class _Term(NamedTuple):
    kind: str  # text, number or date
    values: np.ndarray  # they broadcast to (feature, year)


def parse_filter(text: str, language: str | None) -> list[Any]:
    """The conditions that must all hold, in CQL2's JSON form.

    >>> parse_filter("year >= 2030 AND name = 'Juja'", None)[1]
    {'op': '=', 'args': [{'property': 'name'}, 'Juja']}
    """
    import cql2

    is_json = language == "cql2-json"
    bare = _QUOTED.sub("", text)
    steps = ((c in "([") - (c in ")]") for c in bare)
    if max(accumulate(steps, initial=0)) > limits.FILTER_DEPTH:
        raise _refused(f"brackets may nest {limits.FILTER_DEPTH} deep")
    if len(re.findall(r"[-+*/%^]|\b(?:not|div)\b", bare, re.IGNORECASE)) > _MOST_TERMS:
        raise _refused("it has too many terms")
    try:
        parsed = cql2.Expr(json.loads(text)) if is_json else cql2.parse_text(text)
        return list(_conjuncts(parsed.to_json()))
    except (cql2.ParseError, ValueError, TypeError, RecursionError) as error:
        place = re.search(r"--> \d+:(\d+)", str(error))
        where = f" at character {place[1]}" if place else ""
        example = "year >= 2030 AND name LIKE 'Ki%'"
        fix = "See the CQL2 standard" if is_json else f"Write it as in {example}"
        raise _refused(f"this cannot be read as CQL2{where}. {fix}") from None


def stated_value(conditions: list[Any], name: str) -> Any:
    """The value that one of the conditions gives a property, or None."""
    for each in conditions:
        match each:
            case {"op": "=", "args": [{"property": found}, str() | float() as value]}:
                if found == name:
                    return value
    return None


class Filter:
    """Decides conditions for the features of one layer."""

    def __init__(self, layer: FeatureLayer, columns: dict[str, FeatureProperty], crs: str) -> None:
        self._layer, self._columns, self._crs = layer, columns, crs
        self._rows = np.zeros(0, np.intp)
        self._years: list[int] = []

    def apply(
        self, conditions: list[Any], rows: np.ndarray, years: list[int]
    ) -> tuple[np.ndarray, list[int], np.ndarray]:
        """The rows and years that have a match, and which of their pairs match.

        Conditions on labels and years go first, so that the cube is read only for what they leave.
        """
        matched = np.ones((len(rows), len(years)), bool)
        for condition in sorted(conditions, key=self._reads_cube):
            self._rows, self._years = rows, years
            matched &= self._truth(condition) == _TRUE
            kept_rows, kept_years = matched.any(axis=1), matched.any(axis=0)
            rows, years = rows[kept_rows], np.array(years, int)[kept_years].tolist()
            matched = matched[kept_rows][:, kept_years]
        return rows, years, matched

    def _reads_cube(self, node: Any) -> bool:
        if isinstance(node, dict) and node.get("property") in self._columns:
            return self._columns[node["property"]].is_measured
        inner = node.get("args", []) if isinstance(node, dict) else node
        return isinstance(inner, list) and any(map(self._reads_cube, inner))

    def _truth(self, node: Any) -> Any:
        match node:
            case bool():
                return _TRUE if node else _FALSE
            case {"op": "and" | "or" as name, "args": [_, *_] as parts}:
                return reduce(np.minimum if name == "and" else np.maximum, map(self._truth, parts))
            case {"op": "not", "args": [part]}:
                return _TRUE - self._truth(part)
            case {"op": "isNull", "args": [{"property": "geometry"}]}:
                return _TRUE * ~self._layer.is_drawn[self._rows, None]
            case {"op": "isNull", "args": [part]}:
                return _TRUE * pd.isna(self._term(part).values)
            case {"op": name, "args": [left, right]} if name in _COMPARISONS:
                return _decided(_COMPARISONS[name], self._term(left), self._term(right))
            case {"op": "between", "args": [part, low, high]}:
                term = self._term(part)
                above = _decided(operator.ge, term, self._term(low))
                return np.minimum(above, _decided(operator.le, term, self._term(high)))
            case {"op": "in", "args": [part, list() as choices]}:
                term = self._term(part)
                each = (_decided(operator.eq, term, self._term(choice)) for choice in choices)
                return reduce(np.maximum, each, np.array(_FALSE))
            case {"op": "like", "args": [part, pattern]}:
                return _like(self._term(part), self._term(pattern))
            case {"op": "s_intersects", "args": [{"property": "geometry"}, shape]}:
                return self._intersects(shape)
            case {"op": "s_intersects", "args": [shape, {"property": "geometry"}]}:
                return self._intersects(shape)
        raise _unsupported(node, "a condition")

    def _term(self, node: Any) -> _Term:
        match node:
            case str():
                return _Term("text", np.array([[node]], object))
            case float() | int() if not isinstance(node, bool):
                return _Term("number", np.array([[node]], float))
            case {"date": str() as when} | {"timestamp": str() as when}:
                return _Term("date", _instant(when))
            case {"property": name}:
                if name not in self._columns:
                    raise unknown("filter", name, self._columns)
                column = self._columns[name]
                kind = {"string": "text", "date": "date"}.get(column.kind, "number")
                return _Term(kind, column.grid(self._rows, self._years))
            case {"op": "casei", "args": [part]}:
                text = _of_kind("text", self._term(part))
                lower = pc.utf8_lower(pa.array(text.ravel(), pa.string()))
                return _Term("text", lower.to_numpy(zero_copy_only=False).reshape(text.shape))
            case {"op": name, "args": [_, _] as parts} if name in _ARITHMETIC:
                with np.errstate(all="ignore"):
                    numbers = _ARITHMETIC[name](*(_of_kind("number", self._term(p)) for p in parts))
                return _Term("number", np.where(np.isfinite(numbers), numbers, np.nan))
        raise _unsupported(node, "a value")

    def _intersects(self, node: Any) -> np.ndarray:
        if isinstance(node, dict) and "bbox" in node and "type" not in node:
            box = filters.parse_bbox(",".join(map(str, node["bbox"])), self._crs, "filter")
            touched = filters.touching(self._layer, box)
        else:
            try:
                shape = filters.in_degrees(shapely.from_geojson(json.dumps(node)), self._crs)
                touched = filters.intersecting(self._layer, shapely.make_valid(shape))
            except ShapelyError:
                raise _unsupported(node, "a shape") from None
        return np.where(self._layer.is_drawn, _TRUE * touched, _UNKNOWN)[self._rows, None]


def _conjuncts(node: Any) -> Iterator[Any]:
    if isinstance(node, dict) and node.get("op") == "and" and node["args"]:
        for part in node["args"]:
            yield from _conjuncts(part)
    else:
        yield node


def _decided(compare: Callable[[Any, Any], Any], left: _Term, right: _Term) -> np.ndarray:
    # Clients write a date as plain text too.
    if {left.kind, right.kind} == {"date", "text"}:
        left, right = (
            _Term("date", _instant(t.values.item()))
            if (t.kind, t.values.size) == ("text", 1)
            else t
            for t in (left, right)
        )
    sides = left.values, _of_kind(left.kind, right)
    missing = [pd.isna(side) for side in sides]
    if left.kind == "text":
        sides = np.where(missing[0], "", sides[0]), np.where(missing[1], "", sides[1])
    return np.where(missing[0] | missing[1], _UNKNOWN, _TRUE * compare(*sides))


def _like(term: _Term, pattern: _Term) -> np.ndarray:
    text, wanted = _of_kind("text", term), _of_kind("text", pattern)
    if wanted.size != 1 or wanted.item() is None:
        raise _refused("LIKE takes a pattern in quotes, such as 'Ki%'")
    found = pc.match_like(pa.array(text.ravel(), pa.string()), wanted.item()).fill_null(False)
    matches = found.to_numpy(zero_copy_only=False).reshape(text.shape)
    return np.where(pd.isna(text), _UNKNOWN, _TRUE * matches)


def _instant(text: str) -> np.ndarray:
    try:
        moment = filters.parse_instant(text).astimezone(dt.UTC)
    except (ValueError, OverflowError):
        raise _refused(f"{text!r} is not a date such as 2030-07-01") from None
    return np.array([[moment.replace(tzinfo=None)]], "datetime64[us]")


def _of_kind(kind: str, term: _Term) -> np.ndarray:
    if term.kind != kind:
        fix = "Text, codes included, stands in single quotes, and numbers stand without"
        raise _refused(f"it has a {term.kind} value where a {kind} value belongs. {fix}")
    return term.values


def _unsupported(node: Any, wanted: str) -> Refusal:
    name = node.get("op") if isinstance(node, dict) else None
    offered = "comparisons, AND, OR, NOT, LIKE, BETWEEN, IN, IS NULL, CASEI and S_INTERSECTS"
    return _refused(f"{name or json.dumps(node)[:60]} cannot be {wanted} here. Use {offered}")


def _refused(reason: str) -> Refusal:
    return Refusal(400, f"{reason}.", parameter="filter")
