"""The sums over all areas that migration needs, found before the areas are projected in blocks.

Each sum depends on the earlier ones, so all blocks are stepped side by side. They wait on disk in
between, which keeps memory the same for a country of any size.
"""

import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from popcube import progress
from popcube.methods.cohort.model import Model

BLOCK_AREAS = 2048


def blocks_of(areas: int) -> Iterator[np.ndarray]:
    """The rows of each block."""
    for start in range(0, areas, BLOCK_AREAS):
        yield np.arange(start, min(start + BLOCK_AREAS, areas))


class _SumNeeded(Exception):
    """A block cannot go on until every block has given its part of a sum."""

    def __init__(self, part: np.ndarray) -> None:
        self.part = part


@dataclass
class _Block:
    """Some areas, as they stand at the start of the step that they have come to."""

    model: Model
    people: np.ndarray
    done: int = 0  # steps
    used: int = 0  # sums, in those steps
    _next: int = field(default=0, init=False)

    def advance(self, known: list[np.ndarray], steps: int) -> np.ndarray | None:
        """Step on as far as the ``known`` sums allow. Gives its part of the next sum, if any."""

        def total(part: np.ndarray) -> np.ndarray:
            if self._next == len(known):
                raise _SumNeeded(part)
            self._next += 1
            return known[self._next - 1]

        while self.done < steps:
            self._next = self.used
            try:
                step = self.model.take_step(self.people, self.model.rates_of(self.done), total)
            except _SumNeeded as needed:
                return needed.part
            self.people, self.done, self.used = step.people, self.done + 1, self._next
        return None


def with_country_sums(model: Model, until: float) -> Model:
    """The model with every sum that it needs up to ``until``, so that any areas can run alone."""
    if not model.ties_areas:
        return model
    steps, known = model.steps_to(until), list[np.ndarray]()
    with tempfile.TemporaryDirectory() as folder, progress.task("Summing migrants"):
        files = []
        for number, rows in enumerate(blocks_of(model.areas)):
            own = model.of_areas(rows)
            files.append(Path(folder, str(number)))
            # Without the census, which has served, and the people cached from it.
            files[-1].write_bytes(pickle.dumps(_Block(replace(own, census=None), own.people)))
        while True:
            total = None
            for file in files:
                block = pickle.loads(file.read_bytes())
                done = block.done
                if (part := block.advance(known, steps)) is not None:
                    total = part if total is None else total + part
                if done < block.done < steps:
                    file.write_bytes(pickle.dumps(block))
            if total is None:
                return replace(model, sums=tuple(known))
            known.append(total)
