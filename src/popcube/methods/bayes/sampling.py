"""Draw from the posterior: by NUTS, or from the Laplace approximation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from popcube import progress
from popcube.methods.bayes import model
from popcube.methods.bayes.chains import Chain, Sampler, double_precision, run_chains, start_chains
from popcube.methods.bayes.density import Density
from popcube.methods.bayes.inputs import ModelInputs
from popcube.methods.bayes.laplace import find_mode
from popcube.methods.bayes.whitening import unwhiten


@dataclass(frozen=True)
class Posterior:
    """Draws along the first axis, one chain after another."""

    parameters: model.Parameters
    scales: dict[str, np.ndarray]
    settled: bool  # whether the search for the mode came to rest
    divergences: int = 0
    leapfrog_steps: float = 0.0  # the mean for a draw
    thinning: int = 1  # the moves of a chain for each draw that is kept


def draw_posterior(inputs: ModelInputs, sampler: Sampler) -> Iterator[Posterior]:
    """Fit the model and yield the draws of all chains; then those of chains twice as long.

    Longer chains are thinned, so every posterior has the same number of draws.
    """
    with double_precision(), progress.task("Finding the posterior's mode"):
        density = Density(inputs)
        white, outliers, settled = find_mode(density)
        rare = outliers.draw(
            sampler.chains * sampler.draws, np.random.default_rng([sampler.seed, 3])
        )

    def posterior(z: np.ndarray, **sampled: Any) -> Posterior:
        points = (unwhiten(inputs, white, row.astype(np.float64))[:3] for row in z)
        areas, common, log_scales = map(np.array, zip(*points, strict=True))
        scales = dict(zip(density.scales, np.exp(log_scales.T), strict=True))
        parameters = model.unpack(inputs, areas + outliers.response(rare), common, rare)
        return Posterior(parameters, scales, settled, **sampled)

    rng = np.random.default_rng([sampler.seed, 0])
    if sampler.quick:
        yield posterior(rng.standard_normal((sampler.chains * sampler.draws, white.size), "f4"))
        return
    chains = start_chains(density, white, rng.normal(size=(sampler.chains, white.size)), sampler)
    run_chains(chains, sampler.warmup, "Warming up", Chain.tune)
    run_chains(chains, sampler.draws, "Sampling", Chain.draw)
    while True:
        moves = np.array([chain.moves for chain in chains])
        yield posterior(
            np.concatenate([chain.kept for chain in chains]),
            divergences=int(moves[..., 0].sum()),
            leapfrog_steps=float(moves[..., 1].mean()),
            thinning=chains[0].thinning,
        )
        for chain in chains:
            chain.double()
        run_chains(chains, len(chains[0].moves), "Not converged yet: sampling on", Chain.draw)
