"""The passes over an epidemic's states, compiled, and in place. Importing this starts Numba.

``shares`` is (cohort, state, risk group, sex, area). The states are the uninfected, the untreated,
and the twins of those on ART. ``risks`` (cohort,) says how many risk groups each cohort is held in.
"""

import numpy as np

from popcube.kernels.jit import compiler

_kernel = compiler(error_model="numpy", fastmath={"contract"})


@_kernel
def _add(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    for area in range(len(total)):
        total[area] += factor * values[area]


@_kernel
def _add_product(total: np.ndarray, factor: float, one: np.ndarray, other: np.ndarray) -> None:
    for area in range(len(total)):
        total[area] += factor * one[area] * other[area]


@_kernel
def progress(
    shares: np.ndarray,
    risks: np.ndarray,
    moves: np.ndarray,
    art_deaths: np.ndarray,
    sickest_treated: bool,
    first: np.ndarray,
    caught: np.ndarray,
    youngest: int,
    dying: np.ndarray,
) -> None:
    """Move each age to the next cohort, through a year of infection and disease.

    ``moves`` (age, to, from) is for the states in use, and ``art_deaths`` is (age, twin, sex).
    Those ``caught`` (age, risk group, sex, area), from the age ``youngest``, enter the untreated
    states as in ``first`` (age, state). Adds the AIDS deaths to ``dying`` (cohort, sex, area).
    """
    states, twin, width = moves.shape[1], first.shape[1], 2 * shares.shape[4]
    rows = shares.reshape((len(shares), shares.shape[1], -1))
    held, spared = np.empty((states, width)), np.empty(width)
    for age in range(len(moves) - 1, -1, -1):
        now, later, dead = rows[age], rows[age + 1], dying[age + 1].reshape(-1)
        used = risks[age] * width
        held[:] = 0
        for state in range(1, states):
            for risk in range(risks[age]):
                _add(held[state], 1.0, now[state, risk * width :])
            if state <= twin:
                _add(dead, 1 - moves[age, :, state].sum(), held[state])
                continue
            for sex in range(2):
                rate = art_deaths[age, state - twin - 1, sex]
                _add(dying[age + 1, sex], rate, held[state, sex * width // 2 :])
                for risk in range(risks[age]):
                    own = shares[age, state, risk, sex]
                    for area in range(len(own)):
                        own[area] *= 1 - rate
        for state in range(states):
            total = later[state, :used]
            total[:] = 0
            for source in range(states):
                if moves[age, state, source] != 0:
                    _add(total, moves[age, state, source], now[source])
            if state <= twin and 0 <= age - youngest < len(caught):
                part = first[age, state - 1] if state else -1.0
                _add(total, part, caught[age - youngest].reshape(-1))
        for state in range(1, twin if sickest_treated else 0):  # the last is the children's
            rate, off, on = 1 - moves[age, :, state].sum(), held[state], held[state + twin]
            for cell in range(width):
                spared[cell] = rate * on[cell] / (on[cell] + off[cell] + 1e-300)
            _add_product(dead, -1.0, spared, off)
            for start in range(0, used, width):
                _add_product(later[state, start : start + width], 1.0, spared, now[state, start:])


@_kernel
def count_for_treatment(
    shares: np.ndarray,
    risks: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
    starting_risk: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """People by (group, state, area), and those of them who would die soon after starting ART.

    ``weights`` (cohort, sex, area) are the people, and ``groups`` (cohort, sex) their group.
    """
    twin = starting_risk.shape[1]
    counts = np.zeros((groups.max() + 1, shares.shape[1], shares.shape[4]))
    at_risk = np.zeros_like(counts)
    for cohort in range(len(shares)):
        for state in range(1, shares.shape[1]):
            for sex in range(2):
                group, people = groups[cohort, sex], weights[cohort, sex]
                for risk in range(risks[cohort]):
                    own = shares[cohort, state, risk, sex]
                    _add_product(counts[group, state], 1.0, own, people)
                    if state <= twin:
                        dead = starting_risk[cohort, state - 1, sex]
                        _add_product(at_risk[group, state], dead, own, people)
    return counts, at_risk


@_kernel
def start_and_stop(
    shares: np.ndarray,
    risks: np.ndarray,
    groups: np.ndarray,
    starting: np.ndarray,
    starting_risk: np.ndarray,
    stopping: np.ndarray,
    after_art: np.ndarray,
    dying: np.ndarray,
) -> None:
    """Put the parts ``starting`` (group, state, area) on ART, and ``stopping`` (group, area) off.

    Those who stop go to the untreated states ``after_art``. Adds to ``dying`` those whom
    ``starting_risk`` (cohort, state, sex) takes.
    """
    twin, any_stop = starting_risk.shape[1], stopping.any()
    for cohort in range(len(shares)):
        for sex in range(2):
            group, dead = groups[cohort, sex], dying[cohort, sex]
            for risk in range(risks[cohort]):
                for state in range(twin):
                    off = shares[cohort, 1 + state, risk, sex]
                    on = shares[cohort, 1 + twin + state, risk, sex]
                    chance, lost = starting[group, state], starting_risk[cohort, state, sex]
                    for area in range(len(off)):
                        started = off[area] * chance[area]
                        off[area] -= started
                        on[area] += started * (1 - lost)
                        dead[area] += started * lost
                for state in range(twin if any_stop else 0):
                    on = shares[cohort, 1 + twin + state, risk, sex]
                    off = shares[cohort, 1 + after_art[state], risk, sex]
                    _add_product(off, 1.0, on, stopping[group])
                    _add_product(on, -1.0, on, stopping[group])


@_kernel
def keep_survivors(shares: np.ndarray, risks: np.ndarray, states: int, dying: np.ndarray) -> float:
    """Make the shares those of the living. Gives the greatest part of a cohort that went astray."""
    gap, total, scale = 0.0, np.empty(shares.shape[4]), np.empty(shares.shape[4])
    for cohort in range(len(shares)):
        for sex in range(2):
            dead = dying[cohort, sex]
            for area in range(len(scale)):
                scale[area], total[area] = 1 / (1 - dead[area]), 0
            for state in range(states):
                for risk in range(risks[cohort]):
                    own = shares[cohort, state, risk, sex]
                    for area in range(len(own)):
                        own[area] *= scale[area]
                        total[area] += own[area]
            for area in range(len(total)):
                gap = max(gap, abs(total[area] - 1))
    return gap


@_kernel
def risk_by_partner_age(
    shares: np.ndarray, acute: np.ndarray, stages: np.ndarray, per_partnership: np.ndarray
) -> np.ndarray:
    """The risk from one partner, by (own risk group, own sex, partner's age, area).

    ``stages`` (state,) is the stage of each state in use, from 1. Of stage 1, up to the share
    ``acute`` (age, risk group, sex, area) are in stage 0. ``per_partnership`` is (own risk group,
    age, stage, risk group, own sex, area or 1).
    """
    groups, areas = len(per_partnership), shares.shape[4]
    found = np.zeros((groups, 2, len(shares), areas))
    infected, everyone = np.empty((per_partnership.shape[2], areas)), np.empty(areas)
    for age in range(len(shares)):
        for risk in range(groups):
            for sex in range(2):
                infected[:], everyone[:] = 0, 1e-300
                _add(everyone, 1.0, shares[age, 0, risk, sex])
                for state in range(1, len(stages)):
                    _add(infected[stages[state]], 1.0, shares[age, state, risk, sex])
                recent, early, later = acute[age, risk, sex], infected[0], infected[1]
                for area in range(areas):
                    early[area] = min(recent[area], later[area])
                    later[area] -= early[area]
                for stage in range(len(infected)):
                    _add(everyone, 1.0, infected[stage])
                for area in range(areas):
                    everyone[area] = 1 / everyone[area]
                for own in range(groups):
                    for stage in range(len(infected)):
                        total = found[own, 1 - sex, age]
                        chance = per_partnership[own, age, stage, risk, 1 - sex]
                        if len(chance) == 1:
                            _add_product(total, chance[0], infected[stage], everyone)
                        else:
                            _add_product(total, 1.0, chance * infected[stage], everyone)
    return found
