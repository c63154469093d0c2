"""The noise numbers of a graph file's edges, to whiteners and back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.io.graphs.rows import MAX_NOISE, Rows

# Takes a whitener over x y z roll pitch yaw to one over x y z qx qy qz: q is half the angle.
PER_QUATERNION = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])
# A pivot below this share of its diagonal entry is rounding error.
_LEAST_PIVOT = 1e-13
# A repair raises eigenvalues to this share of the largest, and at least to its square.
_REPAIR_FLOOR = 1e-9


class Meaning(Enum):
    INFORMATION = "information"
    SQUARE_ROOT = "square-root information"
    COVARIANCE = "covariances"


class Order(Enum):
    ROWS = "upper triangle by rows"
    TORO = "in the order xx xy yy tt xt yt"
    ROTATION_FIRST = "upper triangle by rows, rotation first"

    def places(self, size: int) -> tuple[Ints, Ints]:
        """The row and the column of each number."""
        if self is Order.TORO:
            return np.array([0, 0, 1, 2, 0, 1]), np.array([0, 1, 1, 2, 2, 2])
        i, j = np.triu_indices(size)
        return ((i + 3) % 6, (j + 3) % 6) if self is Order.ROTATION_FIRST else (i, j)


@dataclass(frozen=True)
class Layout:
    meaning: Meaning
    order: Order = Order.ROWS
    is_per_radian: bool = False  # of rotations in space, where g2o weighs a quaternion's parts

    def __str__(self) -> str:
        return f"{self.meaning.value}, {self.order.value}"

    def matrices(self, numbers: Floats) -> Floats:
        """Symmetric ones: a square root is squared."""
        size = math.isqrt(2 * numbers.shape[1])
        i, j = self.order.places(size)
        matrices = np.zeros((len(numbers), size, size))
        matrices[:, i, j] = numbers
        if self.meaning is Meaning.SQUARE_ROOT:
            return matrices.swapaxes(1, 2) @ matrices
        matrices[:, j, i] = numbers
        return matrices


def _cholesky(matrices: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Upper factors, and which are sound. numpy's own fails the whole stack for one matrix."""
    upper, sound = np.triu(matrices), np.ones(len(matrices), bool)
    with np.errstate(all="ignore"):
        for k in range(matrices.shape[1]):
            row = upper[:, k, k:]
            row -= np.einsum("ni,nij->nj", upper[:, :k, k], upper[:, :k, k:])
            sound &= row[:, 0] > np.maximum(_LEAST_PIVOT * matrices[:, k, k], 1 / MAX_NOISE)
            row /= np.sqrt(row[:, :1])
    return upper, sound


def is_positive_definite(matrices: Floats) -> NDArray[np.bool_]:
    return _cholesky(matrices)[1]


def _repaired(information: Floats) -> Floats:
    """The nearest matrices whose every direction has a little weight."""
    strengths, axes = np.linalg.eigh(information)
    floor = _REPAIR_FLOOR * np.maximum(strengths[:, -1:], _REPAIR_FLOOR)
    return np.asarray(axes * np.maximum(strengths, floor)[:, None] @ axes.swapaxes(1, 2))


def whiteners(rows: Rows, layout: Layout) -> tuple[Floats, Ints]:
    """The whiteners, and the lines whose information had to be repaired."""
    matrices = layout.matrices(rows.noise)
    upper, sound = _cholesky(matrices)
    if layout.meaning is Meaning.COVARIANCE:
        # A variance of zero has no nearest weight.
        rows.refuse(~sound, "read as a covariance (see --convention), it is not positive definite")
        upper = np.linalg.inv(upper).swapaxes(1, 2)
    elif not sound.all():
        upper[~sound] = _cholesky(_repaired(matrices[~sound]))[0]
    weights = np.einsum("nij,nij->nj", upper, upper)
    rows.refuse(~(weights <= MAX_NOISE), f"its information is over {MAX_NOISE:g}")
    return upper, rows.lines[~sound]


def information_numbers(whiteners: Floats, order: Order) -> Floats:
    i, j = order.places(whiteners.shape[-1])
    return (whiteners.swapaxes(1, 2) @ whiteners)[:, i, j]
