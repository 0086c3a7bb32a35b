"""Replace a store at an fsspec URL, where nothing can be renamed.

The new chunks go beside the old ones, under the other of Zarr's two ways to name chunks. One write
of the root document, which says how chunks are named, then switches every reader to them.
"""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from popcube.errors import InputError, install_extra, listing, warn
from popcube.store.lease import PREFIX, Lease, acquire, renewing
from popcube.store.metadata import DOCUMENT, arrays_of, as_bytes
from popcube.store.replace import CLUTTER, check_store_root, not_ours

_CHUNK = {"default": re.compile(r"[^/]+/c(/\d+)*"), "v2": re.compile(r"[^/]+/\d+(\.\d+)*")}
_DOCUMENT = re.compile(r"([^/]+/)?zarr\.json")


def connect(url: str) -> tuple[Any, str]:
    """The file system of ``url``, and the path in it. Credentials come from fsspec's settings."""
    import fsspec

    try:
        files, root = fsspec.url_to_fs(url)
    except (ImportError, ValueError) as error:
        lacks_s3 = isinstance(error, ImportError) and url.startswith("s3")
        raise InputError(
            f"this kind of URL cannot be opened ({error})",
            file=url,
            fix=install_extra("s3") if lacks_s3 else "Check the URL, or install its fsspec package",
        ) from None
    return files, root.rstrip("/")


@contextmanager
def explaining_url(url: str, action: str) -> Iterator[None]:
    """Round calls to a remote file system, each of which has its own kinds of error."""
    try:
        yield
    except Exception as error:
        of_a_library = type(error).__module__ != "builtins" and not isinstance(error, InputError)
        if not (of_a_library or isinstance(error, OSError)):
            raise  # a TypeError or the like is popcube's own fault, not the connection's
        raise InputError(
            f"it cannot be {action} ({str(error) or type(error).__name__})",
            file=url,
            fix="Check the URL, the connection and your credentials",
        ) from error


@dataclass(frozen=True)
class RemoteTarget:
    """Writes a new version of a remote store beside the old one, so readers never see a mix."""

    url: str
    lease: Lease
    naming: str

    def expect(self, keys: Sequence[str]) -> None:
        """Make the folders, on a file system that has them."""
        files, root = self.lease.files, self.lease.root
        if not files.async_impl:
            for folder in {key.rpartition("/")[0] for key in keys}:
                files.makedirs(f"{root}/{folder}", exist_ok=True)

    def put(self, key: str, content: bytes) -> None:
        """Write one object, unless another run has taken the store over."""
        with explaining_url(self.url, "written"):
            self.lease.check()
            self.lease.files.pipe_file(f"{self.lease.root}/{key}", content)

    def commit(self, root: dict[str, Any]) -> None:
        """Switch readers to the new chunks."""
        self.put(DOCUMENT, as_bytes(root))


def check_url(url: str) -> None:
    """Refuse ``url`` unless it holds nothing, a cube, or what an interrupted run left."""
    if url.lower().startswith(("http://", "https://")):
        raise InputError(
            "a web address can only be read", file=url, fix="Write to a folder or to s3://"
        )
    files, root = connect(url)
    with explaining_url(url, "written"):
        if files.async_impl and not files.exists(bucket := root.partition("/")[0] or "/"):
            raise InputError(f"the bucket {bucket} is not there", file=url, fix="Create it first")
        keys = _keys(files, root)
        if files.isfile(root):
            raise not_ours(url, "it is a file")
        if DOCUMENT in keys:
            if not arrays_of(check_store_root(files.cat_file(f"{root}/{DOCUMENT}"), url)):
                raise not_ours(url, "it is a store that popcube did not write")
        elif keys and not any(key.startswith(PREFIX) for key in keys):
            raise not_ours(url, f"it holds {listing(keys, 3)} and is not a cube")
        if foreign := [key for key in keys if not _ours(key) and not key.startswith(PREFIX)]:
            raise not_ours(url, f"it holds {listing(foreign, 3)}, which is no part of a cube")


@contextmanager
def replacing_url(url: str) -> Iterator[RemoteTarget]:
    """Become the only writer of ``url``. Whatever happens, only one version's objects are left."""
    check_url(url)
    files, root = connect(url)
    with explaining_url(url, "written"):
        lease = acquire(url, files, root)
    try:
        with renewing(lease):
            with explaining_url(url, "written"):
                live = _settle(lease)
            yield RemoteTarget(url, lease, "v2" if live == "default" else "default")
    finally:
        try:
            with explaining_url(url, "tidied"):
                with renewing(lease):
                    _settle(lease)
                lease.release()
        except InputError as error:  # the lease stays, to mark the leftovers as ours
            warn(f"{url}: the next run will clear this one's leftovers ({error.cause}).")


def _keys(files: Any, root: str) -> list[str]:
    files.invalidate_cache()
    keys = [path.removeprefix(f"{root}/") for path in files.find(root) if path != root]
    # Some tools mark a folder with an empty object.
    return [key for key in keys if key.rpartition("/")[2] not in ("", *CLUTTER)]


def _ours(key: str) -> bool:
    return any(pattern.fullmatch(key) for pattern in (_DOCUMENT, *_CHUNK.values()))


def _settle(lease: Lease) -> str | None:
    """Make the objects agree with the root document. Returns the naming of the chunks in use."""
    files, root = lease.files, lease.root
    lease.check()
    keys = _keys(files, root)
    arrays = arrays_of(json.loads(files.cat_file(f"{root}/{DOCUMENT}"))) if DOCUMENT in keys else {}
    namings = {name: array["chunk_key_encoding"]["name"] for name, array in arrays.items()}
    if len(set(namings.values())) > 1:
        raise not_ours(lease.url, "another program has added arrays to it")
    if arrays:
        files.pipe({f"{root}/{name}/{DOCUMENT}": as_bytes(doc) for name, doc in arrays.items()})

    def live(key: str) -> bool:
        naming = namings.get(key.partition("/")[0])
        return bool(naming and (_DOCUMENT.fullmatch(key) or _CHUNK[naming].fullmatch(key)))

    if unused := [key for key in keys if _ours(key) and key != DOCUMENT and not live(key)]:
        files.rm([f"{root}/{key}" for key in unused])
    return next(iter(namings.values()), None)
