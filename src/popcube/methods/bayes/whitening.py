"""Coordinates in which the posterior is close to a standard normal.

Given the scales, districts are tied only through the few common parameters. So the Gauss-Newton
precision is a block for each district with a thin border, and is cheap to factor. Each direction
also follows the scales: it widens with them where the prior rules it, and stays put where the
censuses do. That removes the funnels of a hierarchical model. The map is exact and one to one, so
a poor approximation slows the sampler but does not bias it.
"""

from typing import NamedTuple

import numpy as np

from popcube.methods.bayes.inputs import ModelInputs
from popcube.methods.bayes.model import Array
from popcube.methods.bayes.ridges import follow_ridges


class Whitening(NamedTuple):
    """The map from whitened coordinates: the scales', then the common ones, then the blocks'."""

    areas: Array  # the mode, (area, n)
    common: Array  # the mode, (m,)
    log_scales: Array  # the mode
    scale_root: Array  # (scale, scale)
    common_root: Array  # (m, m)
    response: Array  # (area * n, m): how the areas follow each common direction
    roots: tuple[Array, ...]  # for each size of district: (district, size * n, size * n)
    order: Array  # (area,): each area's row when the blocks are laid end to end
    precision: Array  # (direction, kind): each kind of residual's share in a direction's precision
    pull: Array  # (direction, kind): its gradient along that direction

    @property
    def size(self) -> int:
        return len(self.log_scales) + len(self.precision)


def displace(white: Whitening, steps: Array) -> tuple[Array, Array]:
    """The change in the area and common parameters for a step in every direction."""
    xp = steps.__array_namespace__()
    # The matrices are kept in single precision, as reading them is the sampler's main cost.
    short = steps.astype(white.response.dtype)
    start = shared = len(white.common)
    blocks = []
    for root in white.roots:
        end = start + root.shape[0] * root.shape[1]
        block = xp.einsum("dij,dj->di", root, short[start:end].reshape(root.shape[:2]))
        blocks.append(block.reshape(-1, white.areas.shape[1]))
        start = end
    followed = (white.response @ short[:shared]).reshape(white.areas.shape)
    return xp.concat(blocks)[white.order] + followed, white.common_root @ steps[:shared]


def slope(white: Whitening, areas: np.ndarray, common: np.ndarray) -> np.ndarray:
    """The transpose of ``displace``: a gradient in the parameters as one in the directions."""
    parts = [common @ white.common_root + areas.ravel() @ white.response]
    laid, start = areas[np.argsort(white.order)].ravel(), 0
    for root in white.roots:
        end = start + root.shape[0] * root.shape[1]
        parts.append(np.einsum("dij,di->dj", root, laid[start:end].reshape(root.shape[:2])).ravel())
        start = end
    return np.concatenate(parts)


def unwhiten(inputs: ModelInputs, white: Whitening, z: Array) -> tuple[Array, Array, Array, Array]:
    """The area parameters, common parameters and log scales at ``z``, and the log Jacobian."""
    xp = z.__array_namespace__()
    scales = len(white.log_scales)
    moved = white.scale_root @ z[:scales]
    gained = xp.concat([xp.zeros(1), xp.expm1(-2 * moved)])  # in the weight of each kind
    precision = 1 + white.precision @ gained
    steps = z[scales:] / xp.sqrt(precision) - white.pull @ gained / precision
    areas, common = displace(white, steps)
    areas, bent = follow_ridges(inputs, white.areas, areas.astype(z.dtype))
    log_jacobian = bent - xp.log(precision).sum() / 2
    return areas, white.common + common, white.log_scales + moved, log_jacobian
