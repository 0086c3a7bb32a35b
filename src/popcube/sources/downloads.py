"""Public files, named by URL and SHA-256: taken from POPCUBE_DATA, or downloaded once."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from popcube import progress
from popcube.cube.record import fingerprint
from popcube.errors import InputError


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
            for source in absent:
                try:
                    found[source] = _download(source, offline="no connection" in failures.values())
                except OSError as error:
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


def _download(source: PublicFile, *, offline: bool) -> Path:
    import pooch
    import requests

    target = cache_folder() / source.path
    if target.is_file() and fingerprint(target)["sha256"] == source.sha256.lower():
        return target
    if offline:  # one time-out is enough to wait for
        raise requests.ConnectionError
    pooch.get_logger().setLevel("WARNING")
    try:
        pooch.retrieve(
            source.url,
            f"sha256:{source.sha256}",
            fname=target.name,
            path=target.parent,
            downloader=pooch.HTTPDownloader(timeout=20),
        )
    except ValueError as error:
        if isinstance(error, OSError):
            raise
        raise InputError(
            f"the download does not have the expected SHA-256, {source.sha256}",
            file=source.url,
            fix="The publisher may have changed the file: check it, then correct the checksum",
        ) from error
    return target


def _reason(error: OSError) -> str:
    import requests

    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "no connection"
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"HTTP {error.response.status_code}"
    return error.strerror or str(error)
