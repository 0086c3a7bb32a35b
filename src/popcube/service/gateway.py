"""The front of the service: finds a request's run, and sees that one version of it answers.

    /runs/NAME/...   a run in a folder of runs; a run served alone is at /
    .../at/ID/...    the same routes, refused once the run with that id has been replaced

Routes read their run by path, so a folder swapped meanwhile could give them parts of two runs.
No byte is sent until the run is known to have stayed in place; otherwise the request starts again.
"""

import asyncio
import logging
import re
from contextlib import ExitStack
from typing import NamedTuple
from urllib.parse import parse_qsl, quote

import anyio
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from popcube.errors import InputError
from popcube.service import answers, lanes, limits
from popcube.service.refusals import Refusal, unknown
from popcube.service.runs import Library, Run

_log = logging.getLogger("uvicorn.error")
_POSTED = re.compile(
    r"(/runs/[^/]+)?(/at/[^/]+)?/within(/values)?"
)  # a question too long for a URL
_ALWAYS = [(b"cache-control", b"no-cache"), (b"x-content-type-options", b"nosniff")]
_HOST = re.compile(r"([\w.-]+|\[[0-9A-Fa-f:.]+\])(:\d+)?", re.ASCII)
_IN_RUN = re.compile(r"/runs/([^/]+)(/.*)?", re.DOTALL)
_PINNED = re.compile(r"/at/([^/]+)(/.*)?", re.DOTALL)
_PAUSES = (0, 0.01, 0.03, 0.1, 0.3, 0.6)  # seconds before each try; a swap takes microseconds


class Visit(NamedTuple):
    """What a route knows of the run it answers for. URLs have no final slash."""

    run: Run
    url: str
    pinned_url: str
    wants_page: bool


class _Replaced(Exception):
    """The run was swapped, or its folder is away for the moment."""


class Gateway:
    """An ASGI application round ``routes``, which serve one run, and ``index``, which lists all."""

    def __init__(
        self, library: Library, routes: ASGIApp, index: ASGIApp, room: lanes.Lanes, url: str | None
    ) -> None:
        self._lanes = room
        self.library = library
        self._routes = routes
        self._index = index
        self._url = url

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._routes(scope, receive, send)
            return

        async def finish(message: Message) -> None:
            if message["type"] == "http.response.start":
                message = {**message, "headers": [*message["headers"], *_ALWAYS]}
            elif scope["method"] == "HEAD":
                message = {**message, "body": b""}
            await send(message)

        try:
            _check(scope)
            if scope["method"] == "OPTIONS":
                await Response(status_code=204, headers=_allowed(scope))(scope, receive, finish)
                return
            with ExitStack() as held:
                body = await self._body(receive, held) if scope["method"] == "POST" else b""
                asked = {**answers.without_idle_range(scope), "body": body}
                await self._dispatch(asked, receive, finish)
        except Refusal as refusal:
            await refusal.response()(scope, receive, finish)
        except InputError as error:
            _log.error("%s", error)
            damaged = Refusal(503, "The run cannot be read. The server's log says why.")
            await damaged.response()(scope, receive, finish)
        except MemoryError:
            short = Refusal(503, "The service is short of memory.", headers={"Retry-After": "10"})
            await short.response()(scope, receive, finish)

    async def _body(self, receive: Receive, held: ExitStack) -> bytes:
        body, more, is_large = bytearray(), True, False
        while more:
            with anyio.move_on_after(limits.IDLE_SECONDS) as waited:
                message = await receive()
            if waited.cancelled_caught:
                raise Refusal(408, "the rest of it did not come.", parameter="body")
            body += message.get("body", b"")
            more = message.get("more_body", False)
            if len(body) > limits.BODY_BYTES:
                reason = f"it is over {limits.BODY_BYTES:,} bytes. Use `popcube export --onto`."
                raise Refusal(413, reason, parameter="body")
            if not is_large and (is_large := len(body) > answers.PIECE_BYTES):
                held.enter_context(self._lanes.in_transit(limits.BODY_BYTES))
        return bytes(body)

    async def _dispatch(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Headers(scope=scope)
        url, name, path = self._url or _origin(scope, request), "", scope["path"]
        if not self.library.is_single:
            match = _IN_RUN.fullmatch(path)
            if not match:
                await self._index({**scope, "method": "GET", "url": url}, receive, send)
                return
            name, path = match[1], match[2] or ""
            url = f"{url}/runs/{quote(name)}"
        for pause in _PAUSES:
            if pause:
                await anyio.sleep(pause)
            try:
                await self._answer(self._find(name), url, path, request, scope, receive, send)
            except _Replaced:
                continue
            return
        self.library.forget(name)
        # Never 404: a Zarr client would read that as a chunk of zeros.
        if name and name not in self.library.names():
            raise Refusal(410, "it has been removed.", parameter="run")
        raise Refusal(503, "The run is being replaced, or is gone.", headers={"Retry-After": "1"})

    def _find(self, name: str) -> Run:
        try:
            run = self.library.find(name)
        except InputError:
            run = self.library.find(name)  # the first reading may have met a swap
        if run is None:
            if name not in self.library.seen:
                raise unknown("run", name, self.library.names(), 404)
            raise _Replaced
        return run

    async def _answer(
        self,
        run: Run,
        url: str,
        path: str,
        request: Headers,
        scope: Scope,
        receive: Receive,
        send: Send,
    ) -> None:
        pinned_url = f"{url}/at/{quote(run.id)}"
        if pin := _PINNED.fullmatch(path):
            if pin[1] != run.id:
                raise Refusal(
                    409, f"the run has been replaced. Start again at {url}/", parameter="id"
                )
            url, path = pinned_url, pin[2] or ""
        gzip, page = answers.accepts_gzip(request), answers.wants_page(request)
        key = (run.serial, url, path, scope["query_string"], gzip, page)
        is_posted = scope["method"] == "POST"
        answer = None if is_posted else self.library.answers.get(key)
        if answer is None:
            inner = {**scope, "path": path or "/", "root_path": "", "outer_path": scope["path"]}
            inner |= {"visit": Visit(run, url, pinned_url, page), "extensions": {}}
            inner |= {"method": "POST" if is_posted else "GET", "head": scope["method"] == "HEAD"}
            relay = _Relay(run, request, send)
            try:
                answer = await self._in_lanes(inner, receive, relay, gzip)
            except Exception:
                if relay.is_streaming or run.is_current():
                    raise
                raise _Replaced from None
            if relay.is_stale:
                raise _Replaced
            if answer is None:
                return
            size = answer.nbytes + len(url) + len(path) + len(scope["query_string"])
            if answer.status == 200 and not is_posted and size <= limits.ANSWER_CACHE_BYTES // 4:
                self.library.answers.put(key, answer._replace(nbytes=size))
        with self._lanes.in_transit(answer.nbytes):
            await answers.send_answer(answer, Headers() if is_posted else request, send)

    async def _in_lanes(
        self, scope: Scope, receive: Receive, relay: "_Relay", gzip: bool
    ) -> answers.Answer | None:
        if call := self._lanes.quick_call(scope, _query(scope)):
            with self._lanes.place_in(lanes.QUICK):
                await asyncio.sleep(0)  # so that all who came together are counted
                await call()(scope, receive, relay.take)
                return await relay.answer(gzip)
        with self._lanes.place_in(lanes.USUAL):
            await self._routes(dict(scope), receive, relay.take)
            return await relay.answer(gzip)
        with self._lanes.place_in(lanes.SLOW):
            async with self._lanes.slow_threads:
                await self._routes(dict(scope), receive, relay.take)
                return await relay.answer(gzip)


class _Relay:
    """Holds a route's answer back until its run is known to have stayed in place.

    An answer that brings its own ETag is a file. Once its first bytes are read it is open, and no
    swap can change it, so it streams on from there.
    """

    def __init__(self, run: Run, request: Headers, send: Send) -> None:
        self._run, self._request, self._send = run, request, send
        self._ended = False
        self.start: Message = {}
        self.body = b""
        self.is_stale = self.is_streaming = self.is_whole = False

    async def take(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.start, self.body = message, b""
        elif self._ended:
            return
        elif self.is_streaming:
            await self._send(message)
        elif not self._run.is_current():
            self.is_stale = self._ended = True
        elif b"etag" in dict(self.start["headers"]):
            self.is_streaming = True
            try:
                is_unchanged = answers.is_unchanged(self._request, self.start["headers"])
            except Refusal as refusal:
                self._ended = True
                await refusal.send(self._send)
                return
            if is_unchanged:
                self._ended = True
                await answers.send_unchanged(self.start["headers"], self._send)
            else:
                await self._send(self.start)
                await self._send(message)
        else:
            self.body += message.get("body", b"")
            self.is_whole = not message.get("more_body")

    async def answer(self, gzip: bool) -> answers.Answer | None:
        """What was held back, if it is complete: the client may have hung up."""
        if self.is_stale or self.is_streaming or not self.is_whole:
            return None
        if self.start["status"] != 200:
            return answers.Answer(self.start["status"], self.start["headers"], self.body, 0)
        headers = [*self.start["headers"], (b"last-modified", self._run.modified.encode())]
        if len(self.body) < limits.MEGABYTE:
            return answers.prepare(headers, self.body, gzip)
        return await asyncio.to_thread(answers.prepare, headers, self.body, gzip)


def _allowed(scope: Scope) -> dict[str, str]:
    return {"Allow": "GET, HEAD, OPTIONS" + (", POST" if _POSTED.fullmatch(scope["path"]) else "")}


def _check(scope: Scope) -> None:
    if scope["method"] not in _allowed(scope)["Allow"].split(", "):
        raise Refusal(405, "The service is read-only.", headers=_allowed(scope))
    if len(scope["path"]) + len(scope["query_string"]) > limits.URL_BYTES:
        raise Refusal(414, f"The URL is longer than {limits.URL_BYTES:,} bytes.")


def _query(scope: Scope) -> dict[str, str]:
    """The parameters. Two values for one are refused, since a route would see only the last.

    GDAL sends a ``datetime`` for each end of a span, and both are read.
    """
    seen: dict[str, str] = {}
    for name, value in parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True):
        if seen.setdefault(name, value) != value and name != "datetime":
            raise Refusal(400, "it is given twice. Give it once.", parameter=name)
    return seen


def _origin(scope: Scope, request: Headers) -> str:
    host = request.get("host") or "{}:{}".format(*scope["server"])
    if not _HOST.fullmatch(host):
        raise Refusal(400, "this header does not name a host.", parameter="Host")
    return f"{scope['scheme']}://{host}"
