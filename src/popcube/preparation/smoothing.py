"""Smoothing of misreported ages."""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from popcube.cube.counts import FiveYears, are_whole, by_age, five_years, with_counts, year_position
from popcube.cube.matching import find_areas
from popcube.cube.record import record
from popcube.cube.time import parse_years
from popcube.errors import InputError, listing
from popcube.kernels import smoothing
from popcube.kernels.graduation import keep_groups, osculate
from popcube.kernels.rounding import round_shares
from popcube.quality.indices import UN_BANDS, beyond_chance, measure

Smoother = Literal[
    "arriaga", "carrier-farrag", "karup-king-newton", "united-nations", "strong", "none", "auto"
]

_SMOOTHERS = {
    "arriaga": smoothing.arriaga,
    "carrier-farrag": smoothing.carrier_farrag,
    "karup-king-newton": smoothing.karup_king_newton,
    "united-nations": smoothing.united_nations,
    "strong": smoothing.strong,
}


def smooth(
    cube: xr.Dataset,
    *,
    method: Smoother = "arriaga",
    areas: dict[str, Smoother] | None = None,
    years: list[int] | int | str | None = None,
    keep_totals: bool = True,
) -> xr.Dataset:
    """Smooth the five-year groups under 80, keeping each area's total by sex.

    ``areas`` gives named areas or parents a method of their own. ``auto`` goes by an area's worst
    UN index, net of chance: none where accurate, ``arriaga`` where inaccurate, else ``strong``.
    Single years are graduated again from the smoothed groups. Only ``united-nations`` changes the
    total by itself, and it is scaled back unless ``keep_totals`` is off.
    """
    fives = five_years(cube, under=80, pairs=True)
    if len(fives.labels) < smoothing.FEWEST_GROUPS:
        raise InputError(
            f"the ages {listing(cube['age'].values)} do not make six groups of five years",
            fix="Split them first, with the step split-ages or graduate",
        )
    censuses = cube["year"].values.tolist() if years is None else parse_years(years)
    columns = [year_position(cube, year) for year in censuses]
    chosen = _choose(cube.isel(year=columns), method, areas or {})
    counts = by_age(cube)
    integer = are_whole(counts)
    result = counts.astype(np.int64 if integer else np.float64)
    used = []
    for name in _SMOOTHERS:
        rows = np.flatnonzero(chosen == name)
        if len(rows):
            block = rows[:, None], np.array(columns)
            cells = _smoothed(counts[block], fives, name, keep_totals)
            result[*block, :, fives.cells] = round_shares(cells) if integer else cells
            used.append(f"{name} in {listing(cube['name'].values[rows], most=3)}")
    if not used:
        return record(cube, steps=["No area's ages were smoothed: none called for it."])

    how = f"{chosen[0]} in every area" if len(set(chosen)) == 1 else "; ".join(used)
    change = result - counts
    moved = np.abs(change).sum() / 2 / max(counts[:, columns].sum(), 1)
    step = (
        f"Smoothed ages {fives.labels[0]} to {fives.labels[-1]} in {listing(censuses)} by {how}. "
        f"{moved:.1%} of people changed age group."
    )
    if not keep_totals:
        step += f" The total changed by {change.sum():+,.0f}."
    return record(with_counts(cube, result), steps=[step])


def _choose(cube: xr.Dataset, method: str, areas: dict[str, Smoother]) -> np.ndarray:
    chosen = np.full(cube.sizes["area"], method, dtype=object)
    named = [(find_areas(cube, [label]), own) for label, own in areas.items()]
    # Larger areas first, so that a district's own entry overrides its province's.
    for found, own in sorted(named, key=lambda pair: len(pair[0].groups.labels)):
        chosen[found.groups.index == found.positions[0]] = own
    if (chosen == "auto").any():
        measures = measure(cube)
        if "un_index" not in measures:
            raise InputError(
                "auto goes by the UN index, which needs both sexes",
                fix="Name a method, or smooth before selecting one sex",
            )
        net = beyond_chance(measures["un_index"], measures["un_index_chance"]).fillna(0).max("year")
        bands = [*UN_BANDS.values(), np.inf]
        by_band = pd.cut(net.values, bands, right=False, labels=["none", "arriaga", "strong"])
        chosen = np.where(chosen == "auto", np.asarray(by_band), chosen)
    return chosen


def _smoothed(counts: np.ndarray, fives: FiveYears, name: str, keep_totals: bool) -> np.ndarray:
    counted = fives.of(counts)
    groups = _SMOOTHERS[name](counted)
    if name == "united-nations" and keep_totals:
        inner = groups[..., 2:-2]
        inner[...] = keep_groups(
            inner, counted[..., 2:-2].sum(-1, keepdims=True), np.array([inner.shape[-1]])
        )
    single = (fives.widths == 5).all()
    shape = osculate(groups, "sprague") if single else counts[..., fives.cells]
    return keep_groups(shape, groups, fives.widths)
