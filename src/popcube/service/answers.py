"""Whole answers: compressed once, tagged, and cheap to send again."""

import math
import re
import zlib
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

import anyio
import orjson
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import Scope, Send

from popcube.service import limits
from popcube.service.refusals import Refusal

RawHeaders = list[tuple[bytes, bytes]]
JSON = "application/json"
_COMPRESSIBLE = (b"json", b"text/", b"javascript", b"vector-tile", b"arrow")
_WORTH_COMPRESSING = 1024
PIECE_BYTES = 1 << 18
_RANGE = re.compile(r"bytes=(\d{1,18})-(\d{0,18})|bytes=-(\d{1,18})")


class Answer(NamedTuple):
    status: int
    headers: RawHeaders
    body: bytes
    nbytes: int


def to_json(content: Any) -> bytes:
    """JSON, with NumPy arrays as lists and NaN as null."""
    return orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)


def json_response(content: Any, media_type: str = JSON) -> Response:
    return Response(to_json(content), media_type=media_type)


def accepts_gzip(request: Headers) -> bool:
    """Whether the client takes gzip. A range is always one of the plain bytes.

    >>> [accepts_gzip(Headers({"accept-encoding": text})) for text in ("br, gzip", "gzip;q=0", "")]
    [True, False, False]
    """
    if "range" in request:
        return False
    for offer in request.get("accept-encoding", "").lower().replace(" ", "").split(","):
        coding, _, quality = offer.partition(";q=")
        if coding == "gzip":
            return not quality or bool(quality.strip("0."))
    return False


def wants_page(request: Headers) -> bool:
    """Whether a browser asks. Java's default header names HTML too, but never XHTML."""
    accept = request.get("accept", "")
    return accept.startswith("text/html") and "image/gif" not in accept


def prepare(headers: RawHeaders, body: bytes, gzip: bool) -> Answer:
    """Compress a body if that is wanted and useful, and tag it by its content."""
    kept = {name: value for name, value in headers if name != b"content-length"}
    kind = kept.get(b"content-type", b"")
    useful = len(body) >= _WORTH_COMPRESSING and any(part in kind for part in _COMPRESSIBLE)
    if gzip and useful and b"content-encoding" not in kept:
        body = zlib.compress(body, level=1, wbits=31)
        kept[b"content-encoding"] = b"gzip"
    etag = etag_of(body).encode()
    kept |= {
        b"accept-ranges": b"bytes",
        b"etag": etag,
        b"content-length": b"%d" % len(body),
        b"vary": b"Accept, Accept-Encoding",
    }
    return Answer(200, list(kept.items()), body, len(body))


def etag_of(body: bytes) -> str:
    return f'"{len(body):x}-{zlib.crc32(body):08x}"'


def is_unchanged(request: Headers, headers: RawHeaders) -> bool:
    """Whether the client holds this version. One that insists on another is refused (RFC 9110)."""
    if not any(name.startswith(b"if-") for name, _ in request.raw):
        return False
    own = Headers(raw=headers)
    etag, modified = own["etag"], _time(own, "last-modified")
    if "if-match" in request:
        if not {etag, "*"} & {tag.strip() for tag in request["if-match"].split(",")}:
            raise Refusal(412, f"this is now the version {etag}.", parameter="If-Match")
    elif modified > _time(request, "if-unmodified-since"):
        raise Refusal(412, "this has changed since.", parameter="If-Unmodified-Since")
    if "if-none-match" not in request:
        return modified <= _time(request, "if-modified-since")
    held = [tag.strip().removeprefix("W/") for tag in request["if-none-match"].split(",")]
    return etag in held or "*" in held


def _time(headers: Headers, name: str) -> float:
    """A header's date in seconds; NaN, which no comparison holds for, if it gives none."""
    try:
        return parsedate_to_datetime(headers.get(name, "")).timestamp()
    except (ValueError, OverflowError):
        return math.nan


def without_idle_range(scope: Scope) -> Scope:
    """The request without a Range that a server must ignore: on HEAD, or in another unit."""
    unit = Headers(scope=scope).get("range", "bytes=").partition("=")[0]
    if scope["method"] == "GET" and unit.strip().lower() == "bytes":
        return scope
    return {**scope, "headers": [pair for pair in scope["headers"] if pair[0] != b"range"]}


async def send_unchanged(headers: RawHeaders, send: Send) -> None:
    kept = [(name, value) for name, value in headers if not name.startswith(b"content-")]
    await send({"type": "http.response.start", "status": 304, "headers": kept})
    await send({"type": "http.response.body", "body": b""})


async def send_answer(answer: Answer, request: Headers, send: Send) -> None:
    status, headers, body, _ = answer
    if status == 200 and is_unchanged(request, headers):
        await send_unchanged(headers, send)
        return
    if status == 200 and "range" in request:  # GDAL reads any URL this way
        part = ranged(body, dict(Headers(raw=headers)), request)
        status, headers, body = part.status_code, part.raw_headers, bytes(part.body)
    await send({"type": "http.response.start", "status": status, "headers": headers})
    if len(body) <= limits.MEGABYTE:
        await send({"type": "http.response.body", "body": body})
        return
    # By pieces: the server would take a copy of it all for a client that does not read.
    for start in range(0, len(body), PIECE_BYTES):
        piece, more = body[start : start + PIECE_BYTES], start + PIECE_BYTES < len(body)
        with anyio.move_on_after(limits.IDLE_SECONDS) as waited:
            await send({"type": "http.response.body", "body": piece, "more_body": more})
        if waited.cancelled_caught:
            return


def ranged(body: bytes, headers: dict[str, str], request: Headers) -> Response:
    """The part of a tagged body that a request asks for, or all of it."""
    same = request.get("if-range", headers["etag"]) == headers["etag"]
    span = byte_range(request.get("range", ""), len(body)) if same else None
    if span is None:
        return Response(body, 200, headers)
    extent = {
        "content-range": f"bytes {span.start}-{span.stop - 1}/{len(body)}",
        "content-length": str(span.stop - span.start),
    }
    return Response(body[span], 206, headers | extent)


def byte_range(header: str, size: int) -> slice | None:
    """The one range that a header asks for. HTTP lets a server ignore any other, and send all.

    >>> byte_range("bytes=2-99", 10), byte_range("bytes=-3", 10), byte_range("bytes=0-1,4-5", 10)
    (slice(2, 10, None), slice(7, 10, None), None)
    """
    match = _RANGE.fullmatch(header.strip().lower())
    if not match:
        return None
    first, last, final = match.groups()
    start = max(0, size - int(final)) if final else int(first)
    stop = min(int(last) + 1, size) if last else size
    if start >= stop:
        headers = {"Content-Range": f"bytes */{size}"}
        raise Refusal(416, f"the file has {size:,} bytes.", parameter="Range", headers=headers)
    return slice(start, stop)
