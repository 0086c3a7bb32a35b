"""What an IT unit watches: an access log, and metrics in Prometheus's text format."""

import bisect
import multiprocessing
import re
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from popcube.errors import InputError

# A fixed list, so that no client can make the number of series grow.
_ROUTES = ("items", "values", "download", "tiles", "maps", "wms", "within", "slice", "other")
_ROUTE = re.compile(r"(?:/runs/[^/]+)?(?:/at/[^/]+)?(?:/collections/[^/]+)?/([a-z]*)")
_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 5, 30)
_BYTES, _TIME, _BUCKETS = 0, 1, 2  # places in a route's row; each status has its own from 100
_UNSAFE = re.compile(r'[^ -~]|["\\]')


class Metrics:
    """Counts in memory that the workers share. Each adds to its own part, and any reports all."""

    def __init__(self, workers: int) -> None:
        self._shape = (workers, len(_ROUTES), 600)
        self._shared = multiprocessing.RawArray("d", int(np.prod(self._shape)))

    def add(self, worker: int, path: str, status: int, size: int, seconds: float) -> None:
        named = (found := _ROUTE.match(path)) and found[1]
        row = self._counts()[worker, _ROUTES.index(named) if named in _ROUTES else -1]
        row[_BYTES] += size
        row[_TIME] += seconds
        row[_BUCKETS + bisect.bisect_left(_SECONDS, seconds)] += 1
        row[status] += 1

    def text(self) -> str:
        answers = _heading("requests_total", "counter", "Requests answered.")
        sizes = _heading("response_bytes_total", "counter", "Bytes of the answers' bodies.")
        times = _heading("request_seconds", "histogram", "From a request to its answer's end.")
        for route, row in zip(_ROUTES, self._counts().sum(axis=0), strict=True):
            own, below = f'route="{route}"', row[_BUCKETS:].cumsum()[: len(_SECONDS) + 1]
            for status in 100 + np.flatnonzero(row[100:]):
                answers += f'popcube_requests_total{{{own},status="{status}"}} {row[status]:.0f}\n'
            sizes += f"popcube_response_bytes_total{{{own}}} {row[_BYTES]:.0f}\n"
            for edge, count in zip((*_SECONDS, "+Inf"), below, strict=True):
                times += f'popcube_request_seconds_bucket{{{own},le="{edge}"}} {count:.0f}\n'
            times += f"popcube_request_seconds_sum{{{own}}} {row[_TIME]:.6f}\n"
            times += f"popcube_request_seconds_count{{{own}}} {below[-1]:.0f}\n"
        return answers + sizes + times

    def _counts(self) -> np.ndarray:
        return np.frombuffer(self._shared).reshape(self._shape)


class Monitored:
    """An application whose requests are logged, counted, or both. The log ``-`` is stdout."""

    def __init__(
        self, app: ASGIApp, log: Path | None, metrics: Metrics | None, worker: int
    ) -> None:
        self._app, self._log, self._metrics, self._worker = app, log, metrics, worker
        try:
            self._write("")
        except OSError as error:
            cause = f"the access log cannot be written ({error.strerror})"
            raise InputError(cause, file=log, fix="Give a file in a folder of yours") from None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        app, started, status, size = self._app, time.perf_counter(), 500, 0
        if self._metrics and (scope["method"], scope["path"]) == ("GET", "/metrics"):
            app = Response(self._metrics.text(), media_type="text/plain; version=0.0.4")

        async def counting(message: Message) -> None:
            nonlocal status, size
            status, size = message.get("status", status), size + len(message.get("body", b""))
            await send(message)

        try:
            await app(scope, receive, counting)
        finally:
            seconds = time.perf_counter() - started
            if self._metrics:
                self._metrics.add(self._worker, scope["path"], status, size, seconds)
            with suppress(OSError):  # a full disk must not stop the service
                self._write(_line(scope, status, size, seconds) if self._log else "")

    def _write(self, line: str) -> None:
        """The file is opened for each line, so that it can be rotated at any time."""
        if self._log == Path("-"):
            sys.stdout.write(line)
            sys.stdout.flush()
        elif self._log:
            with self._log.open("ab", buffering=0) as file:
                file.write(line.encode())


def _heading(name: str, kind: str, meaning: str) -> str:
    return f"# HELP popcube_{name} {meaning}\n# TYPE popcube_{name} {kind}\n"


def _line(scope: Scope, status: int, size: int, seconds: float) -> str:
    """The combined format of Apache and nginx, and then the seconds taken."""
    headers = Headers(scope=scope)
    target = (scope["raw_path"] + b"?" + scope["query_string"]).decode("latin-1").removesuffix("?")
    request = _escaped(f"{scope['method']} {target} HTTP/{scope['http_version']}")
    client = _escaped((scope.get("client") or "-")[0]).replace(" ", "_")
    source, agent = (_escaped(headers.get(name, "-")) for name in ("referer", "user-agent"))
    when = time.strftime("%d/%b/%Y:%H:%M:%S %z")
    return f'{client} - - [{when}] "{request}" {status} {size} "{source}" "{agent}" {seconds:.3f}\n'


def _escaped(text: Any) -> str:
    return _UNSAFE.sub(lambda found: f"\\x{ord(found[0]):02X}", text)
