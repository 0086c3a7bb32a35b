"""Recipes as TOML files: short, commented, and made to be edited."""

import datetime as dt
import json
import tomllib
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from popcube.errors import InputError, in_file, listing
from popcube.options import option_names, options_for, refuse_unknown
from popcube.store.replace import replacing_file
from popcube.tables.dates import year_of
from popcube.tables.follow.columns import column_names
from popcube.tables.grid.sheet import Sheet, column_letters
from popcube.tables.labels import TOTAL, parse_age, parse_sex
from popcube.tables.reading import Options, Reading, as_list, checked_options
from popcube.tables.recipe.model import ROLES, Block, checked_role, column_keys, kind_of
from popcube.tables.text import read_text
from popcube.toml_text import parse_toml

_INTRODUCTION = """\
# How popcube reads {files}.
# Correct what is wrong, then give it to `popcube ingest` with --recipe. What you delete is guessed
# again, and flags override what stands here. docs/reading.md describes every key.
"""
_ROLES = """\
# Roles: area, name, parent, parent name, parent 2, year, sex, age, count, weight, level,
# category (choose under [table.where]), sum, ignore. "count female 20-64" overrides a header."""
_HINTS = {
    "year": ("2019", "for a table that names none, or the years to keep"),
    "scale": ("1000", "for counts in thousands"),
    "level": ("1", "keep the areas this many steps below the whole"),
    "ignore": ('["label"]', "rows or columns to leave out"),
    "keep": ('["label"]', "areas that only look like totals"),
    "expect_total": ("1000000", "refuse any other number of people"),
}
_REMARKS = {
    "header": "row numbers",
    "rows": "first:last",
    "day": "the reference date, or its month and day",
    "headings": "rows without counts name the rows below them",
    "ignore": "rows with these labels are left out",
    "fill": "labels are carried down over blanks",
}
_IN_BLOCKS = ("columns", "sheet", "header", "rows")  # options that the blocks already obey


@dataclass(kw_only=True)
class _Section:
    """The keys of a ``[[table]]``, with their types."""

    file: str | None = None
    sheet: str | None = None
    header: int | list[int] | None = None
    rows: str | None = None
    headings: bool | None = None
    fill: list[str] | None = None
    ignore: list[str] | None = None
    year: dt.date | str | None = None
    day: dt.date | str | None = None
    sex: str | None = None
    age: str | None = None
    scale: float | None = None
    columns: dict[str, str] | None = None
    labels: dict[str, str] | None = None
    where: dict[str, str] | None = None


def with_recipe(given: dict[str, Any]) -> tuple[Options, list[Block]]:
    """The options in ``given`` over those of the recipe that it names, and that recipe's blocks."""
    options = checked_options(given)
    if options.recipe is None:
        return options, []
    with in_file(options.recipe):
        if not Path(options.recipe).is_file():
            raise InputError("there is no such recipe", fix="Write one with --save-recipe")
        try:
            written = parse_toml(read_text(options.recipe))
        except tomllib.TOMLDecodeError as error:
            fix = "Correct it; text goes in double quotes"
            raise InputError(f"the recipe is not valid TOML: {error}", fix=fix) from None
        blocks = [_block(section) for section in as_list(written.pop("table", None))]
        checked_options(written)
    for key, value in given.items():
        if value is not None:
            under = written.get(key)
            adds = key in ("ignore", "keep", "sum_over")
            merged = under | value if isinstance(under, dict) else value
            written[key] = as_list(under) + as_list(value) if adds else merged
    return checked_options(written), blocks


def _block(section: Any) -> Block:
    if not isinstance(section, dict):
        raise InputError(f"table is {section!r}", fix="Start each table's part with [[table]]")
    known = option_names(_Section)
    if misplaced := [key for key in section if key not in known and key in option_names(Options)]:
        fix = "Move it above the first [[table]]"
        raise InputError(f"{misplaced[0]} stands inside a [[table]]", fix=fix)
    refuse_unknown(section, known, "a [[table]]")
    if type(section.get("year")) is int:  # or it would pass for seconds since 1970
        section["year"] = f"year {section['year']}"
    values = {key: x for key, x in options_for(_Section, section).items() if x is not None}
    values["columns"] = {
        key: checked_role(role)
        for text, role in values.get("columns", {}).items()
        for key in column_keys(text)
    }
    block = Block(**values)
    block.header = as_list(block.header) if "header" in values else None
    block.sex, block.age = block.sex and parse_sex(block.sex), block.age and parse_age(block.age)
    if block.year and not (year := year_of(str(block.year))):
        raise InputError(f"{block.year!r} is not a year", fix="Write it as 2019 or 2019-08-24")
    block.year = year if block.year else None
    block.day = block.day and str(block.day)
    if block.day and len(year_of(f"2001-{block.day}"[-10:]) or "") < 10:
        raise InputError(f"{block.day!r} is not a day", fix='Write it as "12-31" or "2019-08-24"')
    if block.scale is not None and block.scale <= 0:
        raise InputError(f"the scale is {block.scale:g}", fix="Give a number above 0")
    return block


def check_recipe_path(path: str | Path) -> None:
    """Refuse to write a recipe over anything but a recipe, such as a table or a catalog."""
    if Path(path).suffix.lower() != ".toml":
        raise InputError("a recipe is a TOML file", file=path, fix="End its name in .toml")
    text = read_text(path) if Path(path).is_file() else ""
    if text.strip() and "[[table]]" not in text and not text.startswith(_INTRODUCTION[:19]):
        raise InputError(
            "this is no recipe, so it is not overwritten", file=path, fix="Choose another name"
        )


def save_recipe(path: str | Path, files: list[str], reading: Reading) -> None:
    """Write as much of the recipe as is known."""
    lines = [_INTRODUCTION.format(files=listing(repr(Path(file).name) for file in files))]
    options = {key: getattr(reading.options, key) for key in option_names(Options)}
    passed = {"recipe", *(_IN_BLOCKS if reading.blocks else ())}
    for key, value in options.items():
        if key not in passed and value != getattr(Options(), key):
            lines.append(f"{key} = {_toml(value)}")
        elif key in _HINTS and not any(getattr(block, key, None) for _, block in reading.blocks):
            lines.append("# {} = {}  # {}".format(key, *_HINTS[key]))
    if reading.sheet_choice:
        choices = listing(map(repr, reading.sheet_choice), most=30)
        lines.append(f"# sheet = {_toml(reading.sheet_choice[0])}  # choose among {choices}")
    for index, (sheet, block) in enumerate(reading.blocks):
        lines += _block_lines(sheet, block, len(files) > 1, [_ROLES] * (index == 0))
    with replacing_file(path) as aside:
        aside.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _block_lines(sheet: Sheet, block: Block, name_file: bool, legend: list[str]) -> list[str]:
    lines = ["", "[[table]]"]
    for key in option_names(_Section)[not name_file : -3]:
        value = getattr(block, key)
        if value or (key == "header" and value is not None):
            value = int(value) if key == "year" and value.isdecimal() else value
            lines.append(f"{key} = {_toml(value)}" + f"  # {_REMARKS.get(key)}" * (key in _REMARKS))
    if block.header is None:
        return [*lines, "# header = [1]  # no header was found: give its row numbers"]
    lines += ["", "[table.columns]", *legend, *_column_lines(sheet, block)]
    if block.where:
        lines += ["", "[table.where]", *_pairs(block.where)]
    if block.labels or block.unread:
        lines += ["", "[table.labels]", *_pairs(block.labels)]
        hint = f'  # not understood: say what it means, as "5-9", "female" or "{TOTAL}"'
        lines += [f'# {_toml(x)} = ""' + hint * (not i) for i, x in enumerate(block.unread[:30])]
    return lines


def _column_lines(sheet: Sheet, block: Block) -> list[str]:
    names = column_names(sheet, block)
    positions = sorted(key for key in block.columns if isinstance(key, int))
    lines = []
    for (role, _), run in groupby(enumerate(positions), lambda x: _run(block, *x)):
        first, *others = (position for _, position in run)
        ends = [first, *others[-1:]]
        key = ":".join(map(column_letters, ends))
        headers = " to ".join(names[x][:40] for x in ends if x < len(names))
        lines.append(_role_line(_toml(key) if others else key, role) + f"  # {headers}")
    sources = (key for key in block.columns if isinstance(key, str))
    return lines + [_role_line(_toml(key), block.columns[key]) for key in sources]


def _run(block: Block, rank: int, position: int) -> tuple[str, int]:
    """Neighbours with one role share a line, except those that the user must tell apart."""
    role = block.columns[position]
    return role, position - rank if role in ("count", "ignore") else -position - 1


def _role_line(key: str, role: str) -> str:
    is_settled = kind_of(role) in ROLES or role.startswith("parent")
    return f"{key} = {_toml(role)}" if is_settled else f'# {key} = "area"'


def _pairs(pairs: dict[str, str]) -> list[str]:
    return [f"{_toml(key)} = {_toml(value)}" for key, value in pairs.items()]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, dt.date):
        return value.isoformat()
    is_integer = isinstance(value, float) and value.is_integer()
    return json.dumps(int(value) if is_integer else value, ensure_ascii=False)
