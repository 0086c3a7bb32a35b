"""Long columns of few distinct labels. Text is examined once per label, never once per row."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Coded:
    """A column of text: its distinct ``labels``, and each row's place among them."""

    codes: np.ndarray
    labels: np.ndarray

    @staticmethod
    def of(texts: Iterable[str]) -> "Coded":
        """Encode ``texts``."""
        codes, labels = pd.factorize(np.array(list(texts), dtype=object))
        return Coded(codes.astype(np.min_scalar_type(len(labels))), labels)

    @staticmethod
    def constant(text: str, size: int) -> "Coded":
        """``size`` rows of one label."""
        return Coded(np.zeros(size, np.uint8), np.array([text], dtype=object))

    @staticmethod
    def join(parts: Sequence["Coded"]) -> "Coded":
        """Columns end to end."""
        merged = Coded.of(label for part in parts for label in part.labels)
        starts = np.cumsum([0, *(len(part.labels) for part in parts)])
        codes = [merged.codes[at:][part.codes] for at, part in zip(starts, parts, strict=False)]
        return Coded(np.concatenate(codes), merged.labels)

    def __len__(self) -> int:
        return len(self.codes)

    def at(self, row: Any) -> str:
        """The label of one row."""
        return str(self.labels[self.codes[row]])

    def texts(self) -> np.ndarray:
        """The label of every row."""
        return self.labels[self.codes]

    def take(self, rows: Any) -> "Coded":
        """Some rows; labels that none of them has are dropped."""
        codes = self.codes[rows]
        used = np.zeros(len(self.labels), bool)
        used[codes] = True
        if used.all():
            return Coded(codes, self.labels)
        return Coded((np.cumsum(used) - 1).astype(codes.dtype)[codes], self.labels[used])

    def map(self, change: Callable[[str], str]) -> "Coded":
        """Change each label; those that become equal are merged."""
        changed = Coded.of(change(label) for label in self.labels)
        is_merged = len(changed.labels) < len(self.labels)
        return Coded(changed.codes[self.codes] if is_merged else self.codes, changed.labels)

    def replace(self, changes: Mapping[str, str]) -> "Coded":
        """Change the labels that ``changes`` names."""
        return self.map(lambda label: changes.get(label, label))

    def test(self, holds: Callable[[str], Any]) -> np.ndarray:
        """Whether ``holds`` is true of each row's label."""
        return self._by_row(np.array([bool(holds(label)) for label in self.labels], dtype=bool))

    def blank(self) -> np.ndarray:
        """Which rows have no label."""
        return self._by_row(self.labels == "")

    def _by_row(self, chosen: np.ndarray) -> np.ndarray:
        return chosen[self.codes] if chosen.any() else np.zeros(len(self), bool)

    def put(self, rows: np.ndarray, other: "Coded") -> "Coded":
        """Take the label from ``other`` where the mask ``rows`` is true."""
        if not rows.any():
            return self
        return Coded.join([self, other]).take(np.arange(len(self)) + len(self) * rows)

    def filled(self, stops: np.ndarray | None = None) -> "Coded":
        """Carry labels down over blanks, but not into or past the rows marked in ``stops``."""
        given = ~self.blank() if stops is None else ~self.blank() | stops
        return self.take(np.maximum.accumulate(np.where(given, np.arange(len(self)), 0)))


def combine(columns: Iterable[np.ndarray], size: int) -> np.ndarray:
    """Number the distinct rows of some columns of codes, in order of first appearance."""
    return pd.factorize(_mixed_radix(columns, size)[0])[0]


def distinct(columns: Iterable[np.ndarray], size: int) -> int:
    """How many distinct rows some columns of codes have."""
    keys, span = _mixed_radix(columns, size)
    if span > 16 * size:
        return len(pd.unique(keys))
    seen = np.zeros(span, bool)
    seen[keys] = True
    return int(seen.sum())


def firsts(numbers: np.ndarray) -> np.ndarray:
    """The first row of each group that ``combine`` numbered."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def _mixed_radix(columns: Iterable[np.ndarray], size: int) -> tuple[np.ndarray, int]:
    keys, span = np.zeros(size, np.int64), 1
    for codes in columns:
        radix = int(codes.max(initial=0)) + 1
        if span * radix >= 2**62:
            keys, found = pd.factorize(keys)
            span = len(found)
        keys *= radix
        keys += codes.astype(np.int64, copy=False)
        span *= radix
    return keys, span
