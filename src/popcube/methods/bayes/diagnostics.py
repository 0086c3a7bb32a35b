"""Judge the chains with ArviZ, and say so where they cannot be trusted."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from popcube.methods.bayes.sampling import Posterior

RHAT_LIMIT = 1.05
ESS_LIMIT = 200
DIVERGENCE_LIMIT = 0.01  # a share of the iterations


def diagnose(posterior: Posterior, log_population: np.ndarray, chains: int) -> dict[str, Any]:
    """The worst R-hat and bulk effective sample size, of all populations and of the scales."""
    rhat, ess = _worst(log_population, chains)
    scales_rhat, scales_ess = _worst(np.column_stack(list(posterior.scales.values())), chains)
    iterations = len(log_population) * posterior.thinning
    diverged = posterior.divergences / iterations
    return {
        "converged": rhat < RHAT_LIMIT and ess > ESS_LIMIT and diverged <= DIVERGENCE_LIMIT,
        "max_rhat": rhat,
        "min_ess_bulk": ess,
        "divergences": posterior.divergences,
        "iterations": iterations,
        "scales_max_rhat": scales_rhat,
        "scales_min_ess_bulk": scales_ess,
        "leapfrog_steps": round(posterior.leapfrog_steps, 1),
    }


def verdict(diagnostics: dict[str, Any]) -> str:
    """One sentence on the chains."""
    figures = (
        f"the populations' largest R-hat is {diagnostics['max_rhat']:.3f} (the limit is "
        f"{RHAT_LIMIT}), their smallest bulk ESS is {diagnostics['min_ess_bulk']:,} (it must pass "
        f"{ESS_LIMIT}), and {diagnostics['divergences']:,} of {diagnostics['iterations']:,} "
        f"iterations diverged (the limit is {DIVERGENCE_LIMIT:.0%})"
    )
    if diagnostics["converged"]:
        return f"The sampler converged: {figures}."
    return (
        f"THE SAMPLER DID NOT CONVERGE: {figures}. Do not rely on these figures or their "
        "intervals; run again with more `draws`, or with acceptance=0.95 if many diverged."
    )


def _worst(draws: np.ndarray, chains: int) -> tuple[float, int]:
    cells = draws.reshape(chains, len(draws) // chains, -1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ announces its next version, and stuck chains
        import arviz

        sample = xr.Dataset({"cells": (("chain", "draw", "cell"), cells)})
        rhat, ess = arviz.rhat(sample)["cells"], arviz.ess(sample, method="bulk")["cells"]
    # Chains that never moved have no R-hat; it must read as bad, and JSON has no infinity.
    rhat = np.nan_to_num(rhat.values, nan=99, posinf=99)
    return round(float(rhat.max()), 4), int(np.nan_to_num(ess.values).min())
