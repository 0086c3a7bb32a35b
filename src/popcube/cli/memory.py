"""Make a run's threads share their memory. A library call leaves its process's allocator alone."""

import ctypes
import os
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # of glibc's mallopt


def share_memory() -> None:
    """Otherwise each thread, and Arrow, keeps what it has freed from the stages that follow."""
    if platform.libc_ver()[0] != "glibc":
        return
    for setting, value in ((_ARENA_MAX, 1), (_MMAP_THRESHOLD, 2**25), (_TRIM_THRESHOLD, 2**27)):
        ctypes.CDLL(None).mallopt(setting, value)
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
