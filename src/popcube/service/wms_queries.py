"""Read a WMS request, and word a refusal as the standard does."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from popcube.service import limits
from popcube.service.box_index import Box
from popcube.service.columns import periods_of
from popcube.service.filters import years_touched
from popcube.service.painting import Canvas, canvas_of
from popcube.service.refusals import Refusal, one_of
from popcube.service.runs import Run

LATEST, EARLIER = "1.3.0", "1.1.1"
MERCATOR = "EPSG:3857"
SYSTEMS = {LATEST: ["CRS:84", "EPSG:4326", MERCATOR], EARLIER: ["EPSG:4326", MERCATOR]}
IMAGE_TYPES = ["image/png", "image/jpeg"]  # GDAL asks for JPEG unless told otherwise
INFO_TYPES = ["application/json", "text/html", "text/plain"]
_SHORT_DATE = re.compile(r"(?<![\w:+.-])(\d{4})(-\d\d)?(?=/|$)")


class WmsRefusal(Exception):
    """A ServiceException. ``code`` is one of the standard's, or None where none fits."""

    def __init__(self, code: str | None, text: str) -> None:
        super().__init__(text)
        self.code = code


@contextmanager
def coded(code: str | None, name: str) -> Iterator[None]:
    """Give any refusal raised inside the standard's ``code``, and blame the parameter ``name``."""
    try:
        yield
    except Refusal as refusal:
        raise WmsRefusal(code, f"{name}: {refusal.description}") from None


class WmsQuery:
    """Parameters' names may be in any case, and unknown ones are passed over, as WMS demands."""

    def __init__(self, parameters: Mapping[str, str]) -> None:
        self._given = {name.upper(): value for name, value in parameters.items() if value}
        asked = [int(part) for part in re.findall(r"[0-9]{1,4}", self.get("VERSION") or LATEST)]
        self.version = LATEST if asked >= [1, 3] else EARLIER
        self.system_key = "CRS" if self.version == LATEST else "SRS"

    def get(self, name: str) -> str | None:
        return self._given.get(name)

    def required(self, name: str) -> str:
        if name not in self._given:
            raise WmsRefusal(None, f"{name}: it is missing. See REQUEST=GetCapabilities.")
        return self._given[name]

    def choice(
        self, name: str, choices: Collection[str], code: str | None, default: str | None = None
    ) -> str:
        given = self.required(name) if default is None else self.get(name) or default
        chosen = {each.lower(): each for each in choices}.get(given.lower(), given)
        with coded(code, name):
            one_of(name, chosen, choices)
        return chosen

    def integer(self, name: str, least: int, most: int, code: str | None = None) -> int:
        text = self.required(name)
        if not re.fullmatch(r"[0-9]{1,9}", text) or not least <= int(text) <= most:
            raise WmsRefusal(code, f"{name}: give a whole number from {least} to {most}.")
        return int(text)

    def layers(self, name: str) -> list[str]:
        names = self.required(name).split(",")
        if len(names) > limits.IMAGE_LAYERS:
            raise WmsRefusal(None, f"{name}: ask for at most {limits.IMAGE_LAYERS} at once.")
        return names

    def canvas(self) -> Canvas:
        system = self.choice(self.system_key, SYSTEMS[self.version], f"Invalid{self.system_key}")
        box = self._box()
        if (self.version, system) == (LATEST, "EPSG:4326"):  # there, latitude comes first
            box = box[1], box[0], box[3], box[2]
        width, height = (self.integer(side, 1, limits.IMAGE_SIDE) for side in ("WIDTH", "HEIGHT"))
        return canvas_of(box, width, height, mercator=system == MERCATOR)

    def background(self, media_type: str) -> tuple[int, ...]:
        colour = self.get("BGCOLOR") or "0xFFFFFF"
        if not re.fullmatch(r"0[xX][0-9A-Fa-f]{6}", colour):
            raise WmsRefusal(None, "BGCOLOR: write it as 0xRRGGBB.")
        is_clear = self.choice("TRANSPARENT", ["TRUE", "FALSE"], None, "FALSE") == "TRUE"
        return (*bytes.fromhex(colour[2:]), 0 if is_clear and media_type == "image/png" else 255)

    def year(self, run: Run, scenario: str) -> int:
        """The year that TIME lies in. A span shows the year that holds at its start."""
        periods, time = periods_of(run, scenario), self.get("TIME")
        if time is None:
            return min(periods)
        if "/" not in time:
            periods = {year: year + 1 for year in periods}
        try:
            dates = _SHORT_DATE.sub(lambda found: f"{found[1]}{found[2] or '-01'}-01", time)
            return years_touched(dates, periods)[0]
        except (Refusal, IndexError):
            reason = f"TIME: give one of the years {', '.join(map(str, periods))}."
            raise WmsRefusal("InvalidDimensionValue", reason) from None

    def _box(self) -> Box:
        try:
            low_x, low_y, high_x, high_y = sides = list(
                map(float, self.required("BBOX").split(","))
            )
            if low_x < high_x and low_y < high_y and math.hypot(*sides) < 1e12:
                return low_x, low_y, high_x, high_y
        except ValueError:
            pass
        raise WmsRefusal(None, "BBOX: give four numbers, the two least and then the two greatest.")
