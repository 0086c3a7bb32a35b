"""A map of towns and roads to show under the areas. It is the page's only outside host."""

import re
from typing import NamedTuple

from popcube.errors import InputError

# The origin goes into a Content-Security-Policy, so it may hold nothing but a host and a port.
_ADDRESS = re.compile(r"(?P<origin>https?://(?:[a-z0-9.-]+|\[[0-9a-f:]+\])(?::\d+)?)/\S*", re.I)
_EXAMPLE = "https://tiles.example.org/{z}/{x}/{y}.png"


class BaseMap(NamedTuple):
    """The address of picture tiles, its origin, and the credit that their maker asks for."""

    tiles: str
    origin: str
    credit: str | None


def base_map_of(address: str | None, credit: str | None = None) -> BaseMap | None:
    """Check a user's choice of base map.

    >>> base_map_of("https://tiles.example.org/{z}/{x}/{y}.png").origin
    'https://tiles.example.org'
    """
    if address is None:
        if credit:
            fix = "Give its address too, or leave the credit out"
            raise InputError("there is no base map to credit", place="base map", fix=fix)
        return None
    found = _ADDRESS.fullmatch(address)
    by_number = all(part in address for part in ("{z}", "{x}", "{y}"))
    if found is None or not (by_number or "{bbox-epsg-3857}" in address):
        raise InputError(
            f"{address!r} is not an address of picture tiles",
            place="base map",
            fix=f"Write it as {_EXAMPLE}, with one host, or as a WMS request with "
            "BBOX={bbox-epsg-3857}",
        )
    return BaseMap(address, found["origin"], credit)
