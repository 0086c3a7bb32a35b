"""Serve a run, a folder of runs or a cube over HTTP."""

import asyncio
import html
import re
import socket
import threading
import webbrowser
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self

from popcube.api.inputs import Source, cube_of
from popcube.api.placing import linked_shapes, path_of
from popcube.errors import InputError

if TYPE_CHECKING:
    import uvicorn

_ORIGIN = re.compile(r"https?://[^/\s?#]+/?")
_URL = re.compile(r"https?://[^/\s?#]+(/[^\s?#]*)?")
_PORT = 8000
_MOST_WORKERS = 64
_ANY_HOST = {"0.0.0.0": "127.0.0.1", "::": "::1"}  # a browser cannot go to "any address"


class Service:
    """A service that runs in the background until ``stop``. A notebook shows it as its map.

    ``url`` is its address. As the subject of a ``with`` statement, it stops at the block's end.
    """

    def __init__(
        self, url: str, server: "uvicorn.Server", listener: socket.socket, held: ExitStack
    ) -> None:
        self.url = url
        self._server, self._held = server, held
        self._thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Stop serving, and free the port."""
        self._server.should_exit = True
        self._thread.join()
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        return f"<popcube service {'at ' + self.url if self._thread.is_alive() else 'stopped'}>"

    def _repr_html_(self) -> str | None:
        if not self._thread.is_alive():
            return None
        url = html.escape(self.url)
        return (
            f'<iframe src="{url}?f=html" title="popcube map" '
            'style="width: 100%; height: 46rem; border: 1px solid #dbe1e7; background: #fff">'
            f'</iframe><p>Serving at <a href="{url}" target="_blank">{url}</a> until you call '
            "<code>.stop()</code>.</p>"
        )


def serve(
    folder: Source,
    *,
    host: str = "127.0.0.1",
    port: int | None = None,
    cors: str | Sequence[str] = (),
    url: str | None = None,
    on_ready: Callable[[str], object] | None = None,
    boundaries: Any = None,
    open_browser: bool = False,
    background: bool | None = None,
    workers: int = 1,
    access_log: str | Path | None = None,
    metrics: bool = False,
    base_map: str | None = None,
    base_map_credit: str | None = None,
) -> Service | None:
    """Serve figures as a map page, OGC API Features, vector tiles, tables and Zarr.

    Parameters
    ----------
    folder
        A run's folder, a folder of runs, a cube or its path, or a table. A cube that comes from a
        run is shown on that run's polygons.
    host
        The address to listen on. Anyone who can reach it can read everything.
    port
        8000 by default, or in the background any free one if that is taken. 0 is any free one.
    cors
        The origins whose pages may read the service, or ``"*"``.
    url
        The public address, where a proxy stands in front.
    on_ready
        Called with the service's own address once it listens.
    boundaries
        Polygons for a cube or a table: a file or a GeoDataFrame.
    open_browser
        Whether to open the map in the default browser.
    background
        Whether to return at once and serve from a thread. By default it does so in a notebook,
        and elsewhere serves until it is interrupted.
    workers
        How many processes answer. Each uses one core, and has its own memory. For more than one,
        a script must call this under ``if __name__ == "__main__":``.
    access_log
        A file to which a line is added for each request, or ``"-"`` for standard output.
    metrics
        Whether ``/metrics`` gives counts and times of requests, for Prometheus.
    base_map
        The address of picture tiles to show under the areas, with ``{z}``, ``{x}`` and ``{y}``.
        The browser fetches them from that host. By default there are none.
    base_map_credit
        The credit that their maker asks for.

    Returns
    -------
    Service or None
        In the background, the service, with its ``url`` and ``stop()``.

    Examples
    --------
    >>> import popcube
    >>> with popcube.serve(popcube.example("census.csv"), port=0, background=True) as service:
    ...     service.url.startswith("http://127.0.0.1:")
    True
    """
    from popcube.service.app import make_app
    from popcube.service.base_map import base_map_of
    from popcube.service.monitoring import Metrics
    from popcube.service.workers import dedicated, more_workers, server_of

    origins = [cors] if isinstance(cors, str) else list(cors)
    _check_addresses(origins, url)
    under = base_map_of(base_map, base_map_credit)
    if not isinstance(workers, int) or not 1 <= workers <= _MOST_WORKERS:
        fix = f"Give a number from 1 to {_MOST_WORKERS}; one for each core is enough"
        raise InputError(f"there cannot be {workers!r} workers", place="workers", fix=fix)
    has_loop = _has_running_loop()
    background = has_loop if background is None else background
    with ExitStack() as held:
        make = partial(
            make_app,
            _folder_of(folder, boundaries, held),
            cors=origins,
            url=url,
            access_log=None if access_log is None else Path(access_log).expanduser(),
            metrics=Metrics(workers) if metrics else None,
            base_map=under,
        )
        server = server_of(make() if background or has_loop else dedicated(make))
        listener = held.enter_context(_listen_on_usual(host, port, background))
        held.enter_context(more_workers(workers - 1, make, listener))
        address = _address(host, listener)
        if on_ready:
            on_ready(address)
        if open_browser:
            # In a thread, since a browser in a terminal would hold up the service it waits for.
            page = _address(_ANY_HOST.get(host, host), listener)
            threading.Thread(target=webbrowser.open, args=(page,), daemon=True).start()
        if background:
            return Service(url or address, server, listener, held.pop_all())
        if not has_loop:
            server.run([listener])
            return None
        with Service(address, server, listener, held.pop_all()):
            threading.Event().wait()
    return None


def _check_addresses(origins: list[str], url: str | None) -> None:
    for origin in origins:
        if origin != "*" and not _ORIGIN.fullmatch(origin):
            fix = "Write it as https://maps.example.org, or * for any"
            raise InputError(f"{origin!r} is not an origin", place="cors", fix=fix)
    if url is not None and not _URL.fullmatch(url):
        fix = "Write it as https://example.org/population"
        raise InputError(f"{url!r} is not a web address", place="url", fix=fix)


def _has_running_loop() -> bool:
    """A notebook's cells run inside an event loop, and a thread can have only one."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _folder_of(source: Any, boundaries: Any, held: ExitStack) -> Path:
    """Runs are served where they lie; anything else is copied to a folder that ``held`` removes."""
    from popcube.service.lone_cubes import write_as_run

    path = path_of(source)
    if path and boundaries is None and not (path.is_file() or (path / "zarr.json").is_file()):
        return Path(source).expanduser()
    cube, linked = cube_of(source), None
    with suppress(*([InputError] if boundaries is None else [])):  # it is of no run with polygons
        linked = linked_shapes(source, cube, boundaries, None, None, {})[0]
    folder = Path(held.enter_context(TemporaryDirectory(prefix="popcube-")))
    write_as_run(cube, linked, folder)
    return folder


def _address(host: str, listener: socket.socket) -> str:
    shown = f"[{host}]" if ":" in host else host
    return f"http://{shown}:{listener.getsockname()[1]}/"


def _listen_on_usual(host: str, port: int | None, background: bool) -> socket.socket:
    """A cell that is run again finds its last service on the usual port, and takes another."""
    from popcube.service.workers import listen

    if port is None and background:
        with suppress(InputError):
            return listen(host, _PORT)
        return listen(host, 0)
    return listen(host, _PORT if port is None else port)
