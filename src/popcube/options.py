"""Check users' options against the keyword-only parameters of the function that takes them."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, get_type_hints

from popcube.errors import InputError, choose_from


def option_names(function: Callable[..., Any]) -> list[str]:
    """The keyword-only parameters of ``function``."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def refuse_unknown(given: Iterable[str], known: list[str], owner: str) -> None:
    """Name the first option that ``owner`` does not have."""
    for name in given:
        if name not in known:
            fix = choose_from(name, known) if known else "It takes none: leave it out"
            raise InputError(f"{owner} has no option {name!r}", fix=fix)


def options_for(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The options in ``given`` that ``function`` takes, converted to its annotated types."""
    parameters = inspect.signature(function).parameters
    taken = {}
    for name in option_names(function):
        if name in given:
            taken[name] = _convert(name, given[name], function)
        elif parameters[name].default is inspect.Parameter.empty:
            raise InputError(f"the option {name!r} is missing", fix="Give it a value")
    return taken


def _convert(name: str, value: Any, function: Callable[..., Any]) -> Any:
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    hint = get_type_hints(function, include_extras=True).get(name, Any)
    config = ConfigDict(
        arbitrary_types_allowed=True, coerce_numbers_to_str=True, allow_inf_nan=False
    )
    # Wrapped in a tuple, because pydantic refuses a config for a type that has its own.
    adapter: Any = TypeAdapter(tuple[hint], config=config)  # type: ignore[valid-type]
    try:
        return adapter.validate_python((value,))[0]
    except ValidationError as error:
        first = error.errors()[0]
        if first["type"] == "list_type" and error.error_count() == len(first["loc"]) == 1:
            return _convert(name, [value], function)  # one item needs no brackets
        inner = "".join(f".{part}" for part in first["loc"][1:] if str(part).isidentifier())
        raise InputError(
            f"{first['input']!r} is not valid", place=f"option {name}{inner}", fix=first["msg"]
        ) from None
