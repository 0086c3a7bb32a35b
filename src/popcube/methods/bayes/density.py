"""The posterior as a sum of squares in flat parameters, compiled by JAX."""

from typing import Any

import numpy as np

from popcube.methods.bayes import model
from popcube.methods.bayes.inputs import ModelInputs
from popcube.methods.bayes.model import Array


class Density:
    """Residuals, the scale that divides each, and their derivatives.

    ``areas`` is (area, n) and ``common`` (m,). A residual's *kind* is 0 where it is already
    standardised, and otherwise one more than its scale's place in ``scales``. The density is
    conditional on ``outliers``, which the search for the mode sets.
    """

    def __init__(self, inputs: ModelInputs) -> None:
        import jax

        self.inputs = inputs
        self.start = model.first_guess(inputs)
        by_area, nationwide = model.residuals(inputs, model.unpack(inputs, *self.start))
        used = {name for name, _ in by_area + nationwide}
        self.scales = [name for name in model.SCALES if name in used]
        kind = {name: place for place, name in enumerate([None, *self.scales])}
        self.area_kinds = np.concatenate([np.full(r[0].size, kind[name]) for name, r in by_area])
        self.common_kinds = np.concatenate([np.full(r.size, kind[name]) for name, r in nationwide])
        every = np.append(np.tile(self.area_kinds, len(inputs.district)), self.common_kinds)
        self.rows = np.bincount(every)[1:]  # residuals under each scale
        medians, self.prior_sd = np.array([model.SCALES[name] for name in self.scales]).T
        self.prior_mean = np.log(medians)
        self.outliers = model.no_outliers(inputs)
        # The outliers are arguments, so that changing them compiles nothing anew.
        self.energy_and_gradient = jax.jit(jax.value_and_grad(self.energy, argnums=(0, 1)))
        self.along = jax.jit(self._along)

    def standardised(
        self, areas: Array, common: Array, log_scales: Array, outliers: Array
    ) -> tuple[Array, Array]:
        """The residuals over their scales: (area, row) and (national row,)."""
        xp = areas.__array_namespace__()
        by_area, nationwide = self._terms(areas, common, log_scales, outliers)
        return (
            xp.concat([r.reshape(len(areas), -1) for r in by_area], axis=1),
            xp.concat([r.reshape(-1) for r in nationwide]),
        )

    def energy(self, areas: Array, common: Array, log_scales: Array, outliers: Array) -> Array:
        """Minus the log posterior, up to a constant."""
        by_area, nationwide = self._terms(areas, common, log_scales, outliers)
        prior = (log_scales - self.prior_mean) / self.prior_sd
        squares = sum((r**2).sum() for r in (*by_area, *nationwide, prior))
        return squares / 2 + (self.rows * log_scales).sum()

    def _terms(
        self, areas: Array, common: Array, log_scales: Array, outliers: Array
    ) -> list[list[Array]]:
        inverse = areas.__array_namespace__().exp(-log_scales)
        groups = model.residuals(self.inputs, model.unpack(self.inputs, areas, common, outliers))
        return [
            [r * inverse[self.scales.index(name)] if name else r for name, r in terms]
            for terms in groups
        ]

    def _along(self, point: Any, direction: Any, *held: Array) -> tuple[Array, Array]:
        """The derivative of the standardised residuals at ``point`` in one direction."""
        import jax

        return jax.jvp(lambda x, g: self.standardised(x, g, *held), point, direction)[1]
