"""Chains of NumPyro's No-U-Turn sampler, which run side by side and can be lengthened."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from popcube import progress
from popcube.methods.bayes import model
from popcube.methods.bayes.density import Density
from popcube.methods.bayes.whitening import Whitening, unwhiten

# The coordinates are white already; a mass matrix from a short warm-up would only add noise.
_TUNING = {"adapt_step_size": False, "adapt_mass_matrix": False, "max_tree_depth": 8}
_SHORTENING = 0.75  # of the leapfrog step, each time that a chain is doubled


@dataclass(frozen=True)
class Sampler:
    """How to draw. ``warmup`` and ``draws`` are for each chain."""

    quick: bool
    chains: int
    warmup: int
    draws: int
    acceptance: float
    seed: int


def start_chains(
    density: Density, white: Whitening, starts: np.ndarray, sampler: Sampler
) -> list["Chain"]:
    import jax
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    def potential(held: Whitening, z: model.Array) -> model.Array:
        # The mode stays a NumPy array, so that all that follows from it is worked out once.
        mapped = unwhiten(density.inputs, held._replace(areas=white.areas), z)
        areas, common, log_scales, log_jacobian = mapped
        return density.energy(areas, common, log_scales, density.outliers) - log_jacobian

    # The large matrices are arguments, because XLA compiles large constants slowly.
    begin, advance = hmc(potential_fn_gen=lambda held: partial(potential, held))
    with double_precision(), progress.task("Compiling the sampler"):
        held = (jax.device_put(white),)

        @jax.jit
        def first(z: model.Array, energy: float, key: model.Array, held: Any) -> Any:
            # The normal's gradient, z, does for warm-up's first half step, and saves a compilation.
            return begin(ParamInfo(z, energy, z), 0, rng_key=key, model_args=held, **_TUNING)

        keys = jax.random.split(jax.random.PRNGKey(sampler.seed), len(starts))
        states = [first(z, potential(white, z), k, held) for z, k in zip(starts, keys, strict=True)]
        step = jax.jit(advance).lower(states[0], held).compile()

    rngs = [np.random.default_rng([sampler.seed, 2, chain]) for chain in range(len(states))]
    return [
        Chain(lambda state: step(state, held), state, _StepSizes(sampler, rng))
        for state, rng in zip(states, rngs, strict=True)
    ]


def run_chains(
    chains: list["Chain"], times: int, label: str, move: Callable[["Chain"], None]
) -> None:
    stopped = Event()

    def run(chain: Chain) -> None:
        with double_precision():
            for _ in range(times):
                if stopped.is_set():
                    return
                move(chain)
                tick()

    threads = ThreadPoolExecutor(min(len(chains), os.cpu_count() or 1))
    with progress.task(label, len(chains) * times) as tick, threads:
        try:
            list(threads.map(run, chains))
        finally:
            stopped.set()  # so that Ctrl-C ends the other chains too


class Chain:
    """One chain's state, and its draws at even intervals."""

    def __init__(self, step: Callable[[Any], Any], state: Any, sizes: "_StepSizes") -> None:
        self.step, self.state, self.sizes = step, state, sizes
        self.kept: list[np.ndarray] = []
        self.moves: list[tuple[bool, int]] = []  # whether each diverged, and its leapfrog steps
        self.thinning = 1

    def tune(self) -> None:
        self._advance()
        self.sizes.learn(float(self.state.accept_prob))

    def draw(self) -> None:
        self._advance()
        self.moves.append((bool(self.state.diverging), int(self.state.num_steps)))
        if len(self.moves) % self.thinning == 0:
            self.kept.append(np.asarray(self.state.z).astype(np.float32))

    def double(self) -> None:
        """Make room for as many moves again. No stretch is dropped: hard ones are in the tails."""
        self.kept, self.thinning = self.kept[1::2], 2 * self.thinning
        self.sizes.log_size += np.log(_SHORTENING)

    def _advance(self) -> None:
        tuned = self.state.adapt_state._replace(step_size=self.sizes.draw())
        self.state = self.step(self.state._replace(adapt_state=tuned))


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
        self.log_size += (acceptance - self.target) / np.sqrt(len(self.tried))
        self.tried.append(self.log_size)
        if len(self.tried) > self.warmup:
            self.log_size = np.mean(self.tried[self.warmup // 2 :])


def double_precision() -> Any:
    """64-bit JAX in this thread only, so that the caller's own settings stand."""
    import jax
    import jax.experimental

    return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True)
