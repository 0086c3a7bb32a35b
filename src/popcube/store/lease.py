"""One writer at a time on an object store, which has no locks.

A writer puts a lease object in the store and then lists the store: of two that do so at once, at
least one sees the other and withdraws. A lease that is no longer renewed lapses.
"""

import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from popcube.errors import InputError, warn
from popcube.store.swap import busy

PREFIX = ".popcube-lease-"
LAPSE_SECONDS = 120
_RENEW_SECONDS = 15
_TRIES = 3


@dataclass(frozen=True)
class Lease:
    """The right to write the store at ``root`` of the fsspec file system ``files``."""

    url: str
    files: Any
    root: str
    path: str

    def write(self) -> None:
        self.files.pipe_file(self.path, f"{os.getpid()} {_machine()}".encode())

    def check(self) -> None:
        """Stop a writer that was held up for so long that another took over."""
        try:
            self.files.cat_file(self.path)
        except FileNotFoundError:
            raise InputError(
                "this run lost its hold on the output, and stopped writing",
                file=self.url,
                fix="See whether another run wrote it, and run again if not",
            ) from None

    def release(self) -> None:
        self.files.rm_file(self.path)
        self.files.invalidate_cache()


def acquire(url: str, files: Any, root: str) -> Lease:
    """Take the lease, or say who has it."""
    lease = Lease(url, files, root, f"{root}/{PREFIX}{uuid.uuid4().hex}")
    if not files.async_impl:
        files.makedirs(root, exist_ok=True)
    for attempt in range(_TRIES):
        time.sleep(attempt * random.uniform(0.05, 0.3))  # so that two who met do not meet again
        lease.write()
        if not _held_by_another(lease):
            return lease
        lease.release()
    raise busy(url, f"; the hold of a killed run lapses after {LAPSE_SECONDS} seconds")


@contextmanager
def renewing(lease: Lease) -> Iterator[None]:
    """Keep the lease from lapsing."""
    done = threading.Event()

    def renew() -> None:
        while not done.wait(_RENEW_SECONDS):
            with suppress(Exception):  # the writer's next check reports a lasting fault
                lease.check()
                lease.write()

    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _held_by_another(lease: Lease) -> bool:
    files = lease.files
    files.invalidate_cache()
    for path in files.ls(lease.root, detail=False):
        if path == lease.path or not path.rpartition("/")[2].startswith(PREFIX):
            continue
        with suppress(FileNotFoundError):
            # Both times are the server's, so the machines' clocks do not matter.
            age = files.modified(lease.path) - files.modified(path)
            if age.total_seconds() < LAPSE_SECONDS and not _has_ended(files.cat_file(path)):
                return True
            files.rm_file(path)
            warn(f"{lease.url}: cleared what an interrupted run left behind.")
    return False


def _has_ended(holder: bytes) -> bool:
    """Whether the holder was a process of this machine that is gone."""
    process, _, machine = holder.decode(errors="replace").partition(" ")
    if os.name != "posix" or machine != _machine() or not process.isdigit():
        return False
    try:
        os.kill(int(process), 0)  # signal 0 only asks
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _machine() -> str:
    """Names this machine's set of process ids; containers may share a host name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()
