"""An array with named dimensions, as PC-Axis and JSON-stat hold, as a sheet with its recipe."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from popcube.errors import InputError
from popcube.tables import labels as lb
from popcube.tables import words as w
from popcube.tables.captions import header_words, role_of
from popcube.tables.grid import limits
from popcube.tables.grid.sheet import Sheet, clean, make_sheet
from popcube.tables.recipe.model import COUNT, DIMENSIONS, IGNORE, Block

# Unions of countries, and second counts of one country, that databases list among the countries.
_UNIONS = re.compile(
    r"(EU|EA|EEA|EFTA|OECD|G7|G20|WLD|W|WORLD|OAVG|BRIICS)(\d\d)?(_\w+)?|[A-Z]{2}\d*_(\d{4}|TOT)"
)


@dataclass
class Dimension:
    """One variable of the array. The last dimension varies fastest."""

    name: str
    labels: list[str]
    codes: list[str] | None = None
    role: str = ""  # area, year or category, where the file says so
    total: str | None = None  # the label that sums the others
    children: dict[str, list[str]] = field(default_factory=dict)  # by code, or else by label
    about: dict[str, list[str]] = field(default_factory=dict)  # each label's unit, day and the like


def array_sheet(
    name: str, dimensions: list[Dimension], values: list[str], notes: list[str]
) -> Sheet:
    """One row for each value."""
    shape = [len(dimension.labels) for dimension in dimensions]
    if math.prod(shape) != len(values):
        raise InputError(
            f"the file describes {math.prod(shape):,} cells, and holds {len(values):,}",
            fix="Fetch or export it again",
        )
    area = _area_dimension(dimensions)
    block = Block(header=[0], rows="1:", headings=False, fill=[])
    columns: list[tuple[str, list[str], int | None]] = []
    traits: dict[str, object] = {"notes": [clean(x) for x in notes if x.strip()], "declared": block}
    for axis, dimension in enumerate(dimensions):
        header = clean(dimension.name)
        if dimension is area:
            codes = dimension.codes or []
            if len(codes) == shape[axis] and codes not in (dimension.labels, _serial(len(codes))):
                block.columns |= {len(columns): "area", len(columns) + 1: "name"}
                columns.append((f"{header} code", codes, axis))
                traits |= _hierarchy(dimension, codes)
                block.ignore = unions_among(codes) if _are_of_countries(codes) else None
            else:
                block.columns[len(columns)] = "area"
                traits |= _hierarchy(dimension, dimension.labels)
        elif dimension.role == "year":
            block.columns[len(columns)] = "year"
        elif dimension.role or not _may_be_read(dimension):
            block.columns[len(columns)] = "category"
        total = clean(dimension.total or _root(dimension))
        if total and block.columns.get(len(columns)) == "category":
            block.where[header] = total
        elif total and dimension is not area and not w.is_total(total):
            block.labels[f"{header}:{total}"] = lb.TOTAL
        columns.append((header, dimension.labels, axis))
    block.columns[len(columns)] = COUNT
    columns.append(("value", values, None))
    for axis, dimension in enumerate(dimensions):
        for header, texts in dimension.about.items():
            block.columns[len(columns)] = IGNORE
            block.declares[header] = [len(columns)]
            columns.append((header, texts, axis))
    return _sheet(name, columns, shape, **traits)


def unions_among(labels: list[str]) -> list[str] | None:
    """The labels of unions such as EU27_2020, unless the table holds nothing else."""
    codes = {label.partition(":")[0]: label for label in labels}
    unions = [x for x in codes if _UNIONS.fullmatch(x) or (x == "FX" and "FR" in codes)]
    return [codes[x] for x in unions] if len(unions) < len(codes) else None


def _are_of_countries(codes: list[str]) -> bool:
    """Within one country, W and EA may be the codes of West and East."""
    return any(re.match(r"E[UA]\d\d|OECD|EFTA", code) for code in codes)


def _hierarchy(dimension: Dimension, shown: list[str]) -> dict[str, object]:
    """The declared total and children, under the labels that the column of areas shows."""
    known = dict(zip(dimension.labels, map(clean, shown), strict=True))
    known |= dict(zip(dimension.codes or [], map(clean, shown), strict=False))
    children = {
        known[parent]: [known[x] for x in parts if x in known]
        for parent, parts in dimension.children.items()
        if parent in known
    }
    # A county may share its name with the total, which then comes first.
    is_listed = dimension.total in dimension.labels
    total = clean(shown[dimension.labels.index(dimension.total or "")]) if is_listed else ""
    return {"total": total, "children": children}


def _root(dimension: Dimension) -> str:
    """The label under which the declared hierarchy puts all others, if there is one."""
    below = {code for parts in dimension.children.values() for code in parts}
    pairs = zip(dimension.codes or dimension.labels, dimension.labels, strict=False)
    tops = [label for code, label in pairs if code not in below and label not in below]
    return tops[0] if below and len(tops) == 1 else ""


def _serial(size: int) -> list[str]:
    return [str(number) for number in range(size)]


def _may_be_read(dimension: Dimension) -> bool:
    """Whether a dimension may be the year, the sex or the age."""
    labels = [clean(label) for label in dimension.labels[:200]]
    read = (lb.meanings(labels, dim, loosely=True).values() for dim in DIMENSIONS)
    shares = [np.mean([x not in (None, lb.TOTAL) for x in found]) for found in read]
    return role_of(dimension.name) in DIMENSIONS or bool(max(shares) >= 0.5)


def _area_dimension(dimensions: list[Dimension]) -> Dimension | None:
    """The place where people live: declared, or named as one, or else the longest other list."""

    def fitness(dimension: Dimension) -> tuple[bool, bool, int]:
        is_named = role_of(dimension.name) in ("area", "place")
        return dimension.role == "area", is_named, len(dimension.labels)

    possible = [
        dimension
        for dimension in dimensions
        if w.OTHER_TIME.isdisjoint(header_words(dimension.name))
        and dimension.role in ("", "area")
        and (
            any(fitness(dimension)[:2]) or not (role_of(dimension.name) or _may_be_read(dimension))
        )
    ]
    return max(possible, key=fitness, default=None)


def _sheet(
    name: str, columns: list[tuple[str, list[str], int | None]], shape: list[int], **traits: object
) -> Sheet:
    size = math.prod(shape)
    limits.check_shape(size, len(columns))
    codes, texts = np.zeros((size + 1, len(columns)), np.int32, order="F"), [""]
    for position, (header, labels, axis) in enumerate(columns):
        index = np.arange(size)
        if axis is not None:
            index = index // math.prod(shape[axis + 1 :]) % shape[axis]
        codes[0, position], codes[1:, position] = len(texts), len(texts) + 1 + index
        texts += [header, *labels]
    return make_sheet(name, codes, pa.array(texts, pa.string()), headed=True, decimal=".", **traits)
