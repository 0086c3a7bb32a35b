"""What the commands print alike. Data goes to stdout and everything else to stderr."""

import sys
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any

# Puts a message in the terms of the command that is running.
wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


def say(text: str) -> None:
    """Tell the user something that is not data."""
    print(wording.get()(text), file=sys.stderr)


def say_record(attrs: Mapping[str, Any]) -> None:
    """Print the steps and warnings in a cube's attributes."""
    for step in attrs.get("steps", []):
        say(step)
    for warning in attrs.get("warnings", []):
        say(f"warning: {warning}")
