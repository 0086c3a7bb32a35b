"""What a file says of itself: its title, notice, notes, credits and the meaning of its columns."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from popcube.errors import sentences

if TYPE_CHECKING:
    from popcube.geo.boundaries import Boundaries


@dataclass(frozen=True)
class About:
    """Each writer puts this where its format has room."""

    title: str = ""
    notice: str = ""  # must be shown: the cube's notice, and the note on its polygons
    notes: tuple[str, ...] = ()
    credits: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict)  # each column's meaning

    @property
    def text(self) -> str:
        """Everything but the title and the columns, in one paragraph."""
        credits = ["Credits:", *self.credits] if self.credits else []
        return sentences(self.notice, *self.notes) + "".join(f" {part}" for part in credits)

    def adding(self, *notes: str) -> "About":
        return replace(self, notes=(*self.notes, *filter(None, notes)))


def about_cube(cube: xr.Dataset, boundaries: "Boundaries | None" = None) -> About:
    """What every file made from this cube, on these polygons, says."""
    attrs = cube.attrs
    notes = []
    if "launch_year" in attrs and (method := attrs.get("method", {}).get("name")):
        notes.append(f"Projected from {attrs['launch_year']} by the method {method}.")
    if attrs.get("scenario"):
        notes.append(f"Scenario: {attrs['scenario']}.")
    title = attrs.get("title") or " of ".join(filter(None, ["Population", attrs.get("place")]))
    notice = sentences(attrs.get("notice"), boundaries.note if boundaries else None)
    credits = tuple(sentences(credit) for credit in attrs.get("credits", []))
    return About(str(title), notice, tuple(notes), credits)


def with_notice(frame: pd.DataFrame, about: About) -> pd.DataFrame:
    """The notice on every row, for a format that has no other place for it."""
    if not about.notice or "notice" in frame:
        return frame
    return pd.concat([frame, pd.Series(about.notice, frame.index, object, "notice")], axis=1)
