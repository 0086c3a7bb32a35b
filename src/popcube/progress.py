"""Progress bars on stderr. The command line turns them on; Python calls stay silent."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_display: ContextVar[Any] = ContextVar("display", default=None)


@contextmanager
def shown() -> Iterator[None]:
    """Draw the bars of all tasks started inside, where stderr is a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    display = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def task(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """One piece of long work in ``total`` parts. Call what it yields as parts are done."""
    display = _display.get()
    if display is None or display.disable:
        yield lambda done=1: None
        return
    bar = display.add_task(description, total=total)
    display.start()
    try:
        yield lambda done=1: display.advance(bar, done)
    finally:
        display.remove_task(bar)
        if not display.tasks:
            display.stop()
