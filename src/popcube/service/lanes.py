"""Keep slow requests out of the way of quick ones, and turn away what there is no room for.

Work says how long it will take with ``expect``. If that is too long for its lane, the request
starts again in the next. The quick lane is the event loop itself, and the others are threads.
"""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, get_type_hints

from fastapi import Request, Response
from pydantic import ValidationError
from starlette.types import Scope

from popcube.service import limits
from popcube.service.refusals import Refusal


class Lane(NamedTuple):
    seconds: float  # the longest work that it takes
    places: int  # for requests at work or waiting
    retry_after: int


QUICK = Lane(0.02, limits.QUICK_REQUESTS, 1)
USUAL = Lane(1, limits.USUAL_REQUESTS, 2)
SLOW = Lane(math.inf, limits.SLOW_REQUESTS, 10)
_lane: ContextVar[Lane] = ContextVar("lane", default=SLOW)


class TakesLonger(Exception):
    """The work at hand belongs in a slower lane."""


def expect(seconds: float = math.inf) -> None:
    """Announce work of about this length, before doing it."""
    if seconds > _lane.get().seconds:
        raise TakesLonger


def quick(route: Callable[..., Response]) -> Callable[..., Response]:
    """Mark a GET route that announces all its longer work, and so may start in the quick lane."""
    route.is_quick = True  # type: ignore[attr-defined]
    return route


class Lanes:
    """The room that one worker has. Only its event loop may use this."""

    def __init__(self, routes: Iterable[Any]) -> None:
        self.slow_threads = asyncio.Semaphore(limits.SLOW_THREADS)
        self._taken: Counter[Lane | None] = Counter()
        self._quick = [
            (route.path_regex, route.endpoint, get_type_hints(route.endpoint)["query"])
            for route in routes
            if hasattr(route.endpoint, "is_quick")
        ]

    def quick_call(self, scope: Scope, query: dict[str, str]) -> Callable[[], Response] | None:
        """The route to call, if it is a quick one. FastAPI takes longer to find it than it runs."""
        for pattern, endpoint, model in self._quick if scope["method"] == "GET" else ():
            if found := pattern.match(scope["path"]):
                try:
                    asked = model.model_validate(query)
                except ValidationError:
                    return None  # FastAPI says what is wrong
                return partial(endpoint, Request(scope), **found.groupdict(), query=asked)
        return None

    @contextmanager
    def place_in(self, lane: Lane) -> Iterator[None]:
        """Work in a lane, until it ends or turns out to take longer."""
        with self._holding(lane, 1, lane.places):
            token = _lane.set(lane)
            try:
                yield
            except TakesLonger:
                pass
            finally:
                _lane.reset(token)

    def in_transit(self, size: int) -> Any:
        """Hold a large body while a client sends or reads it. Small ones always have room."""
        return self._holding(None, size * (size > limits.MEGABYTE), limits.TRANSIT_BYTES)

    @contextmanager
    def _holding(self, lane: Lane | None, amount: int, most: int) -> Iterator[None]:
        if amount and self._taken[lane] and self._taken[lane] + amount > most:
            wait = (lane or SLOW).retry_after
            reason = f"The service has too many requests like this one. Ask again in {wait} s."
            raise Refusal(503, reason, headers={"Retry-After": str(wait)})
        self._taken[lane] += amount
        try:
            yield
        finally:
            self._taken[lane] -= amount
