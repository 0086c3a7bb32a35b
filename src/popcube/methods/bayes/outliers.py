"""The model's heavy tails: miscounts, booms and surges, which are rare and large.

One jump between censuses has rival explanations, and a gradient sampler cannot cross from one to
another. But an outlier only shifts residuals, so round the mode its likelihood is normal, with
the area's other parameters integrated out. The outliers are drawn from that likelihood by Gibbs
sampling, and each draw of the other parameters is moved by its linear response to them.
"""

from typing import NamedTuple

import numpy as np

from popcube.methods.bayes import model
from popcube.methods.bayes.curvature import Block, Point
from popcube.methods.bayes.density import Density
from popcube.methods.bayes.inputs import ModelInputs

_LAUNCH_RATE = 0.01  # where either of two censuses may be wrong, the newer is likelier right
_PRIOR_AREAS = 20  # a census's rate is learnt from its areas; the usual rate weighs as this many
_NOISE_DEGREES = 4  # of freedom, in the prior of an area's own noisiness
_SURE = 0.9
_SWEEPS = 6
_SEARCH_DRAWS = 200


class _Likelihood(NamedTuple):
    """A block's log likelihood of its outliers u: score · u - u · information · u / 2."""

    members: np.ndarray  # (district, size)
    score: np.ndarray  # (district, size * outlier)
    information: np.ndarray  # (district, size * outlier, size * outlier)
    response: np.ndarray  # (district, size * outlier, size * n): of the areas' parameters


def usual_rates(inputs: ModelInputs) -> np.ndarray:
    """The prior probability of each of an area's outliers."""
    rates, counts = _priors(inputs)[0], len(inputs.censuses.times)
    # With two censuses the prior alone decides, and a close call would drag the median far off.
    rates[counts - 1] = _LAUNCH_RATE if counts > 2 else _LAUNCH_RATE / 2
    return rates


def _priors(inputs: ModelInputs) -> np.ndarray:
    shapes = model.outlier_shapes(inputs).items()
    return np.array([model.OUTLIERS[name] for name, (size,) in shapes for _ in range(size)]).T


class Outliers:
    """The outliers' posterior, given the scales and the parameters that all areas share."""

    def __init__(
        self, density: Density, point: Point, blocks: list[Block], rates: np.ndarray
    ) -> None:
        self.inputs, self.held = density.inputs, density.outliers
        self.counts, self.parameters = len(self.inputs.censuses.times), point.areas.shape[1]
        self.likelihoods = [_likelihood(density, point, block) for block in blocks]
        self.rates = np.tile(rates, (len(self.held), 1))
        # A pooled count is one count, however many areas share it.
        sharing = np.where(self.inputs.censuses.pooled, self.inputs.members[:, None], 1)
        self.rates[:, : self.counts] *= ~self.inputs.trusted[:, None] / sharing
        self.widths = _priors(self.inputs)[1]

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, (draw, area, outlier), which are mostly zero."""
        drawn = np.empty((draws, *self.held.shape))
        for members, score, information, _ in self.likelihoods:
            rates = self.rates[members].reshape(score.shape)
            widths = np.tile(self.widths, members.shape[1])
            found = draw_sparse(score, information, rates, widths, draws, rng)
            drawn[:, members] = found.swapaxes(0, 1).reshape(draws, *members.shape, -1)
        return drawn

    def expected(self) -> tuple[np.ndarray, np.ndarray]:
        """The outliers to fit the scales with, and their rates: a bad census has many miscounts.

        They are the means where an area surely has one. Elsewhere they are zero, or every area
        would shed a part of its ordinary noise, and the scales would be too small.
        """
        drawn = self.draw(_SEARCH_DRAWS, np.random.default_rng(0))
        usual, found = usual_rates(self.inputs), (drawn != 0).mean(0).sum(0)
        learnt = (found + _PRIOR_AREAS * usual) / (len(self.held) + _PRIOR_AREAS)
        sure = drawn.any(-1, keepdims=True).mean(0) > _SURE
        if self.counts == 2:  # two censuses cannot show which of them is the bad one
            learnt = usual * learnt[:2].sum() / usual[:2].sum()
        return sure * drawn.mean(0), np.append(learnt[: self.counts], usual[self.counts :])

    def response(self, outliers: np.ndarray) -> np.ndarray:
        """The change in the areas' parameters, (..., area, n), if the outliers were these."""
        change = (outliers - self.held).reshape(-1, *self.held.shape)
        moved = np.empty((*change.shape[:2], self.parameters))
        for members, score, _, response in self.likelihoods:
            found = change[:, members].reshape(-1, *score.shape).swapaxes(0, 1) @ response
            moved[:, members] = found.swapaxes(0, 1).reshape(len(change), *members.shape, -1)
        return moved.reshape(*outliers.shape[:-1], -1)


def _likelihood(density: Density, point: Point, block: Block) -> _Likelihood:
    members, root, basis = block

    def residuals(outliers: np.ndarray) -> np.ndarray:
        return density.standardised(*point, outliers)[0][members].reshape(basis.shape[:2])

    now, columns = residuals(density.outliers), []
    for areas in members.T:
        for outlier in range(density.outliers.shape[1]):
            raised = density.outliers.copy()
            raised[areas, outlier] += 1
            columns.append(residuals(raised) - now)
    shifts = np.stack(columns, axis=1)
    absorbed = shifts @ basis
    left = shifts - absorbed @ basis.mT
    information = left @ left.mT
    held = density.outliers[members].reshape(len(members), -1, 1)
    score = information @ held - left @ now[..., None]
    noise = _noisiness(now, basis, left)[:, None, None]
    return _Likelihood(members, (score / noise)[..., 0], information / noise, -absorbed @ root.mT)


def _noisiness(residuals: np.ndarray, basis: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Each district's variance over the model's, from the misfit that no outlier could explain.

    Erratic ages, as in small or remote areas, would otherwise pass for evidence of a miscount.
    """
    left = residuals[..., None] - basis @ (basis.mT @ residuals[..., None])
    directions, lengths, _ = np.linalg.svd(shifts.mT, full_matrices=False)
    spanned = lengths > 1  # the prior already rules what an outlier of 1 would hardly move
    squares = (left**2).sum((1, 2)) - (spanned * (directions.mT @ left)[..., 0] ** 2).sum(1)
    degrees = basis.shape[1] - basis.shape[2] - spanned.sum(1)
    return np.maximum((_NOISE_DEGREES + squares) / (_NOISE_DEGREES + degrees), 1)


def draw_sparse(
    score: np.ndarray,
    information: np.ndarray,
    rates: np.ndarray,
    widths: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw effects, (district, draw, effect), that are zero except at about these ``rates``.

    Each draw has a few slots, each empty or holding one normal effect. A slot is emptied and
    filled anew among all the effects, so a draw passes between rival explanations in one move.
    """
    districts, size = score.shape
    slots, rows = 2 + size // 5, np.arange(districts)[:, None]
    precision = (np.diagonal(information, axis1=1, axis2=2) + widths**-2)[:, None]
    with np.errstate(divide="ignore"):  # a rate of zero rules an effect out
        log_odds = np.log(rates[:, None] / slots / widths / np.sqrt(precision))
    chosen = np.zeros((slots, districts, draws), dtype=np.intp)
    values = np.zeros(chosen.shape)
    pull = np.repeat(score[:, None], draws, axis=1)  # the score that the slots leave unexplained
    for slot in list(range(slots)) * _SWEEPS:
        pull += information[rows, chosen[slot]] * values[slot, ..., None]
        logs = log_odds + pull**2 / (2 * precision)
        top = np.maximum(logs.max(-1, keepdims=True), 0)
        running = np.exp(logs - top).cumsum(-1)
        point = rng.random(top.shape) * (running[..., -1:] + np.exp(-top))
        place = (running <= point).sum(-1)  # past the last effect, the slot stays empty
        chosen[slot] = np.minimum(place, size - 1)
        sharp = precision[rows, 0, chosen[slot]]
        mean = pull[rows, np.arange(draws), chosen[slot]] / sharp
        values[slot] = (place < size) * rng.normal(mean, sharp**-0.5)
        pull -= information[rows, chosen[slot]] * values[slot, ..., None]
    effects = np.zeros_like(pull)
    for effect, value in zip(chosen, values, strict=True):
        effects[rows, np.arange(draws), effect] += value
    return effects
