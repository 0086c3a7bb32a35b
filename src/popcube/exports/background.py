"""Writers that work beside the code that makes their rows, a few blocks behind it."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import Queue
from typing import TypeVar

Block = TypeVar("Block")
_WAITING = 2  # blocks; this bounds the memory that a slow writer costs


@contextmanager
def in_background(write: Callable[[Iterator[Block]], None]) -> Iterator[Callable[[Block], None]]:
    """Run ``write`` in a thread, on the blocks that are handed to the function this yields.

    The writer's error is raised when the next block is handed over, or at the end.

    >>> written = []
    >>> with in_background(written.extend) as put:
    ...     put("a"), put("b")
    (None, None)
    >>> written
    ['a', 'b']
    """
    waiting: Queue[Block | None] = Queue(_WAITING)
    ended = False

    def blocks() -> Iterator[Block]:
        nonlocal ended
        while not ended:
            block = waiting.get()
            if block is None:
                ended = True
            else:
                yield block

    def discard() -> None:
        for _ in blocks():
            pass

    with ThreadPoolExecutor(1) as thread:
        writing = thread.submit(write, blocks())
        thread.submit(discard)  # so that handing a block to a failed writer never waits for ever

        def put(block: Block) -> None:
            if writing.done():
                writing.result()
            waiting.put(block)

        try:
            yield put
        finally:
            waiting.put(None)
        writing.result()
