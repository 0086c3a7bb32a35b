"""A read-only Zarr store in which a lost chunk is an error, where Zarr alone would fill it in."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Any

from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest

from popcube.store.metadata import DOCUMENT
from popcube.store.remote import connect, explaining_url
from popcube.store.replace import is_url


class MissingChunk(Exception):
    """Raised with the key of a chunk. Zarr would swallow a KeyError or a FileNotFoundError."""


def read_file(path: str, key: str, part: ByteRequest | None = None) -> bytes | None:
    """One file of a store, or a part of it. None where the file is absent."""
    if isinstance(part, SuffixByteRequest):
        start, end = -part.suffix, None
    elif isinstance(part, RangeByteRequest):
        start, end = part.start, part.end
    else:
        start, end = part.offset if part else 0, None
    if not is_url(path):
        return _read_local(Path(path, key), start, end)
    files, root = connect(path)
    with explaining_url(path, "read"):
        try:
            content = files.cat_file(f"{root}/{key}", start=start or None, end=end)
        except FileNotFoundError:
            return None
    # Simple web servers ignore a range and send the whole file.
    sent_whole = start < 0 or (end is not None and len(content) > end - start)
    return content[start:end] if sent_whole else content


def _read_local(file: Path, start: int, end: int | None) -> bytes | None:
    try:
        with file.open("rb") as opened:
            opened.seek(start if start >= 0 else max(opened.seek(0, 2) + start, 0))
            return opened.read(-1 if end is None else end - start)
    except (FileNotFoundError, NotADirectoryError):
        return None


class StrictStore(Store):
    """popcube writes every chunk, so one that is absent or empty has been lost.

    It builds on Zarr's abstract store, where every way of reading ends in ``get``. A wrapper round
    one of Zarr's own stores is bypassed whenever they gain a new way.
    """

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, path: str) -> None:
        super().__init__(read_only=True)
        self.path = path

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StrictStore) and other.path == self.path

    async def get(self, key: str, prototype: Any, byte_range: ByteRequest | None = None) -> Any:
        content = await asyncio.to_thread(read_file, self.path, key, byte_range)
        name = key.rpartition("/")[2]
        if not content and name != DOCUMENT and not name.startswith(".z"):
            raise MissingChunk(key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> Any:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(read_file, self.path, key) is not None

    async def set(self, key: str, value: Any) -> None:
        raise PermissionError("an opened cube is read-only")

    async def delete(self, key: str) -> None:
        raise PermissionError("an opened cube is read-only")

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        files, root = connect(self.path)
        for found in await asyncio.to_thread(files.find, f"{root}/{prefix}"):
            yield found.removeprefix(f"{root}/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """Needed only for a store that was saved without consolidated metadata."""
        files, root = connect(self.path)
        files.invalidate_cache()
        for found in await asyncio.to_thread(files.ls, f"{root}/{prefix}", detail=False):
            yield found.rstrip("/").rpartition("/")[2]
