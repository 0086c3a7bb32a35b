"""JSON-stat, versions 1 and 2."""

import json
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from popcube.errors import InputError
from popcube.tables.formats.dimensions import Dimension, array_sheet
from popcube.tables.grid import limits
from popcube.tables.grid.sheet import Sheet

_ROLES = {"geo": "area", "time": "year", "metric": "category"}


def is_jsonstat(data: bytes) -> bool:
    """Whether a file is JSON with the members of a JSON-stat dataset."""
    is_json = data[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
    return is_json and all(x in data for x in (b'"dimension"', b'"category"', b'"value"'))


def jsonstat_datasets(data: bytes) -> dict[str, Callable[[], Sheet]]:
    """The file's datasets by name. Only a bundle of version 1 has several."""
    try:
        document = json.loads(data)
    except ValueError as error:
        raise InputError(f"the JSON is damaged ({error})", fix="Fetch it again") from None
    bundle = {"": document} if "dimension" in document else document
    found = {name: x for name, x in bundle.items() if isinstance(x, dict) and "dimension" in x}
    if not found:
        raise InputError("the JSON holds no JSON-stat dataset", fix="Give the file of one dataset")
    return {name: partial(_sheet, name, dataset) for name, dataset in found.items()}


def _sheet(name: str, dataset: dict[str, Any]) -> Sheet:
    try:
        described = dataset["dimension"]
        frame = dataset if "id" in dataset else described
        roles = {
            x: _ROLES.get(role, "") for role, ids in (frame.get("role") or {}).items() for x in ids
        }
        dimensions = [_dimension(x, described[x], roles.get(x, "")) for x in frame["id"]]
        size = math.prod(len(dimension.labels) for dimension in dimensions)
        limits.check_shape(size, len(dimensions) + 1)
        values = dataset["value"]
        if isinstance(values, dict):
            values = [values.get(str(index)) for index in range(size)]
        units = [
            f"Unit: {unit.get('label') or unit.get('base') or ''}"
            for x in frame["id"]
            for unit in (described[x]["category"].get("unit") or {}).values()
        ]
        texts = ["" if value is None else str(value) for value in values]
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"the file does not follow JSON-stat ({error!r})", fix="Fetch or export it again"
        ) from None
    return array_sheet(name, dimensions, texts, [str(dataset.get("label") or ""), *units])


def _dimension(key: str, described: dict[str, Any], role: str) -> Dimension:
    category = described["category"]
    labels = category.get("label") or {}
    index = category.get("index") or list(labels)
    codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
    texts = [str(labels.get(code, code)) for code in codes]
    return Dimension(str(described.get("label") or key), texts, list(map(str, codes)), role)
