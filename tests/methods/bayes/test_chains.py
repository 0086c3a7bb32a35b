from collections import namedtuple

import numpy as np

from popcube.methods.bayes.chains import Chain, Sampler, _StepSizes

Tuning = namedtuple("Tuning", "step_size")
State = namedtuple("State", "z adapt_state accept_prob diverging num_steps")


def test_a_doubled_chain_keeps_evenly_spaced_draws_from_its_whole_length():
    sampler = Sampler(quick=False, chains=2, warmup=10, draws=5, acceptance=0.85, seed=0)
    start = State(0, Tuning(0.1), 0.85, False, 1)
    sizes = _StepSizes(sampler, np.random.default_rng(0))
    chain = Chain(lambda state: state._replace(z=state.z + 1), start, sizes)
    kept = []
    for moves in (5, 5, 10):
        for _ in range(moves):
            chain.draw()
        kept.append([int(z) for z in chain.kept])
        chain.double()
    assert kept == [[1, 2, 3, 4, 5], [2, 4, 6, 8, 10], [4, 8, 12, 16, 20]]
