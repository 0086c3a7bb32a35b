"""Rows of a controls table that only sum other rows. They need not be complete, but must agree."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from popcube.cube.hierarchy import Grouping
from popcube.cube.record import Notes
from popcube.errors import InputError
from popcube.kernels.groups import sum_by
from popcube.methods.controls.control import place_name
from popcube.methods.controls.reconcile import rounding_allowance, rounding_unit
from popcube.plain_words import Explained


class Part(NamedTuple):
    """A table's figures of one level and kind. ``area`` holds positions in the level."""

    level: str
    groups: Grouping
    figures: xr.DataArray


def without_subtotals(parts: list[Part], notes: Notes) -> list[Part]:
    """The parts that no other part sums to."""
    kept = dict(enumerate(parts))
    for position, coarse in enumerate(parts):
        others = (fine for other, fine in kept.items() if other != position)
        fine = next((fine for fine in others if _sums_to(fine, coarse)), None)
        if fine and _agree(fine, coarse, notes):
            del kept[position]
    return list(kept.values())


def _holder(fine: Part, coarse: Part) -> np.ndarray:
    holder = np.zeros(len(fine.groups.labels), dtype=np.intp)
    holder[fine.groups.index] = coarse.groups.index
    return holder


def _sums_to(fine: Part, coarse: Part) -> bool:
    detail = fine.figures
    return (
        detail.sizes["area"] == len(fine.groups.labels)
        and not detail.isnull().any()
        and bool((_holder(fine, coarse)[fine.groups.index] == coarse.groups.index).all())
        and all(
            dim in detail.dims and np.isin(coarse.figures[dim], detail[dim]).all()
            for dim in coarse.figures.dims[1:]
        )
    )


def _agree(fine: Part, coarse: Part, notes: Notes) -> bool:
    """False where round figures miss a higher level, to which they must then be prorated."""
    stated, size = coarse.figures, len(coarse.groups.labels)
    rows, holder = stated["area"].values, _holder(fine, coarse)[fine.figures["area"].values]
    detail = fine.figures.sum([dim for dim in fine.figures.dims if dim not in stated.dims])
    figures = np.bincount(holder)[rows] * (fine.figures.size // detail.size) + 1
    detail = detail.sel({dim: stated[dim] for dim in stated.dims[1:]})
    summed = sum_by(detail.values, holder, size)[rows]
    gap = np.nan_to_num(np.abs(summed - stated.values))
    unit = max(rounding_unit(part.figures.values) for part in (fine, coarse))
    by_area = stated.sum([dim for dim in ("sex", "age") if dim in stated.dims])
    people = (by_area if unit > 1 else stated).broadcast_like(stated).transpose(*stated.dims)
    if (apart := np.argwhere(gap > rounding_allowance(figures, people.values.T, unit).T)).size:
        cell = tuple(apart[0])
        area, *labels = (stated[dim].values[i] for dim, i in zip(stated.dims, cell, strict=True))
        raise InputError(
            f"this total is {stated.values[cell]:,.0f}, but its parts sum to {summed[cell]:,.0f}",
            place=", ".join([place_name(coarse.level, coarse.groups, area), *map(str, labels)]),
            fix="Correct one of them, or leave the total out",
        )
    is_higher = size < len(fine.groups.labels) and stated.dims in (
        ("area", "year"),
        fine.figures.dims,
    )
    if is_higher and (gap > rounding_allowance(figures, stated.values.T).T).any():
        return False
    if gap.max() > 1e-6:
        notes.warnings.append(
            Explained(
                "Totals in the controls differ from the sums of their parts by up to "
                f"{gap.max():.3g} persons, a gap the size of rounding. It was mended in favour of "
                "the parts.",
                weight="technical",
            )
        )
    return True
