"""Carries what the neighbours have said about a few trees over to the whole map."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.fleet.network.fusion import rigid_modes, scalar_columns, turn_of_places
from loopy_sam_ros.fleet.network.snapshot import Solved
from loopy_sam_ros.geometry import se2

# Each direction in which the covariance shrinks costs a solve. Leaving out the smallest is safe.
MOST_DIRECTIONS = 24


def _levers(places: Floats, centre: Floats) -> Floats:
    """How each x, y and heading follows a shift and a turn about a centre."""
    levers = np.tile(np.eye(3), (len(places), 1, 1))
    levers[:, :2] = rigid_modes(places[:, :2], centre).reshape(-1, 2, 3)
    return levers


class Posterior:
    """By variable, as seen from above. It starts as the robot's own estimate, in its own frame."""

    def __init__(self, solved: Solved, keys: Ints) -> None:
        self._solved, self._keys = solved, keys
        self.values: Floats = solved.values.copy()
        self.covariances = solved.covariances.copy()
        self.joint: Floats = solved.joint(keys) if len(keys) else np.empty((0, 0))
        self._root = np.linalg.cholesky(self.joint + 1e-12 * np.eye(len(self.joint)))

    def _spread(self, on_keys: Floats) -> Floats:
        """What each variable does when the keys do this."""
        whitened = solve_triangular(self._root, on_keys, lower=True)
        return self._solved.response(self._keys, solve_triangular(self._root.T, whitened))

    def condition(self, means: Floats, covariance: Floats) -> None:
        """On a better Gaussian over the keys."""
        self.values += self._spread((means - self.values[self._keys, :2]).ravel())
        sizes, directions = np.linalg.eigh(self.joint - covariance)
        for direction in (directions * np.sqrt(sizes.clip(0))).T[-MOST_DIRECTIONS:]:
            moves = self._spread(direction)
            self.covariances -= moves[:, :, None] * moves[:, None]
            self.joint = self.joint - np.outer(direction, direction)

    def _fit(self, rows: Ints) -> tuple[Floats, Floats]:
        """The middle of some keys, and the matrix that gives their shift and turn about it."""
        places, fit = self.values[self._keys[rows], :2], np.zeros((3, len(self.joint)))
        fit[:, scalar_columns(rows)] = np.linalg.pinv(rigid_modes(places, places.mean(axis=0)))
        return places.mean(axis=0), fit

    def doubt(self, rows: Ints) -> Floats:
        """The covariance of some keys' shift and turn."""
        fit = self._fit(rows)[1]
        return np.asarray(fit @ self.joint @ fit.T)

    def hang_from(self, rows: Ints, doubt: Floats) -> None:
        """From now on these keys hold the frame, and have this covariance as a rigid body."""
        centre, fit = self._fit(rows)
        shared = self.joint @ fit.T
        own, levers = fit @ shared + doubt, _levers(self.values, centre)
        cross = np.stack([self._spread(each) for each in shared.T], axis=2) @ levers.transpose(
            0, 2, 1
        )
        self.covariances += (
            levers @ own @ levers.transpose(0, 2, 1) - cross - cross.transpose(0, 2, 1)
        )
        modes = rigid_modes(self.values[self._keys, :2], centre)
        self.joint = self.joint + modes @ own @ modes.T - shared @ modes.T - modes @ shared.T

    def stretch(self, variance: float) -> None:
        """An error of scale is the same for all robots, so it counts from the frame's origin."""
        here, own = (
            np.square(each[:, :2]).sum(axis=1) for each in (self.values, self._solved.values)
        )
        self.covariances[:, :2, :2] += variance * (here - own).clip(0)[:, None, None] * np.eye(2)

    def move(self, motion: se2.Pose) -> None:
        """Into another frame. Call it after `condition` and `hang_from`."""
        turn = se2.turn_of_pose(motion[2])
        self.values = se2.compose_all(np.array(motion), self.values)
        self.covariances = turn @ self.covariances @ turn.T
        both = turn_of_places(len(self._keys), motion[2])
        self.joint = both @ self.joint @ both.T
