"""The ``--set KEY=VALUE`` flag, which passes options to a method."""

import tomllib
from collections.abc import Collection
from typing import Annotated, Any

import typer

from popcube.errors import InputError
from popcube.toml_text import parse_toml

SettingsOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="An option of the method; may be repeated."),
]


def parse_settings(settings: list[str] | None, reserved: Collection[str] = ()) -> dict[str, Any]:
    """Read each value as in a catalog, or else as plain text.

    >>> parse_settings(["ratio-ceiling=1.5", "ratios_from=county", "atypical=['01', '02']"])
    {'ratio_ceiling': 1.5, 'ratios_from': 'county', 'atypical': ['01', '02']}
    """
    options = {}
    for setting in settings or []:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{setting!r} has no value", place="--set", fix="Write KEY=VALUE")
        try:
            value = parse_toml(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text.strip()
        name = key.strip().replace("-", "_")
        if name in reserved:
            raise InputError(f"{name} has a flag of its own", place="--set", fix=f"Use --{name}")
        options[name] = value
    return options
