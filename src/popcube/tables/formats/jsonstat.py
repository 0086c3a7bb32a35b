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
    """Whether a file is JSON with the members of a JSON-stat dataset or collection."""
    is_json = data[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
    kinds = ((b'"dimension"', b'"category"', b'"value"'), (b'"class"', b'"collection"', b'"item"'))
    return is_json and any(all(x in data for x in members) for members in kinds)


def jsonstat_datasets(data: bytes) -> dict[str, Callable[[], Sheet]]:
    """The file's datasets by name. A collection, or a bundle of version 1, may have several."""
    try:
        found = _datasets(json.loads(data), "")
    except (ValueError, RecursionError, AttributeError, TypeError) as error:
        raise InputError(f"the JSON is damaged ({error})", fix="Fetch it again") from None
    if not found:
        fix = "Give the file of one dataset; a collection may only link to it"
        raise InputError("the JSON holds no JSON-stat dataset", fix=fix)
    names = [name for name, _ in found]
    if len(set(names)) < len(names):
        names = [f"{number} {name}".strip() for number, name in enumerate(names, 1)]
    return {x: partial(_sheet, x, pair[1], len(data)) for x, pair in zip(names, found, strict=True)}


def _datasets(document: Any, name: str) -> list[tuple[str, dict[str, Any]]]:
    if not isinstance(document, dict):
        return []
    if "dimension" in document:
        return [(name, document)] if "value" in document else []
    members = list(document.items())
    if document.get("class") == "collection":
        members = [(str(x.get("label", "")), x) for x in document.get("link", {}).get("item", [])]
    return [found for key, member in members for found in _datasets(member, key)]


def _sheet(name: str, dataset: dict[str, Any], file_bytes: int) -> Sheet:
    try:
        described = dataset["dimension"]
        frame = dataset if "id" in dataset else described
        roles = {
            x: _ROLES.get(role, "") for role, ids in (frame.get("role") or {}).items() for x in ids
        }
        dimensions = [_dimension(x, described[x], roles.get(x, "")) for x in frame["id"]]
        size = math.prod(len(dimension.labels) for dimension in dimensions)
        limits.check_shape(size, len(dimensions) + 1, file_bytes)
        values = dataset["value"]
        if isinstance(values, dict):
            values = [values.get(str(index)) for index in range(size)]
        texts = ["" if value is None else str(value) for value in values]
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"the file does not follow JSON-stat ({error!r})", fix="Fetch or export it again"
        ) from None
    return array_sheet(name, dimensions, texts, [str(dataset.get("label") or "")])


def _dimension(key: str, described: dict[str, Any], role: str) -> Dimension:
    category, more = described["category"], described.get("extension") or {}
    labels = category.get("label") or {}
    index = category.get("index") or list(labels)
    codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
    unit = category.get("unit") or described.get("unit") or {}
    shared = {name: x for name, x in unit.items() if not isinstance(x, dict)}  # by all categories
    units = [unit.get(code) or shared for code in codes]
    texts = [str(labels.get(code, code)) for code in codes]
    about: dict[str, list[Any]] = {
        "unit": [x.get("label") or x.get("base") or x.get("symbol") for x in units],
        "unit multiplier": [x.get("multiplier") for x in units],
        "reference period": [(more.get("refperiod") or {}).get(code) for code in codes],  # PxWeb's
    }
    if key == "unit" and not any(units):  # as Eurostat gives it
        about["unit"] = texts
    return Dimension(
        str(described.get("label") or key),
        texts,
        list(map(str, codes)),
        role,
        total=dict(zip(codes, texts, strict=True)).get(more.get("eliminationValueCode")),
        children={x: list(map(str, parts)) for x, parts in (category.get("child") or {}).items()},
        about={key: [str(x or "") for x in said] for key, said in about.items() if any(said)},
    )
