"""Public files, named by URL and SHA-256: taken from POPCUBE_DATA, or downloaded once."""

import math
import os
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from popcube import progress
from popcube.cube.record import fingerprint
from popcube.errors import InputError

_PAUSES = (1, 3)  # seconds between tries
_LONGEST_WAIT = 30  # seconds that a busy server may ask for
_TIMEOUTS = (6, 30)  # seconds to connect, and between two pieces of a file
_PASSING = (408, 429, 500, 502, 503, 504)
_NO_CONNECTION = "no connection"


@dataclass(frozen=True)
class PublicFile:
    """One public file. ``path`` is its place under POPCUBE_DATA and in the download cache."""

    path: str
    url: str
    sha256: str
    publisher: str
    licence: str

    def __post_init__(self) -> None:
        path = PurePosixPath(self.path.replace("\\", "/"))
        if path.is_absolute() or ".." in path.parts or ":" in self.path or not path.name:
            raise InputError(
                f"the path {self.path!r} of a download leads out of the data folder",
                fix="Give a relative path without '..'",
            )

    @property
    def credit(self) -> str:
        return f"{self.publisher}. Licence: {self.licence}."


def fetch(sources: Iterable[PublicFile]) -> list[Path]:
    """The checked local file of each source. One error lists all that cannot be had."""
    wanted = list(sources)
    found = {source: _mirrored(source) for source in wanted}
    absent = [source for source, path in found.items() if path is None]
    failures: dict[PublicFile, str] = {}
    if absent:
        with progress.task("Fetching sources", len(absent)) as advance:
            for number, source in enumerate(absent):
                # Offline, every file would wait in vain. Each is still tried once.
                before = [failures.get(each) for each in absent[:number][-2:]]
                try:
                    is_offline = before == [_NO_CONNECTION] * 2
                    found[source] = _download(source, () if is_offline else _PAUSES)
                except (OSError, ValueError) as error:
                    failures[source] = _reason(error)
                advance()
    if failures:
        lines = "".join(f"\n  {s.path} ({why})\n    {s.url}" for s, why in failures.items())
        raise InputError(
            f"these source files are not at hand and could not be downloaded:{lines}\n"
            "Connect to the internet and run again; or save each file under its path above in "
            "one folder, and set POPCUBE_DATA to that folder"
        )
    return [path for source in wanted if (path := found[source])]


def _mirrored(source: PublicFile) -> Path | None:
    folder = os.environ.get("POPCUBE_DATA")
    if not folder or not (path := Path(folder).expanduser() / source.path).is_file():
        return None
    check_sha256(path, source.sha256)
    return path


def check_sha256(path: Path, expected: str) -> None:
    """Refuse a file that is not the one named."""
    actual = fingerprint(path)["sha256"]
    if actual != expected.lower():
        raise InputError(
            f"its SHA-256 is {actual}, not the expected {expected}",
            file=path,
            fix="Fetch the file again, or correct the checksum if the change is meant",
        )


def cache_folder() -> Path:
    """Where downloads are kept."""
    import pooch

    return Path(os.environ.get("POPCUBE_CACHE") or pooch.os_cache("popcube"))


def _download(source: PublicFile, pauses: Sequence[float]) -> Path:
    """A failure that may pass is tried again after each of ``pauses``, or as the server asks."""
    import pooch

    target = cache_folder() / source.path
    pooch.get_logger().setLevel("WARNING")
    try:
        pooch.retrieve(
            source.url,
            f"sha256:{source.sha256}",
            fname=target.name,
            path=target.parent,
            downloader=pooch.HTTPDownloader(timeout=_TIMEOUTS),
        )
    except OSError as error:
        if not pauses or (asked := _wait_asked(error)) > _LONGEST_WAIT:
            raise
        time.sleep(max(pauses[0], asked))
        return _download(source, pauses[1:])
    return target


def _wait_asked(error: OSError) -> float:
    """The seconds that the server asks for; infinity where trying again cannot help."""
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        if error.response.status_code not in _PASSING:
            return math.inf
        asked = error.response.headers.get("Retry-After", "")
        return int(asked) if asked.isdecimal() else 0
    return 0 if _reason(error) == _NO_CONNECTION else math.inf


def _reason(error: OSError | ValueError) -> str:
    from requests import exceptions as failed

    if not isinstance(error, OSError):
        return "it lacks the expected SHA-256, so the publisher may have changed it"
    if isinstance(error, failed.ConnectionError | failed.Timeout | failed.ChunkedEncodingError):
        return _NO_CONNECTION
    if isinstance(error, failed.HTTPError) and error.response is not None:
        return f"HTTP {error.response.status_code}"
    return error.strerror or str(error)
