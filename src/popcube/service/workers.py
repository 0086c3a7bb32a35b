"""Serve from one process, or from several on one port."""

import ctypes
import gc
import multiprocessing
import os
import platform
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import uvicorn
from starlette.types import ASGIApp

from popcube.errors import InputError

# Linux deals connections out evenly among sockets of one port. On one socket, whichever worker
# wakes first takes all that wait, and keeps them.
_HAS_OWN_SOCKETS = sys.platform == "linux"
_STOP_SECONDS = 5
_M_ARENA_MAX = -8


def server_of(app: ASGIApp) -> uvicorn.Server:
    options: Any = {"log_level": "warning", "access_log": False, "ws": "none"}
    return uvicorn.Server(uvicorn.Config(app, timeout_graceful_shutdown=_STOP_SECONDS, **options))


def dedicated(make: Callable[[], ASGIApp]) -> ASGIApp:
    """Make the application in a process that will do nothing else, and tune that for serving."""
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each thread keeps as much memory as it ever used.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    app = make()
    gc.freeze()  # a large page would have every module and label searched for cycles
    gc.set_threshold(20_000, 2, 2)
    sys.setswitchinterval(0.0002)  # a quick answer waits this long for a slow one, dozens of times
    return app


def listen(host: str, port: int, *, shared: bool = False) -> socket.socket:
    if not host or not 0 <= port <= 65535:
        fix = "Give a host such as 127.0.0.1, and a port from 0 to 65535"
        raise InputError(f"{host}:{port} is not an address", fix=fix)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server(
            (host, port), family=family, backlog=2048, reuse_port=shared
        )
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        fix = "Choose another --port, or a --host that is this machine"
        raise InputError(f"cannot listen on {host}:{port}: {reason}", fix=fix) from None
    # Connections inherit this. Without it, a small answer waits 40 ms behind its own headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def more_workers(
    count: int, make: Callable[..., ASGIApp], listener: socket.socket
) -> Iterator[None]:
    """Processes that serve ``make(worker=N)`` beside this one, from when all are ready."""
    if count and _HAS_OWN_SOCKETS:  # only now, so that a port which is taken has been refused
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    context, started = multiprocessing.get_context("spawn"), []
    try:
        for worker in range(1, count + 1):
            ours, theirs = context.Pipe()
            place = listener.getsockname()[:2] if _HAS_OWN_SOCKETS else listener
            process = context.Process(target=_work, args=(make, worker, place, theirs), daemon=True)
            process.start()
            theirs.close()
            started.append((process, ours))
        for _, pipe in started:
            try:
                pipe.recv()
            except EOFError:
                fix = 'In a script, call serve under `if __name__ == "__main__":`'
                raise InputError("a worker could not start", place="workers", fix=fix) from None
        yield
    finally:
        for _, pipe in started:
            pipe.close()
        for process, _ in started:
            process.join(2 * _STOP_SECONDS)
            process.kill()


def _work(make: Callable[..., ASGIApp], worker: int, place: Any, pipe: Any) -> None:
    """Serve until the pipe closes, as it does however the first process ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    server = server_of(dedicated(partial(make, worker=worker)))
    listener = listen(*place, shared=True) if _HAS_OWN_SOCKETS else place
    serving = threading.Thread(target=server.run, args=([listener],))
    pipe.send("ready")
    serving.start()
    pipe.poll(None)
    server.should_exit = True
    serving.join()
