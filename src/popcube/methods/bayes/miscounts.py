"""Tell the user which census counts the fitted model does not believe."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from popcube.errors import listing
from popcube.methods.bayes import model
from popcube.methods.bayes.inputs import ModelInputs
from popcube.plain_words import Explained

_LISTED = 0.25  # the least probability of a miscount that is recorded
_LIKELY = 0.5


def doubted_counts(
    inputs: ModelInputs, miscount: np.ndarray, cube: xr.Dataset, years: Sequence[int]
) -> list[dict[str, Any]]:
    """The counts that may be wrong, worst first, from draws of ``miscount`` (draw, area, count).

    ``excess`` is how far the count lies above the truth, as a share of it, if it is wrong.
    """
    errors = model.miscounts(inputs, miscount.swapaxes(0, 1))  # (area, draw, count)
    probability = (errors != 0).mean(1)
    worst = np.argsort(-np.abs(errors.mean(1)), axis=None, kind="stable")
    return [
        {
            "area": str(cube["area"].values[area]),
            "name": str(cube["name"].values[area]),
            "year": years[count],
            "probability": round(float(probability[area, count]), 2),
            "excess": round(float(np.expm1(errors[area, :, count].mean() / chance)), 2),
        }
        for area, count in zip(*np.unravel_index(worst, probability.shape), strict=True)
        if (chance := probability[area, count]) >= _LISTED
    ]


def miscount_warnings(suspects: list[dict[str, Any]], launch: int) -> list[str]:
    """Name the counts that are likelier wrong than right, and say what follows from it."""
    likely = [suspect for suspect in suspects if suspect["probability"] > _LIKELY]
    warnings: list[str] = []
    if last := [_described(suspect) for suspect in likely if suspect["year"] == launch]:
        warnings.append(
            Explained(
                f"These counts at the launch look wrong: {listing(last, most=12)}. The cube holds "
                "them as counted, but its other years follow the model's estimate, so the figures "
                f"step at {launch}. If a count is right, name its area in the option `trusted`.",
                f"These census counts look wrong: {listing(last, most=12)}. The projection starts "
                f"from its own estimates for them, so their figures jump after {launch}.",
            )
        )
    if earlier := [_described(suspect) for suspect in likely if suspect["year"] != launch]:
        warnings.append(
            f"These earlier counts look wrong: {listing(earlier, most=12)}. Their jumps are not "
            "carried on as migration. A moved boundary or a short rush of settlers looks the same."
        )
    return warnings


def _described(suspect: dict[str, Any]) -> str:
    side = "high" if suspect["excess"] > 0 else "low"
    return f"{suspect['name']} in {suspect['year']} ({abs(suspect['excess']):.0%} too {side})"
