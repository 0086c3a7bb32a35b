"""Factor the Gauss-Newton precision at a point, a block of districts at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from popcube.methods.bayes.density import Density
from popcube.methods.bayes.whitening import Whitening

Derivative = Callable[[np.ndarray, np.ndarray], list[np.ndarray]]


class Point(NamedTuple):
    """A value for every parameter."""

    areas: np.ndarray
    common: np.ndarray
    log_scales: np.ndarray


class Block(NamedTuple):
    """The districts of one size, with the common parameters held still."""

    members: np.ndarray  # (district, size): their areas
    root: np.ndarray  # (district, size * n, size * n): a root of the covariance
    basis: np.ndarray  # (district, size * row, size * n): the residuals' Jacobian times the root


def factor_districts(density: Density, point: Point, turns: int = 0) -> list[Block]:
    """Each district's curvature in its own areas' parameters."""
    groups = list(_districts_by_size(density.inputs.district))
    own = _own_derivatives(_derivative(density, point), groups, point.areas, point.common)
    blocks = []
    for members in groups:
        districts, size = members.shape
        jacobian = own[members, :, :size].reshape(districts, -1, size * point.areas.shape[1])
        kinds = np.tile(density.area_kinds, size)
        blocks.append(Block(members, *_orthonormalise(jacobian, kinds, turns)))
    return blocks


def expand(density: Density, point: Point, blocks: list[Block], turns: int = 0) -> Whitening:
    """The whitening that is exact for residuals that are linear round this point."""
    (areas, common, log_scales), along = point, _derivative(density, point)
    count, units = len(density.scales) + 1, np.eye(len(common))
    by_area, nationwide = density.standardised(*point, density.outliers)
    border = np.stack([along(np.zeros_like(areas), unit)[0] for unit in units], axis=-1)

    response = np.empty((*areas.shape, len(common)))
    for members, root, basis in blocks:
        districts, size = members.shape
        # The areas answer a change in the common parameters as far as they can.
        pushed = border[members].reshape(districts, -1, len(common))
        absorbed = basis.mT @ pushed
        response[members] = -(root @ absorbed).reshape(districts, size, -1, len(common))
        border[members] = (pushed - basis @ absorbed).reshape(districts, size, -1, len(common))

    national = np.stack([along(response[..., j], unit)[1] for j, unit in enumerate(units)], axis=-1)
    every = np.append(np.tile(density.area_kinds, len(areas)), density.common_kinds)
    common_root, shared = _orthonormalise(np.vstack([*border, national]), every, turns)
    shares = [_shares(shared, np.append(by_area, nationwide), every, count)]
    overlap = _overlap(shared, shared, every, count)
    for members, _, basis in blocks:
        kinds, rows = np.tile(density.area_kinds, members.shape[1]), basis.shape[:2]
        shares.append(_shares(basis, by_area[members].reshape(rows), kinds, count))
        crossing = (border[members] @ common_root).reshape(*rows, -1)
        overlap += _overlap(basis, basis, kinds, count)
        overlap += 2 * _overlap(basis, crossing, kinds, count)
    precision, pull = map(np.concatenate, zip(*shares, strict=True))

    information = 2 * (np.diag(density.rows - 2 * precision.sum(0)[1:]) + overlap[1:, 1:])
    covariance = np.linalg.inv(information + np.diag(density.prior_sd**-2))
    return Whitening(
        areas=areas,
        common=common,
        log_scales=log_scales,
        scale_root=np.linalg.cholesky(covariance),
        common_root=common_root,
        response=(response.reshape(-1, len(common)) @ common_root).astype(np.float32),
        roots=tuple(block.root.astype(np.float32) for block in blocks),
        order=np.argsort(np.concatenate([block.members.ravel() for block in blocks])),
        precision=precision,
        pull=pull,
    )


def _derivative(density: Density, point: Point) -> Derivative:
    def along(by_area: np.ndarray, shared: np.ndarray) -> list[np.ndarray]:
        found = density.along(point[:2], (by_area, shared), point.log_scales, density.outliers)
        return list(map(np.asarray, found))

    return along


def _districts_by_size(district: np.ndarray) -> Iterator[np.ndarray]:
    """For each size of district, the areas of those that have it: (district, size)."""
    order = np.argsort(district, kind="stable")
    sizes = np.bincount(district)[district[order]]
    for size in np.unique(sizes):
        yield order[sizes == size].reshape(-1, size)


def _own_derivatives(
    along: Derivative, groups: list[np.ndarray], areas: np.ndarray, common: np.ndarray
) -> np.ndarray:
    """Each area's residuals by the parameters of its district's members: (area, row, member, n).

    Districts share no residual, so one derivative serves the same parameter of all of them.
    """
    place = np.empty(len(areas), dtype=np.intp)
    for members in groups:
        place[members] = np.arange(members.shape[1])
    columns = np.array(
        [
            [
                along(np.outer(place == member, unit), 0 * common)[0]
                for unit in np.eye(areas.shape[1])
            ]
            for member in range(place.max() + 1)
        ]
    )
    return columns.transpose(2, 3, 0, 1)


def _orthonormalise(
    jacobian: np.ndarray, kinds: np.ndarray, turns: int
) -> tuple[np.ndarray, np.ndarray]:
    """A root of the covariance, and ``jacobian`` times it, which has orthonormal columns.

    With ``turns``, the root is rotated until each column is ruled by few kinds of residual, so
    that a change of scale stretches directions more than it mixes them.
    """
    root = np.linalg.inv(np.linalg.cholesky(jacobian.mT @ jacobian)).mT
    basis = jacobian @ root
    if not turns:
        return root, basis
    # The start sets apart the counts and mortality, whose directions hardly mix with any other.
    weights = np.where(kinds == 0, -1, 1 / np.maximum(kinds, 1))
    _, turn = np.linalg.eigh(basis.mT @ (weights[:, None] * basis))
    for _ in range(turns):  # the varimax iteration, on the kinds' shares of each column
        turned = basis @ turn
        shares = np.eye(kinds.max() + 1)[kinds].T @ turned**2
        left, _, right = np.linalg.svd(basis.mT @ (turned * shares[..., kinds, :]))
        turn = left @ right
    return root @ turn, basis @ turn


def _shares(
    basis: np.ndarray, residuals: np.ndarray, kinds: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each kind's part in every direction's precision and gradient: (direction, kind) twice."""
    member = np.eye(count)[kinds]
    precision, pull = basis.mT**2 @ member, basis.mT @ (residuals[..., None] * member)
    return precision.reshape(-1, count), pull.reshape(-1, count)


def _overlap(left: np.ndarray, right: np.ndarray, kinds: np.ndarray, count: int) -> np.ndarray:
    """The inner products of the kinds' precisions between two sets of directions."""
    rows = [kinds == kind for kind in range(count)]
    parts = np.array([(left[..., row, :].mT @ right[..., row, :]).ravel() for row in rows])
    return parts @ parts.T
