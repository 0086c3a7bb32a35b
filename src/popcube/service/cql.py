"""Decide which features meet a filter in CQL2 (OGC API Features Part 3)."""

import datetime as dt
import json
import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from shapely.errors import ShapelyError

from popcube.service import filters, lanes, limits
from popcube.service.columns import FeatureProperty
from popcube.service.cql_reading import refused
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
_ARITHMETIC: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.fmod,
    "^": np.power,
    "div": lambda top, bottom: np.trunc(top / bottom),
}
_CONDITIONS = {*_COMPARISONS, "and", "or", "not", "isNull", "between", "in", "like", "s_intersects"}


class _Term(NamedTuple):
    kind: str  # text, number, date or truth
    values: np.ndarray  # they broadcast to (feature, year)


def singled_out(conditions: list[Any], name: str, choices: list[Any]) -> Any:
    """The one choice for a property that the conditions tell apart from all others, or None.

    That depends on what they mean, and not on how they are written.

    >>> singled_out([{"op": "in", "args": [{"property": "year"}, [2030]]}], "year", [2025, 2030])
    2030
    """
    if not any(name in _properties(each) for each in conditions):
        return None
    is_text = isinstance(choices[0], str)
    others = ["", "\uffff"] if is_text else [0, *range(min(choices) - 1, max(choices) + 2), 9999]
    tried = list(dict.fromkeys([*choices, *others]))
    values = np.array([tried], object if is_text else float)
    column = FeatureProperty(name, "string" if is_text else "number", None, lambda *_: values)
    truth = _Alone(None, {name: column}, filters.CRS84).truth({"op": "and", "args": conditions})
    truths = np.broadcast_to(truth, values.shape)[0]
    alone = [c for c, own in zip(choices, truths, strict=False) if (truths == own).sum() == 1]
    return alone[0] if len(alone) == 1 else None


def texts_in(node: Any) -> set[str]:
    """The quoted texts in conditions."""
    return {each for each in _leaves(node) if isinstance(each, str)}


def _properties(node: Any) -> set[str]:
    return {each["property"] for each in _leaves(node) if _is_property(each)}


def _is_property(node: Any) -> bool:
    return isinstance(node, dict) and isinstance(node.get("property"), str)


def _leaves(node: Any) -> Iterator[Any]:
    inner = node.get("args") if isinstance(node, dict) else node
    if isinstance(inner, list):
        for part in inner:
            yield from _leaves(part)
    else:
        yield node


class Filter:
    """Decides conditions for the features of one layer."""

    def __init__(self, layer: Any, columns: dict[str, FeatureProperty], crs: str) -> None:
        self._layer: FeatureLayer = layer
        self._columns, self._crs = columns, crs
        self._rows = np.zeros(0, np.intp)
        self._years: list[int] = []

    def apply(
        self, conditions: list[Any], rows: np.ndarray, years: list[int]
    ) -> tuple[np.ndarray, list[int], np.ndarray]:
        """The rows and years that have a match, and which of their pairs match.

        Conditions on labels and years go first, so that the cube is read only for what they leave.
        """
        lanes.expect(1e-8 * len(rows) * len(years))
        matched, work = np.ones((len(rows), len(years)), bool), 0
        for condition in sorted(conditions, key=self._reads_cube):
            work += len(rows) * sum(self._weight(each, years) for each in _leaves(condition))
            if work > limits.FILTER_VALUES:
                raise refused("it compares too many values. Add a year, a parent or a box")
            lanes.expect(2e-7 * work)
            self._rows, self._years = rows, years
            matched &= self.truth(condition) == _TRUE
            kept_rows, kept_years = matched.any(axis=1), matched.any(axis=0)
            rows, years = rows[kept_rows], np.array(years, int)[kept_years].tolist()
            matched = matched[kept_rows][:, kept_years]
        return rows, years, matched

    def _weight(self, leaf: Any, years: list[int]) -> int:
        if not _is_property(leaf):
            return 0
        return 100 if leaf["property"] == "geometry" else len(years)

    def _reads_cube(self, node: Any) -> bool:
        named = _properties(node) & self._columns.keys()
        return any(self._columns[name].is_measured for name in named)

    def truth(self, node: Any) -> Any:
        match node:
            case bool():
                return _TRUE if node else _FALSE
            case {"op": "and" | "or" as name, "args": [_, *_] as parts}:
                return reduce(np.minimum if name == "and" else np.maximum, map(self.truth, parts))
            case {"op": "not", "args": [part]}:
                return _TRUE - self.truth(part)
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
                return _among(self._term(part), [self._term(choice) for choice in choices])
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
            case bool():
                return _Term("truth", np.array([[node]], float))
            case {"op": name} if name in _CONDITIONS:
                truth = np.atleast_2d(self.truth(node))
                return _Term("truth", np.where(truth == _UNKNOWN, np.nan, truth == _TRUE))
            case float() | int():
                return _Term("number", np.array([[node]], float))
            case {"date": str() as when} | {"timestamp": str() as when}:
                return _Term("date", _instant(when))
            case {"property": str() as name}:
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
                shape = shapely.from_geojson(json.dumps(node))
                shape = shapely.transform(shape, partial(filters.in_degrees, crs=self._crs))
                filters.check_degrees(shape.bounds, "filter")
                near = self._layer.near(shape.bounds)
                touched = filters.intersecting(self._layer, shapely.make_valid(shape), near)
            except ShapelyError:
                raise _unsupported(node, "a shape") from None
        truth = _TRUE * np.isin(self._rows, touched)
        return np.where(self._layer.is_drawn[self._rows], truth, _UNKNOWN)[:, None]


class _Alone(Filter):
    """Decides what conditions say of one property. What they say of any other is unknown."""

    def truth(self, node: Any) -> Any:
        is_logic = isinstance(node, dict) and node.get("op") in ("and", "or", "not")
        is_known = is_logic or _properties(node) <= self._columns.keys()
        return super().truth(node) if is_known else _UNKNOWN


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


def _among(term: _Term, choices: list[_Term]) -> np.ndarray:
    """A list of codes is looked up at once, since it may be long."""
    if all(
        c.kind == term.kind == "text" and pd.notna(c.values).tolist() == [[True]] for c in choices
    ):
        listed = [choice.values.item() for choice in choices]
        found = pd.DataFrame(term.values, dtype=object).isin(listed).to_numpy()
        return np.where(pd.isna(term.values), _UNKNOWN, _TRUE * found)
    return reduce(np.maximum, (_decided(operator.eq, term, c) for c in choices), np.array(_FALSE))


def _like(term: _Term, pattern: _Term) -> np.ndarray:
    text, wanted = _of_kind("text", term), _of_kind("text", pattern)
    if wanted.size != 1 or wanted.item() is None:
        raise refused("LIKE takes a pattern in quotes, such as 'Ki%'")
    found = pc.match_like(pa.array(text.ravel(), pa.string()), wanted.item()).fill_null(False)
    matches = found.to_numpy(zero_copy_only=False).reshape(text.shape)
    return np.where(pd.isna(text), _UNKNOWN, _TRUE * matches)


def _instant(text: str) -> np.ndarray:
    try:
        moment = filters.parse_instant(text).astimezone(dt.UTC)
    except (ValueError, OverflowError):
        raise refused(f"{text!r} is not a date such as 2030-07-01") from None
    return np.array([[moment.replace(tzinfo=None)]], "datetime64[us]")


def _of_kind(kind: str, term: _Term) -> np.ndarray:
    if term.kind != kind:
        fix = "Text, codes included, stands in single quotes, and numbers stand without"
        raise refused(f"it has a {term.kind} value where a {kind} value belongs. {fix}")
    return term.values


def _unsupported(node: Any, wanted: str) -> Refusal:
    name = node.get("op") if isinstance(node, dict) else None
    offered = "comparisons, AND, OR, NOT, LIKE, BETWEEN, IN, IS NULL, CASEI and S_INTERSECTS"
    return refused(f"{name or json.dumps(node)[:60]} cannot be {wanted} here. Use {offered}")
