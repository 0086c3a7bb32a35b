"""Requests that the service turns down, and how it says why."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus

import orjson
from starlette.responses import Response
from starlette.types import Send

from popcube.errors import InputError, choose_from


class Refusal(Exception):
    """An error answer, in the form of an OGC API exception."""

    def __init__(
        self,
        status: int,
        description: str,
        *,
        parameter: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(description)
        self.status = status
        self.description = description
        self.parameter = parameter
        self.headers = headers

    def response(self) -> Response:
        body = {"code": HTTPStatus(self.status).phrase.replace(" ", "")}
        if self.parameter is None:
            body["description"] = self.description
        else:
            body["description"] = f"{self.parameter}: {self.description}"
            body["parameter"] = self.parameter
        return Response(orjson.dumps(body), self.status, self.headers, "application/json")

    async def send(self, send: Send) -> None:
        answer = self.response()
        start = {"type": "http.response.start", "status": self.status}
        await send(start | {"headers": answer.raw_headers})
        await send({"type": "http.response.body", "body": answer.body})


@contextmanager
def parameter(name: str, status: int = 400) -> Iterator[None]:
    """Blame the parameter ``name`` for any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if error.file is not None:  # the run's fault, not the request's
            raise
        reason = str(InputError(error.cause, fix=error.fix))
        raise Refusal(status, reason, parameter=name) from None


def unknown(name: str, value: object, choices: Iterable[object], status: int = 400) -> Refusal:
    """The refusal of a parameter's value that is not among ``choices``."""
    reason = InputError(f"there is no {value!r} here", fix=choose_from(str(value), choices))
    return Refusal(status, str(reason), parameter=name)


def one_of(name: str, value: object, choices: Collection[object], status: int = 400) -> None:
    if value not in choices:
        raise unknown(name, value, choices, status)
