"""A cache of bounded size, shared by threads."""

import math
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import pandas as pd
from cachetools import LRUCache

from popcube.service import lanes

T = TypeVar("T")
Key = tuple[Hashable, ...]
_ENTRY_BYTES = 2048  # charged for every entry, so that empty ones cannot pile up


class Cache:
    """Keeps the values used last, up to ``most`` bytes as their ``nbytes`` tells.

    A key's first item names its owner, whose entries can be dropped together. No entry is
    ``charged`` more than so much, so that the parts of one very large run fit.
    """

    def __init__(self, most: int, charged: float = math.inf) -> None:
        self._entries: LRUCache = LRUCache(most, lambda value: min(_size(value), charged))
        self._making: set[Key] = set()
        self._changed = threading.Condition()

    @property
    def nbytes(self) -> int:
        return int(self._entries.currsize)

    def get(self, key: Key, otherwise: Any = None) -> Any:
        """The value under ``key``, if there is one."""
        with self._changed:
            return self._entries.get(key, otherwise)

    def put(self, key: Key, value: Any) -> None:
        """Keep ``value``, unless it is larger than the whole cache."""
        if self._entries.getsizeof(value) <= self._entries.maxsize:
            with self._changed:
                self._entries[key] = value

    def make(self, key: Key, maker: Callable[[], T]) -> T:
        """The value under ``key``, made if need be. Threads that want the same one wait for it."""
        if (value := self.get(key, self)) is not self:
            return value
        lanes.expect(lanes.USUAL.seconds)
        with self._changed:
            self._changed.wait_for(lambda: key not in self._making)
            if key in self._entries:
                return self._entries[key]
            self._making.add(key)
        try:
            value = maker()
            self.put(key, value)
            return value
        finally:
            with self._changed:
                self._making.remove(key)
                self._changed.notify_all()

    def drop(self, owner: Hashable) -> None:
        """Forget every entry of one owner."""
        with self._changed:
            for key in [key for key in self._entries if key[0] == owner]:
                del self._entries[key]


def ready_to_share(*indexes: pd.Index) -> None:
    """Build these indexes' look-up tables now: pandas does so on first use, which threads spoil."""
    for index in indexes:
        _ = index.is_monotonic_increasing, index.is_unique
        index.get_indexer_for(index[[0, 0]])


def _size(value: Any) -> int:
    parts = value.values() if type(value) is dict else [value]
    return _ENTRY_BYTES + sum(int(getattr(part, "nbytes", 0)) for part in parts)
