"""Find areas by what a person types."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from popcube.cube.matching import AreaSearch
from popcube.service import lanes
from popcube.service.answers import json_response
from popcube.service.layers import layer_of, level_title
from popcube.service.queries import Strict, visit_of
from popcube.service.runs import Run

router = APIRouter(tags=["Features"])


class Search(Strict):
    text: str = Field(max_length=200, description="A code or a name, as `Juja` or `Juja, Kiambu`.")
    limit: int = Field(8, ge=1, le=100, description="The most areas.")


@router.get("/search")
def search(request: Request, query: Annotated[Search, Query()]) -> Response:
    """Areas of any level, the best first. An area with no polygon gives the one that holds it."""
    names = visit_of(request).run.keep(_Names)
    return json_response([names.entry(at) for at in names.find(query.text.strip(), query.limit)])


class _Names:
    """From the top level down, each feature's name and then those of the areas merged into one."""

    def __init__(self, run: Run) -> None:
        layers = [layer_of(run, level) for level in reversed(run.levels)]
        lanes.expect(1e-5 * layers[-1].size)
        self._entries: list[tuple[str, str, str, str]] = []
        codes, parents = [], []
        for layer in layers:
            level, title = layer.level, level_title(layer.level)
            texts = [layer.text["area"], layer.text["name"], layer.includes]
            texts += [layer.text.get(f"{each}_name", layer.text[each]) for each in layer.parents]
            for code, name, guests, *above in zip(*(t.to_pylist() for t in texts), strict=True):
                where = f"{title} in {above[0]}" if any(above[:1]) else title
                self._entries.append((level, code, name or code, where))
                self._entries += [(level, code, g, f"Mapped with {name}") for g in guests or ()]
                codes += [code, *[""] * len(guests or ())]
                parents += [" ".join(filter(None, above))] * (1 + len(guests or ()))
        names = (name for _, _, name, _ in self._entries)
        self.find = AreaSearch(names, codes=codes, parents=parents).find
        self.nbytes = 350 * len(codes)

    def entry(self, at: int) -> dict[str, str]:
        return dict(zip(("level", "id", "name", "where"), self._entries[at], strict=True))
