"""Serve a run, or a folder of runs, over HTTP."""

import os
import re
import socket
from collections.abc import Callable, Sequence
from pathlib import Path

from popcube.errors import InputError

_ORIGIN = re.compile(r"https?://[^/\s?#]+/?")
_URL = re.compile(r"https?://[^/\s?#]+(/[^\s?#]*)?")


def serve(
    folder: str | Path,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    cors: str | Sequence[str] = (),
    url: str | None = None,
    on_ready: Callable[[str], object] | None = None,
) -> None:
    """Serve ``folder`` until interrupted. docs/service.md lists the routes.

    ``cors`` names the origins whose pages may read the service, or is ``"*"``. ``url`` is the
    public address where a proxy stands in front. Port 0 takes any free one; ``on_ready`` is called
    with the service's own address once it listens.
    """
    import uvicorn

    from popcube.service.app import make_app

    origins = [cors] if isinstance(cors, str) else list(cors)
    for origin in origins:
        if origin != "*" and not _ORIGIN.fullmatch(origin):
            fix = "Write it as https://maps.example.org, or * for any"
            raise InputError(f"{origin!r} is not an origin", place="cors", fix=fix)
    if url is not None and not _URL.fullmatch(url):
        fix = "Write it as https://example.org/population"
        raise InputError(f"{url!r} is not a web address", place="url", fix=fix)
    app = make_app(Path(folder).expanduser(), cors=origins, url=url)
    config = uvicorn.Config(
        app, log_level="warning", access_log=False, ws="none", timeout_graceful_shutdown=5
    )
    with _listen(host, port) as listener:
        if on_ready:
            shown = f"[{host}]" if ":" in host else host
            on_ready(f"http://{shown}:{listener.getsockname()[1]}/")
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    if not host or not 0 <= port <= 65535:
        fix = "Give a host such as 127.0.0.1, and a port from 0 to 65535"
        raise InputError(f"{host}:{port} is not an address", fix=fix)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        fix = "Choose another --port, or a --host that is this machine"
        raise InputError(f"cannot listen on {host}:{port}: {reason}", fix=fix) from None
    # Connections inherit this. Without it, a small answer waits 40 ms behind its own headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
