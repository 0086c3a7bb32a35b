"""The one error users meet, and the wording its messages share."""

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


@contextmanager
def in_file(file: object) -> Iterator[None]:
    """Name ``file`` in any InputError raised inside that names none."""
    try:
        yield
    except InputError as error:
        if error.file is None and file is not None:
            error.file = str(file)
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
