"""Fit the force of the epidemic to prevalence: a scale for each place, and one trend for all.

    force(area, time) = exp(scale[place] + trend(time))

The trend is linear between knots and level outside them. It is fitted only where the figures span
several years, with a penalty on its changes.
"""

import hashlib
import pickle
from dataclasses import dataclass
from itertools import chain

import numpy as np

from popcube import progress
from popcube.kernels.groups import divide, sum_by
from popcube.kernels.interpolation import interpolate, linear_weights
from popcube.methods.hiv.epidemic import Epidemic, Setting
from popcube.methods.hiv.evidence import Targets

_KNOT_SPACING = 6
_LOCAL_ERROR, _NATIONAL_ERROR, _TREND_CHANGE = 0.01, 0.03, 0.3  # each as a log ratio
_LOOSE_PRIOR = 30.0  # keeps a scale finite where its target is out of reach
_FLOOR = 1e-5  # prevalence that counts as none
_NUDGE, _LONGEST_STEP, _LEAST_GAIN = 0.01, 0.7, 0.3
_ROUNDS, _ROUNDS_PER_SHARES = 30, 4
_latest: dict[bytes, "Fit"] = {}  # scenarios of one run share a calibration


@dataclass(frozen=True)
class Fit:
    """A calibrated force, and how near it comes. Prevalence is laid out as in Targets."""

    force: np.ndarray  # (step, area)
    factor: float  # by which local figures were multiplied to agree with the national ones
    local: np.ndarray
    national: np.ndarray


def calibrate(setting: Setting, targets: Targets) -> Fit:
    """The force that best gives ``targets``, by damped Gauss-Newton steps."""
    key = hashlib.sha256(pickle.dumps((setting, targets))).digest()
    if (fit := _latest.get(key)) is None:
        fit = _Problem(setting, targets).solve()
        _latest.clear()
        _latest[key] = fit
    return fit


class _Problem:
    """The unknowns are the places' scales, followed by the trend at its knots."""

    def __init__(self, setting: Setting, targets: Targets) -> None:
        self.setting, self.targets = setting, targets
        self.places = targets.local.shape[1]
        first, last = targets.times[0], targets.times[-1]
        # Prevalence answers to the infections of earlier years, so the knots lie before it.
        count = int(np.ceil((last - first) / _KNOT_SPACING)) + 1 if last - first > 0.9 else 0
        self.knots = np.linspace(first - 4, last - 4, count)
        middles = setting.times[1:] - 0.5
        self.basis = linear_weights(self.knots, middles) if count else np.zeros((len(middles), 0))
        self.steps = setting.model.steps_to(last)
        self.at_targets = linear_weights(
            setting.times[: setting.history + self.steps + 1], targets.times
        )
        given = ~np.isnan(targets.local)
        self.free_of_hiv = given.any(0) & ~(targets.local > 0).any(0)
        self.free_of_hiv |= not (given.any() or (targets.national > 0).any())

    def force(self, unknowns: np.ndarray) -> np.ndarray:
        scale = np.where(self.free_of_hiv, 0, np.exp(unknowns[: self.places]))
        return np.exp(self.basis @ unknowns[self.places :])[:, None] * scale[self.targets.place]

    def simulate(self, unknowns: np.ndarray) -> np.ndarray:
        """Infected and all adults, as (2, target time, place)."""
        model, epidemic = self.setting.model, Epidemic(self.setting, self.force(unknowns))
        people = chain(
            [model.people],
            (model.people for _ in epidemic.run_history()),
            (step.people for step in model.run(self.setting.schedule[: self.steps], epidemic)),
        )
        counts = np.array([epidemic.count_adults(present) for present in people])
        by_place = sum_by(counts.T, self.targets.place, self.places).T
        return np.einsum("kt,tnp->nkp", self.at_targets, by_place)

    def factor(self, adults: np.ndarray) -> float:
        """National prevalence over the mean of the local figures, at their middle date."""
        times, local, national = self.targets.times, self.targets.local, self.targets.national
        if np.isnan(local).all() or np.isnan(national).all():
            return 1.0
        dates = np.flatnonzero(~np.isnan(local).all(1))
        date = dates[len(dates) // 2]
        span = times[~np.isnan(national)]
        if not span[0] - 1 <= times[date] <= span[-1] + 1:
            return 1.0
        mean = np.average(interpolate(times, local, times[[date]])[0], weights=adults[date])
        return divide(interpolate(times, national, times[[date]]), np.asarray(mean), 1.0).item()

    def misses(self, counts: np.ndarray, unknowns: np.ndarray, factor: float) -> np.ndarray:
        infected, adults = counts
        local = _log_ratio(divide(infected, adults), factor * self.targets.local)
        national = _log_ratio(divide(infected.sum(1), adults.sum(1)), self.targets.national)
        return np.concatenate(
            [
                (local * (adults > 0)).ravel() / _LOCAL_ERROR,
                national / _NATIONAL_ERROR,
                np.diff(unknowns[self.places :]) / _TREND_CHANGE,
                unknowns / _LOOSE_PRIOR,
            ]
        )

    def scale_slopes(self, unknowns: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Slopes of the local and the national misses in each scale, as (2, target time, place).

        Places hardly affect each other, so one run with all scales nudged gives them all.
        """
        nudged = self.simulate(unknowns + _NUDGE * (np.arange(len(unknowns)) < self.places))
        change = (nudged[0] * divide(counts[1], nudged[1]) - counts[0]) / _NUDGE
        infected = counts[0] + _FLOOR * counts[1]
        local = divide(change, infected) * ~np.isnan(self.targets.local) / _LOCAL_ERROR
        national = divide(change, infected.sum(1, keepdims=True)) / _NATIONAL_ERROR
        return np.array([local, national * ~np.isnan(self.targets.national)[:, None]])

    def knot_shares(self, unknowns: np.ndarray, counts: np.ndarray, factor: float) -> np.ndarray:
        """Each knot's part in each slope. Raising all knots is the same as raising all scales."""
        rows = self.targets.local.size + len(self.targets.times)
        before = self.misses(counts, unknowns, factor)[:rows]
        changes = np.zeros((rows, len(self.knots)))
        for knot, nudge in enumerate(_NUDGE * np.eye(len(self.knots))):
            nudged = unknowns + np.pad(nudge, (self.places, 0))
            changes[:, knot] = self.misses(self.simulate(nudged), nudged, factor)[:rows] - before
        return divide(np.abs(changes), np.abs(changes).sum(1, keepdims=True))

    def newton_step(self, misses: np.ndarray, slopes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        from scipy import sparse
        from scipy.sparse.linalg import lsmr

        local, national = slopes
        by_scale = sparse.vstack([*map(sparse.diags_array, local), sparse.csr_array(national)])
        by_knot = np.append(local.ravel(), national.sum(1))[:, None] * shares
        changes = np.pad(np.diff(np.eye(len(self.knots)), axis=0), ((0, 0), (self.places, 0)))
        jacobian = sparse.vstack(
            [
                sparse.hstack([by_scale, sparse.csr_array(by_knot)]),
                sparse.csr_array(changes / _TREND_CHANGE),
                sparse.eye_array(self.places + len(self.knots)) / _LOOSE_PRIOR,
            ]
        )
        step = lsmr(jacobian.tocsr(), -misses, atol=1e-12, btol=1e-12, maxiter=5000)[0]
        return step.clip(-_LONGEST_STEP, _LONGEST_STEP)

    def solve(self) -> Fit:
        unknowns = np.zeros(self.places + len(self.knots))
        counts = self.simulate(unknowns)
        with progress.task("Calibrating to prevalence"):
            for number in range(_ROUNDS):
                factor = self.factor(counts[1])
                misses = self.misses(counts, unknowns, factor)
                if number % _ROUNDS_PER_SHARES == 0:
                    shares = self.knot_shares(unknowns, counts, factor)
                step = self.newton_step(misses, self.scale_slopes(unknowns, counts), shares)
                for trial in (unknowns + step / 2**halvings for halvings in range(4)):
                    tried = self.simulate(trial)
                    gain = misses @ misses - np.square(self.misses(tried, trial, factor)).sum()
                    if gain > 0:
                        unknowns, counts = trial, tried
                        break
                if gain < _LEAST_GAIN:
                    break
        national = divide(*counts.sum(2))
        return Fit(self.force(unknowns), factor, divide(counts[0], counts[1], np.nan), national)


def _log_ratio(modelled: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.log((modelled + _FLOOR) / (target + _FLOOR)))
