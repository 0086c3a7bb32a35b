"""Paths of TFR and life expectancy: given for some places and years, and tied for the rest."""

from dataclasses import dataclass, replace

import numpy as np

from popcube.cube.schema import TOTAL
from popcube.errors import InputError
from popcube.kernels.interpolation import Shape, complement_ratio, interpolate
from popcube.methods.cohort.places import NamedPlaces, Tier


@dataclass(frozen=True)
class Trend:
    """Values (time, place, kind) for nested places. Life expectancy has a kind for each sex."""

    name: str
    times: np.ndarray
    values: np.ndarray
    places: NamedPlaces
    base: np.ndarray  # (time, area or 1, kind): what the age schedules alone come to
    limit: np.ndarray  # (kind,)
    shape: Shape = "linear"
    ceiling: float = np.inf

    def of_areas(self, rows: np.ndarray) -> "Trend":
        named = np.array([tier.place[rows] for tier in self.places.tiers])
        used = np.unique(named.clip(0))
        tiers = [
            Tier(tier.level, np.where(place < 0, -1, np.searchsorted(used, place)))
            for tier, place in zip(self.places.tiers, named, strict=True)
        ]
        base = self.base if self.base.shape[1] == 1 else self.base[:, rows]
        places = NamedPlaces(np.arange(len(used)), tiers)
        return replace(self, values=self.values[:, used], places=places, base=base)

    def at(self, time: float, base: np.ndarray) -> np.ndarray:
        """Each area's values at ``time``, where the age schedules alone would give ``base``."""
        times = np.append(self.times, time)
        limits = (float(self.limit[0]), self.ceiling)
        own = interpolate(self.times, self.values, times, self.shape, limits)
        path = np.concatenate([self.base, base[None]])
        for level, place in self.places.tiers:
            rows = place[:1] if level == TOTAL else place
            given = ~np.isnan(self.values[:, rows]) & (rows >= 0)[:, None]
            path, mine, given = np.broadcast_arrays(path, own[:, rows], _with_spare_row(given))
            first, last = given.argmax(0), len(given) - 1 - given[::-1].argmax(0)
            ahead = times[:, None, None] > times[last]
            tied = (ahead | (times[:, None, None] < times[first])) & given.any(0)
            if level == TOTAL:  # a country with a path of its own needs no parent
                tied &= first == last
            anchor = np.where(ahead, last, first)
            local, parent = (np.take_along_axis(a, anchor, axis=0) for a in (mine, path))
            self._refuse_crossing(parent[-1][tied[-1]], path[-1][tied[-1]], tied[-1])
            followed = complement_ratio(local, parent, path, self.limit)
            path = np.where(tied, followed, np.where(given.any(0), mine, path))
        return np.maximum(path[-1], 0)

    def _refuse_crossing(self, then: np.ndarray, now: np.ndarray, tied: np.ndarray) -> None:
        limit = np.broadcast_to(self.limit, tied.shape)[tied]
        crossed = (now != then) & ((then == limit) | ((limit - then) * (limit - now) < 0))
        if crossed.any():
            i = crossed.argmax()
            raise InputError(
                f"a parent's {self.name} moves from {then[i]:.2f} to {now[i]:.2f}, across the "
                f"limit of {limit[i]:g}, so the complement ratio cannot tie its areas to it",
                place=f"option {self.name}_limit",
                fix="Choose a limit that the parent's path never reaches",
            )


def _with_spare_row(given: np.ndarray) -> np.ndarray:
    return np.concatenate([given, np.zeros_like(given[:1])])
