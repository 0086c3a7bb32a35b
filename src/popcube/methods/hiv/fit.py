"""How near a calibrated epidemic comes to its targets."""

from dataclasses import dataclass

import numpy as np

from popcube.errors import InputError, listing
from popcube.kernels.groups import divide
from popcube.methods.hiv.prevalence import Targets

NONE = 1e-5  # prevalence that counts as none
_ROUNDING = 0.0006  # published prevalence has one decimal


@dataclass(frozen=True)
class Fit:
    """A calibrated force, and how near it comes. Prevalence is laid out as in Targets."""

    force: np.ndarray  # (step, area)
    factor: float  # by which local figures were multiplied to agree with the national ones
    local: np.ndarray
    national: np.ndarray


def check_fit(fit: Fit, targets: Targets, names: np.ndarray, tolerance: float) -> list[str]:
    """Say how near the fit comes, or refuse it if it misses by over ``tolerance`` percent."""
    said = []
    for reached, wanted, what in (
        (fit.local, fit.factor * targets.local, "every area's figure"),
        (fit.national[:, None], targets.national[:, None], "every national figure"),
    ):
        if np.isnan(wanted).all():
            continue
        miss = np.nan_to_num(np.abs(reached - wanted))
        allowed = np.maximum(tolerance / 100 * wanted, np.minimum(_ROUNDING, wanted / 2))
        if (excess := np.nan_to_num(divide(miss, allowed + NONE))).max() > 1:
            time, place = np.unravel_index(excess.argmax(), excess.shape)
            where = names[targets.place == place] if reached is fit.local else ["the country"]
            raise InputError(
                f"the epidemic cannot be calibrated: it reaches {100 * reached[time, place]:.2f}% "
                f"in {int(targets.times[time])} for {listing(where, most=3)}, where "
                f"{100 * wanted[time, place]:.2f}% is asked for",
                place="option prevalence",
                fix="Check the figures; try incidence=prescribed or an earlier epidemic_start; or "
                f"accept misses over {tolerance:g}% of a figure with prevalence_tolerance",
            )
        said.append(f"Calibrated prevalence is within {100 * miss.max():.2f} points of {what}.")
    return said
