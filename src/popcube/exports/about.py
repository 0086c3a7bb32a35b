"""What a file says of itself: its title, notice, notes, credits and the meaning of its columns."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING

import xarray as xr

from popcube.cube.basis import basis_change
from popcube.cube.detail import is_modelled
from popcube.errors import listing, sentences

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
    caveat: str = ""  # how far the figures can be trusted; it stands on every row

    @property
    def text(self) -> str:
        """Everything but the title and the columns, in one paragraph."""
        credits = ["Credits:", *self.credits] if self.credits else []
        return " ".join([sentences(self.notice, self.caveat, *self.notes), *credits]).strip()

    @property
    def metadata(self) -> dict[bytes, bytes]:
        """For Arrow and Parquet: JSON under the key ``popcube``."""
        return {b"popcube": json.dumps(asdict(self)).encode()}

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
    if change := basis_change(cube):
        notes.append(change.text)
    if (modelled := is_modelled(cube)).any():
        years = listing(cube["year"].values[modelled])
        notes.append(f"The ages and sexes of {years} are modelled: less detail was counted.")
    title = attrs.get("title") or " of ".join(filter(None, ["Population", attrs.get("place")]))
    notice = sentences(attrs.get("notice"), boundaries.note if boundaries else None)
    credits = tuple(sentences(credit) for credit in attrs.get("credits", []))
    return About(str(title), notice, tuple(notes), credits, caveat=sentences(attrs.get("caveat")))
