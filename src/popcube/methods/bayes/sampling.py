"""Draw from the posterior: by NumPyro's No-U-Turn sampler, or from the Laplace approximation."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from popcube import progress
from popcube.methods.bayes import model
from popcube.methods.bayes.density import Density
from popcube.methods.bayes.evidence import Evidence
from popcube.methods.bayes.laplace import find_mode
from popcube.methods.bayes.whitening import Whitening, unwhiten

# The coordinates are white already; a mass matrix from a short warm-up would only add noise.
_TUNING = {"adapt_step_size": False, "adapt_mass_matrix": False, "max_tree_depth": 8}


@dataclass(frozen=True)
class Sampler:
    """How to draw. ``warmup`` and ``draws`` are for each chain."""

    quick: bool
    chains: int
    warmup: int
    draws: int
    acceptance: float
    seed: int


@dataclass(frozen=True)
class Posterior:
    """Draws along the first axis, one chain after another."""

    parameters: model.Parameters
    scales: dict[str, np.ndarray]
    settled: bool  # whether the search for the mode came to rest
    divergences: int = 0
    leapfrog_steps: float = 0.0  # the mean for a draw


def draw_posterior(evidence: Evidence, sampler: Sampler) -> Posterior:
    """Fit the model and return the draws of all chains."""
    with _double_precision(), progress.task("Finding the posterior's mode"):
        density = Density(evidence)
        white, settled = find_mode(density)
    rng = np.random.default_rng([sampler.seed, 0])
    sampled: dict[str, Any] = {}
    if sampler.quick:
        z = rng.standard_normal((sampler.chains * sampler.draws, white.size), dtype=np.float32)
    else:
        z, sampled = _nuts(density, white, rng.normal(size=(sampler.chains, white.size)), sampler)
    points = (unwhiten(evidence, white, row.astype(np.float64))[:3] for row in z)
    areas, common, log_scales = map(np.array, zip(*points, strict=True))
    scales = dict(zip(density.scales, np.exp(log_scales.T), strict=True))
    return Posterior(model.unpack(evidence, areas, common), scales, settled, **sampled)


def _nuts(
    density: Density, white: Whitening, starts: np.ndarray, sampler: Sampler
) -> tuple[np.ndarray, dict[str, Any]]:
    import jax
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    warmup, draws, seed = sampler.warmup, sampler.draws, sampler.seed

    def potential(held: Whitening, z: model.Array) -> model.Array:
        # The mode stays a NumPy array, so that all that follows from it is worked out once.
        *point, log_jacobian = unwhiten(density.evidence, held._replace(areas=white.areas), z)
        return density.energy(*point) - log_jacobian

    # The large matrices are arguments, because XLA compiles large constants slowly.
    begin, advance = hmc(potential_fn_gen=lambda held: partial(potential, held))
    with _double_precision(), progress.task("Compiling the sampler"):
        held = (jax.device_put(white),)

        @jax.jit
        def first(z: model.Array, energy: float, key: model.Array, held: Any) -> Any:
            # The normal's gradient, z, does for warm-up's first half step, and saves a compilation.
            return begin(ParamInfo(z, energy, z), 0, rng_key=key, model_args=held, **_TUNING)

        keys = jax.random.split(jax.random.PRNGKey(seed), len(starts))
        states = [first(z, potential(white, z), k, held) for z, k in zip(starts, keys, strict=True)]
        step = jax.jit(advance).lower(states[0], held).compile()

    z = np.empty((len(starts), draws, white.size), dtype=np.float32)
    diverged, leaps = np.zeros((2, len(starts), draws))
    stopped = Event()

    def run(chain: int) -> None:
        state, sizes = states[chain], _StepSizes(sampler, np.random.default_rng([seed, 2, chain]))
        with _double_precision():
            for i in range(-warmup, draws):
                if stopped.is_set():
                    return
                tuned = state.adapt_state._replace(step_size=sizes.draw())
                state = step(state._replace(adapt_state=tuned), held)
                sizes.learn(float(state.accept_prob))
                if i >= 0:
                    z[chain, i] = state.z
                    diverged[chain, i], leaps[chain, i] = state.diverging, state.num_steps
                tick()

    threads = ThreadPoolExecutor(min(len(starts), os.cpu_count() or 1))
    with progress.task("Sampling", len(starts) * (warmup + draws)) as tick, threads:
        try:
            list(threads.map(run, range(len(starts))))
        finally:
            stopped.set()  # so that Ctrl-C ends the other chains too
    sampled = {"divergences": int(diverged.sum()), "leapfrog_steps": float(leaps.mean())}
    return z.reshape(-1, white.size), sampled


class _StepSizes:
    """The leapfrog step: tuned in warm-up by stochastic approximation, and jittered throughout.

    NumPyro restarts its own tuning near the end of a short warm-up, which leaves some chains
    with too long a step. The jitter frees a chain that has wandered into a narrow place.
    """

    def __init__(self, sampler: Sampler, rng: np.random.Generator) -> None:
        self.warmup, self.target, self.rng = sampler.warmup, sampler.acceptance, rng
        self.tried = [np.log(0.1)]
        self.log_size = self.tried[0]

    def draw(self) -> np.ndarray:
        return np.asarray(np.exp(self.log_size) * self.rng.uniform(0.7, 1.0))

    def learn(self, acceptance: float) -> None:
        if len(self.tried) > self.warmup:
            return
        self.log_size += (acceptance - self.target) / np.sqrt(len(self.tried))
        self.tried.append(self.log_size)
        if len(self.tried) > self.warmup:
            self.log_size = np.mean(self.tried[self.warmup // 2 :])


def _double_precision() -> Any:
    """64-bit JAX in this thread only, so that the caller's own settings stand."""
    import jax
    import jax.experimental

    return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True)
