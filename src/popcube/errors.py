"""The one error users meet, and the wording its messages share."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the way out.

    >>> print(InputError("'x' is not a count", file="a.csv", place="line 3", fix="Correct it"))
    a.csv, line 3: 'x' is not a count. Correct it.
    """

    def __init__(
        self, cause: str, *, file: object = None, place: str | None = None, fix: str | None = None
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.file = None if file is None else str(file)
        self.place = place
        self.fix = fix

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        parts = [part for part in (self.cause, self.fix) if part]
        text = " ".join(part if part[-1] in ".?" else f"{part}." for part in parts)
        return f"{where}: {text}" if where else text


class PopcubeWarning(UserWarning):
    """Something about a result that its user should know. Commands print these."""


def warn(text: str) -> None:
    """Give a PopcubeWarning that points to the user's own line, not to one of popcube's."""
    import inspect

    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("popcube", "contextlib"):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(text, PopcubeWarning, stacklevel=depth)


def file_of(source: object) -> str | None:
    """What a message calls a source: its path, or nothing for one in memory."""
    return str(source) if isinstance(source, str | os.PathLike) else None


@contextmanager
def in_file(source: object, otherwise: str | None = None) -> Iterator[None]:
    """Name the file of ``source``, or else ``otherwise``, in any InputError that names none."""
    try:
        yield
    except InputError as error:
        error.file = error.file or file_of(source) or otherwise
        raise


def install_extra(extra: str) -> str:
    """The way out of a missing extra: by path, as an index may give the name to another package.

    >>> install_extra("s3")
    "In your clone of popcube, run: pip install '.[s3]'"
    """
    return f"In your clone of popcube, run: pip install '.[{extra}]'"


def listing(items: Iterable[object], most: int = 5) -> str:
    """Join items for a message, cut to a readable length.

    >>> listing("abcd", most=2)
    'a, b and 2 more'
    """
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def near_matches(word: str, choices: Iterable[object], most: int = 3) -> list[str]:
    """The choices spelled most like ``word``, best first."""
    from rapidfuzz import fuzz, process

    names = [str(choice) for choice in choices]
    found = process.extract(
        word, names, scorer=fuzz.ratio, processor=str.casefold, limit=most, score_cutoff=60
    )
    return [name for name, _, _ in found]


def choose_from(word: str, choices: Iterable[object]) -> str:
    """The way out of an unknown name.

    >>> choose_from("logistc", ["ipf", "logistic"])
    'Did you mean logistic? Choose from: ipf, logistic'
    """
    names = list(choices)
    near = near_matches(word, names, most=1)
    guess = f"Did you mean {near[0]}? " if near else ""
    return f"{guess}Choose from: {listing(names, most=25)}"


def sentences(*parts: object) -> str:
    """Join sentences, ending each with a stop.

    >>> sentences("Fictional data.", None, "Polygons are approximate")
    'Fictional data. Polygons are approximate.'
    """
    texts = (str(part).strip() for part in parts if part)
    return " ".join(text if text.endswith((".", "?", "!")) else f"{text}." for text in texts)
