"""The reader's options, and the steps, checks and warnings that it records."""

import datetime as dt
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from popcube.errors import InputError
from popcube.options import option_names, options_for, refuse_unknown
from popcube.plain_words import Explained, Weight, explained, prefixed
from popcube.tables.words import fold

_Function = TypeVar("_Function", bound=Callable[..., Any])
_BESIDE = "beside this table in a catalog"
_FLAGS = {"columns": "column", "labels": "label"}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What settles an ambiguous table. docs/reading.md describes each option."""

    year: int | list[int] | None = None
    date: dt.date | list[dt.date] | None = None
    sex: str | list[str] | None = None
    recipe: str | Path | None = None
    expect_total: float | None = None
    sheet: str | list[str] | None = None
    header: int | list[int] | None = None
    rows: str | None = None
    columns: dict[str, str] | None = None
    labels: dict[str, str] | None = None
    where: dict[str, str] | None = None
    sum_over: str | list[str] | None = None
    ignore: str | list[str] | None = None
    keep: str | list[str] | None = None
    split: str | None = None
    level: int | str | None = None
    levels: list[str] | None = None
    records: bool = False
    missing: Literal["refuse", "zero", "drop"] = "refuse"
    duplicates: Literal["refuse", "sum", "first"] = "refuse"
    totals: Literal["check", "warn"] = "check"
    scale: float | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    encoding: str | None = None


def checked_options(given: dict[str, Any]) -> Options:
    """``given`` as Options; an unknown name or a value of the wrong type is refused."""
    refuse_unknown(given, option_names(Options), "the table reader")
    options = Options(**options_for(Options, {k: v for k, v in given.items() if v is not None}))
    if options.scale is not None and options.scale <= 0:
        raise InputError(f"the scale is {options.scale:g}", fix="Give a number above 0")
    return options


def takes_options(function: _Function) -> _Function:
    """Spell out ``**options`` in a function's signature, for ``help`` and for catalogs' checks."""
    own = inspect.signature(function)
    named = [x for x in own.parameters.values() if x.kind is not x.VAR_KEYWORD]
    options = inspect.signature(Options).parameters.values()
    function.__signature__ = own.replace(parameters=[*named, *options])  # type: ignore[attr-defined]
    function.__annotations__ |= Options.__annotations__
    return function


def as_list(value: Any) -> list[Any]:
    """An option that takes none, one or several values, as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def option(key: str, value: str) -> str:
    """Name an option in a message.

    >>> option("sum_over", "unit")
    '--sum-over unit (catalog key sum_over)'
    """
    return f"--{_FLAGS.get(key, key).replace('_', '-')} {value} (catalog key {key})"


def beside_table(advice: str, has_keys: bool) -> str:
    """Advice for controls or a side table, to which the flags for a census do not apply.

    >>> beside_table(f"Save it as UTF-8, or give {option('encoding', 'NAME')}", True)
    'Save it as UTF-8, or give encoding = NAME beside this table in a catalog'
    """
    if not has_keys:
        return re.sub(r",? or give --[^.;]*", "", advice)
    advice = re.sub(r"--[a-z-]+ (.*?) \(catalog key (\w+)\)", rf"\2 = \1 {_BESIDE}", advice)
    return re.sub(r"(?<![\w'-])--(?=[a-z])", "", advice)


def many(count: float, noun: str, plural: str | None = None) -> str:
    """A count with its noun.

    >>> many(1, "row"), many(1200, "person", "people")
    ('1 row', '1,200 people')
    """
    return f"{amount(count)} {noun if count == 1 else plural or noun + 's'}"


def amount(count: float) -> str:
    """A number of people, with decimals only where it has them."""
    return f"{count:,.2f}".removesuffix(".00")


@dataclass
class Reading:
    """One table being read. Its sentences end up in the cube's record."""

    options: Options = field(default_factory=Options)
    kind: Literal["cube", "counts", "frame"] = "frame"
    steps: list[str] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # columns of numbers that were not understood
    matched: set[str] = field(default_factory=set)  # values of options that met their target
    blocks: list[tuple[Any, Any]] = field(default_factory=list)  # each Sheet with its Block
    sheet_choice: list[str] = field(default_factory=list)  # sheets that the user must choose among
    is_trial: bool = False  # a guess is being tried, and labels that are not understood may stay

    def trial(self) -> "Reading":
        """A reading with the same options, whose sentences are not kept."""
        return Reading(self.options, self.kind, matched=self.matched, is_trial=True)

    @contextmanager
    def part(self, prefix: str) -> Iterator["Reading"]:
        """The reading of one of several tables. Its checks and warnings come back with a prefix."""
        own = replace(self, steps=[], checks=[], warnings=[], unread=[])
        yield own
        self.steps += own.steps
        self.checks += [prefix + check for check in own.checks]
        self.warnings += [prefixed(prefix, warning, "") for warning in own.warnings]

    @contextmanager
    def without_flags(self) -> Iterator[None]:
        """Read a table that is no census, and keep the flags for censuses out of what is said."""
        has_keys = self.kind == "counts"
        try:
            yield
        except InputError as error:
            error.cause = beside_table(error.cause, has_keys)
            error.fix = error.fix and beside_table(error.fix, has_keys)
            raise
        self.steps = [beside_table(step, has_keys) for step in self.steps]
        self.warnings = [
            Explained(beside_table(x, has_keys), x.plain, x.weight)
            for x in map(explained, self.warnings)
        ]

    def lists(self, key: str, *labels: str) -> bool:
        """Whether the option ``key`` lists one of ``labels``."""
        given = as_list(getattr(self.options, key))
        found = [x for x in given if any(fold(x) == fold(label) for label in labels)]
        self.matched.update(f"{key} {x}" for x in found)
        return bool(found)

    def doubt(self, cause: str, fix: str) -> None:
        """Refuse what may be a misreading; with ``expect_total`` only warn, since that decides."""
        if self.options.expect_total is None:
            raise InputError(cause, fix=fix)
        self.warn(f"The expected total settled a doubt: {cause}.", "background")

    def note(self, sentence: str) -> None:
        """Say what was understood."""
        if sentence not in self.steps:
            self.steps.append(sentence)

    def warn(self, sentence: str, weight: Weight = "technical", plain: str | None = None) -> None:
        """Say what the user should look at. ``plain`` is the sentence for a report's readers."""
        if sentence not in self.warnings:
            self.warnings.append(Explained(sentence, plain, weight))
