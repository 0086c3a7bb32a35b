"""Fit the force of the epidemic to prevalence: a scale for each place, and one trend for all.

    force(area, time) = exp(scale[place] + trend(time))

The trend is linear between knots and level outside them. It is fitted only where some place has
figures for several years, with a penalty on its changes.
"""

import hashlib
import pickle
from dataclasses import replace

import numpy as np

from popcube import progress
from popcube.kernels.groups import divide, sum_by
from popcube.kernels.interpolation import interpolate, linear_weights
from popcube.methods.hiv.epidemic import Epidemic
from popcube.methods.hiv.fit import NONE, Fit
from popcube.methods.hiv.prevalence import Targets
from popcube.methods.hiv.setting import Setting
from popcube.methods.hiv.states import of_rows

_KNOT_SPACING = 6
_LOCAL_ERROR, _NATIONAL_ERROR, _TREND_CHANGE = 0.01, 0.03, 0.3  # each as a log ratio
_LOOSE_PRIOR = 30.0  # keeps a scale finite where its target is out of reach
_NUDGE, _SHORT_STEP, _LONGEST_STEP, _LEAST_GAIN = 0.01, 0.2, 0.7, 0.3
_ROUNDS = 40
_SCALES = np.arange(-7, 2.1, 0.5)  # tried at the start, as logarithms
_latest: dict[bytes, Fit] = {}  # scenarios of one run share a calibration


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
        dates = (~np.isnan(np.column_stack([targets.local, targets.national]))).sum(0).max()
        spans = dates > 1 and last - first > 0.9
        count = int(np.ceil((last - first) / _KNOT_SPACING)) + 1 if spans else 0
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
        counts = self._adults(self.setting, self.force(unknowns))
        return sum_by(counts.T, self.targets.place, self.places).T

    def _adults(self, setting: Setting, force: np.ndarray) -> np.ndarray:
        model, epidemic = setting.model, Epidemic(setting, force)
        counts = list(epidemic.run_history())
        for step in model.run(setting.schedule[: self.steps], epidemic):
            counts.append(epidemic.count_adults(step.people))
        return np.einsum("kt,tna->nka", self.at_targets, counts)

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
        infected = counts[0] + NONE * counts[1]
        local = divide(change, infected) * ~np.isnan(self.targets.local) / _LOCAL_ERROR
        national = divide(change, infected.sum(1, keepdims=True)) / _NATIONAL_ERROR
        return np.array([local, national * ~np.isnan(self.targets.national)[:, None]])

    def knot_shares(self, unknowns: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Each knot's part in the slopes, as (target time, knot).

        Raising all knots is the same as raising all scales. The parts differ little between areas,
        so they are found in one run of copies of the most infected, each with one knot nudged.
        """
        if not len(self.knots):
            return np.zeros((len(self.targets.times), 0))
        place = counts[0].sum(0).argmax()
        sizes = self.setting.model.people.sum((1, 2))
        area = (sizes * (self.targets.place == place)).argmax()
        nudges = np.exp(_NUDGE * np.pad(self.basis, ((0, 0), (1, 0))))
        copies = _copies(self.setting, np.full(len(self.knots) + 1, area))
        prevalence = divide(*self._adults(copies, self.force(unknowns)[:, [area]] * nudges))
        changes = np.abs(prevalence[:, 1:] - prevalence[:, :1])
        return divide(changes, changes.sum(1, keepdims=True))

    def newton_step(self, misses: np.ndarray, slopes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        from scipy import sparse
        from scipy.sparse.linalg import lsmr

        local, national = slopes
        by_scale = sparse.vstack([*map(sparse.diags_array, local), sparse.csr_array(national)])
        shares = np.concatenate([shares.repeat(self.places, axis=0), shares])
        by_knot = np.append(local.ravel(), national.sum(1))[:, None] * shares
        changes = np.pad(np.diff(np.eye(len(self.knots)), axis=0), ((0, 0), (self.places, 0)))
        jacobian = sparse.vstack(
            [
                sparse.hstack([by_scale, sparse.csr_array(by_knot)]),
                sparse.csr_array(changes / _TREND_CHANGE),
                sparse.eye_array(self.places + len(self.knots)) / _LOOSE_PRIOR,
            ]
        )
        return lsmr(jacobian.tocsr(), -misses, atol=1e-12, btol=1e-12, maxiter=5000)[0]

    def first_guess(self) -> np.ndarray:
        """Newton's method needs a fair start: it sees no slope in an epidemic that has burnt out.

        The largest area is given the national series, and its trend is kept. Each place then takes
        the least scale at which that area would have the place's prevalence.
        """
        area, targets = self.setting.model.people.sum((1, 2)).argmax(), self.targets
        trend = np.zeros(len(self.knots))
        if self.setting.model.areas > 1 and len(trend):
            nation = Targets(
                np.zeros(1, np.intp), targets.times, np.nan * targets.local[:, :1], targets.national
            )
            alone = _Problem(_copies(self.setting, np.array([area])), nation)
            trend = alone.descend()[0][1:] if len(alone.knots) else trend
        copies = _copies(self.setting, np.full(len(_SCALES), area))
        force = np.exp((self.basis @ trend)[:, None] + _SCALES)
        reached = np.log(divide(*self._adults(copies, force)) + NONE)  # (target time, scale)
        figures = targets.national[:, None] if np.isnan(targets.local).all() else targets.local
        gaps = np.nansum(reached[:, None] - np.log(figures + NONE)[..., None], axis=0)
        scales = [np.interp(0, gap, _SCALES) for gap in np.maximum.accumulate(gaps, axis=1)]
        level = np.mean(scales) if len(trend) else 0  # the loose prior would move it to the trend
        return np.append(np.subtract(scales, level), trend + level)

    def rescaled(
        self, unknowns: np.ndarray, slopes: np.ndarray, factor: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns and their counts, with each scale corrected for its place's own misses.

        A change of trend does not move all places alike, and must not be judged by that.
        """
        counts = self.simulate(unknowns)
        misses = self.misses(counts, unknowns, factor)[: slopes.size].reshape(slopes.shape)
        if np.abs(misses).max() < 1:
            return unknowns, counts
        change = -divide((slopes * misses).sum(0), np.square(slopes).sum(0))
        unknowns = unknowns + np.pad(change.clip(-_SHORT_STEP, _SHORT_STEP), (0, len(self.knots)))
        return unknowns, self.simulate(unknowns)

    def descend(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The unknowns, with the counts and the factor that they give."""
        unknowns, stale = self.first_guess(), False
        counts = self.simulate(unknowns)
        for _ in range(_ROUNDS):
            factor = self.factor(counts[1])
            misses = self.misses(counts, unknowns, factor)
            if not stale:
                slopes = self.scale_slopes(unknowns, counts)
                shares = self.knot_shares(unknowns, counts)
            step = self.newton_step(misses, slopes, shares)
            # Cutting each unknown's step is quickest; only shortening the whole is sure to help.
            shortened = step / max(1, np.abs(step).max() / _LONGEST_STEP)
            for change in (step.clip(-_LONGEST_STEP, _LONGEST_STEP), shortened / 3, shortened / 20):
                trial, tried = self.rescaled(unknowns + change, slopes[0], factor)
                gain = misses @ misses - np.square(self.misses(tried, trial, factor)).sum()
                if gain > 0:
                    unknowns, counts = trial, tried
                    break
            if gain < _LEAST_GAIN and not (stale and gain <= 0):
                break
            stale = not stale and np.abs(step).max() < _SHORT_STEP  # the slopes serve once more
        return unknowns, counts, factor

    def solve(self) -> Fit:
        with progress.task("Calibrating to prevalence"):
            unknowns, counts, factor = self.descend()
        national = divide(*counts.sum(2))
        return Fit(self.force(unknowns), factor, divide(counts[0], counts[1], np.nan), national)


def _copies(setting: Setting, rows: np.ndarray) -> Setting:
    """The setting of some areas, without migration."""
    model = replace(setting.model, migration=()).of_areas(rows)
    schedule = [
        rates._replace(
            survival=of_rows(rates.survival, rows), fertility=of_rows(rates.fertility, rows)
        )
        for rates in setting.schedule
    ]
    coverage = {name: of_rows(shares.T, rows).T for name, shares in setting.coverage.items()}
    groups = None if setting.mortality_groups is None else np.arange(len(rows))
    return replace(
        setting, model=model, schedule=schedule, coverage=coverage, mortality_groups=groups
    )


def _log_ratio(modelled: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.log((modelled + NONE) / (target + NONE)))
