"""Life tables. Age is the last axis of every array, and the last age group is open."""

from typing import NamedTuple

import numpy as np

FEMALE = np.array([False, True])  # along a cube's sex axis
_LEAST_RATE = 1e-8  # stands in for zero under a logarithm
_MOST_DYING = 1 - 1e-9
_SENESCENCE = 0.09  # yearly rise of the death rate inside an open group
_INFANT_SHARE = 0.75  # of the risk of dying under five, where a table does not part the two


class LifeTable(NamedTuple):
    """The columns of a life table with a radix of 1."""

    qx: np.ndarray
    lx: np.ndarray
    Lx: np.ndarray
    ex: np.ndarray


def life_table(
    mx: np.ndarray,
    starts: np.ndarray,
    female: np.ndarray | bool,
    *,
    ax: np.ndarray | None = None,
    q0: float | None = None,
) -> LifeTable:
    """A life table from death rates for the groups that begin at ``starts``.

    q = n m / (1 + (n - a) m) in a closed group and L = l / m in the open one. ``ax``, the years
    lived in each closed group by those who die in it, defaults to the United Nations' rule.
    ``female`` broadcasts against ``mx`` without its last axis.

    >>> table = life_table(np.array([0.1, 0.5]), np.array([20, 21]), female=True)
    >>> table.lx.round(4).tolist(), table.ex.round(4).tolist()
    ([1.0, 0.9048], [2.7619, 2.0])
    """
    widths, closed = np.diff(starts), mx[..., :-1]
    if ax is None:
        ax = _years_before_death(mx, starts, female)
    qx = np.ones(mx.shape)
    qx[..., :-1] = np.minimum(widths * closed / (1 + (widths - ax) * closed), _MOST_DYING)
    if q0 is not None:
        qx[..., 0] = q0
    lx = np.ones(mx.shape)
    np.cumprod(1 - qx[..., :-1], axis=-1, out=lx[..., 1:])
    np.maximum(lx, np.finfo(float).tiny, out=lx)
    lived = lx / np.maximum(mx, _LEAST_RATE)
    lived[..., :-1] = lx[..., :-1] * (widths - (widths - ax) * qx[..., :-1])
    return LifeTable(qx, lx, lived, np.cumsum(lived[..., ::-1], axis=-1)[..., ::-1] / lx)


def _years_before_death(
    mx: np.ndarray, starts: np.ndarray, female: np.ndarray | bool
) -> np.ndarray:
    """Coale and Demeny's West values under five, Greville's from 15, else half the group."""
    widths = np.diff(starts)
    ax = np.broadcast_to(widths / 2, mx[..., :-1].shape).copy()
    adult = np.flatnonzero((starts[:-1] >= 15) & (widths > 1) & (starts[:-1] > starts[0]))
    if adult.size:
        n, rates = widths[adult], np.maximum(mx, _LEAST_RATE)
        slope = np.log(rates[..., adult + 1] / rates[..., adult - 1]) / (2 * n)
        ax[..., adult] = np.clip(n / 2 - n**2 / 12 * (mx[..., adult] - slope), 0.2 * n, 0.8 * n)
    if list(starts[:2]) == [0, 1]:
        m0 = mx[..., 0]
        high = m0 >= 0.107
        ax[..., 0] = np.where(
            female,
            np.where(high, 0.350, 0.053 + 2.800 * m0),
            np.where(high, 0.330, 0.045 + 2.684 * m0),
        )
        if list(starts[:3]) == [0, 1, 5]:
            ax[..., 1] = np.where(
                female,
                np.where(high, 1.361, 1.522 - 1.518 * m0),
                np.where(high, 1.352, 1.651 - 2.816 * m0),
            )
    return ax


def scale_to_expectancy(
    mx: np.ndarray, starts: np.ndarray, female: np.ndarray | bool, target: np.ndarray
) -> np.ndarray:
    """Multiply the rates of each table by the factor that gives ``target`` at its first age."""
    log_factor = np.zeros(np.broadcast_shapes(mx.shape[:-1], np.shape(target)))
    for _ in range(200):
        scaled = mx * np.exp(log_factor)[..., None]
        table = life_table(scaled, starts, female)
        gap = table.ex[..., 0] - target
        if np.abs(gap).max() < 1e-6:
            break
        # Newton's step: the slope is the years of life that the table's deaths take away.
        slope = (scaled * table.Lx * table.ex).sum(-1)
        log_factor += np.clip(gap / slope, -1, 1)
    return scaled


def single_year_rates(
    mx: np.ndarray, starts: np.ndarray, female: np.ndarray | bool, top: int
) -> np.ndarray:
    """Death rates at ages 0, 1, ... ``top``+ from those of groups that begin at age 0.

    Survivorship is kept at each of ``starts``, and life expectancy at the last. Between them the
    cumulated risk follows a monotone spline; in the open group rates rise on a Gompertz curve.
    """
    from scipy.interpolate import PchipInterpolator

    if starts[1] > 1:
        mx, starts = _part_infants(mx, starts, female)
    last = int(starts[-1])
    risk = -np.log(life_table(mx, starts, female).lx)
    qx = -np.expm1(-np.diff(PchipInterpolator(starts, risk, axis=-1)(np.arange(last + 1))))
    rates = np.concatenate([qx / (1 - qx / 2), mx[..., -1:]], axis=-1)
    rates[..., 0] = mx[..., 0]
    if last < top:
        ages = np.arange(last, top + 1)
        curve = mx[..., -1:] * np.exp(_SENESCENCE * (np.minimum(ages - last, 25) - 10))
        tail = scale_to_expectancy(curve, ages, female, 1 / mx[..., -1])
        rates = np.concatenate([rates[..., :-1], tail], axis=-1)
    elif last > top:
        rates[..., top] = 1 / life_table(rates, np.arange(last + 1), female).ex[..., top]
    return np.maximum(rates[..., : top + 1], _LEAST_RATE)


def _part_infants(
    mx: np.ndarray, starts: np.ndarray, female: np.ndarray | bool
) -> tuple[np.ndarray, np.ndarray]:
    """Split the first group at age 1, keeping its death rate."""
    width, first = starts[1], np.maximum(mx[..., :1], _LEAST_RATE)
    parts = first * width * np.array([_INFANT_SHARE, (1 - _INFANT_SHARE) / (width - 1)])
    parted, starts = np.concatenate([parts, mx[..., 1:]], axis=-1), np.insert(starts, 1, 1)
    for _ in range(4):
        table = life_table(parted, starts, female)
        parted[..., :2] *= first * table.Lx[..., :2].sum(-1)[..., None] / (1 - table.lx[..., 2:3])
    return parted, starts
