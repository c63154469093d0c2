"""An extended Kalman filter on the robot's pose alone, against a map that stays put."""

from __future__ import annotations

import math

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.engines.bounded.engine import Surroundings
from loopy_sam_ros.frontend.gps.alignment import GATE
from loopy_sam_ros.frontend.landmarks.association import SEARCH_RADIUS_M, SLIP_SLACK
from loopy_sam_ros.frontend.landmarks.matcher import MOTION_TAILS, UNMATCHED, Matcher, expect
from loopy_sam_ros.frontend.localization.map_index import MapIndex
from loopy_sam_ros.frontend.noise_model import LOSS_SCALE, NoiseModel
from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.frontend.scans.match import FusedMotion, without_negatives
from loopy_sam_ros.frontend.scans.submap import Overlap, Submap
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2

NEIGHBOURS = 3
MISFIT_SIGMAS = 6.0


def shift_jacobian(points: Floats) -> Floats:
    """How points in the base frame move when the base does, by x, y and yaw in that frame."""
    jacobian = np.zeros((2 * len(points), 3))
    jacobian[0::2, 0] = jacobian[1::2, 1] = -1
    jacobian[0::2, 2], jacobian[1::2, 2] = points[:, 1], -points[:, 0]
    return jacobian


class PoseFilter:
    def __init__(
        self, pose: se2.Pose, covariance: Floats, noise: NoiseModel, matcher: Matcher
    ) -> None:
        self.pose, self.covariance = pose, covariance
        self._noise, self._matcher = noise, matcher
        self._motion_variances: Floats = np.zeros(3)

    @property
    def position_sigma(self) -> float:
        return math.sqrt(self.covariance[0, 0] + self.covariance[1, 1])

    def predicted(
        self, raw: se2.Pose, seconds: float, slack: float = 1.0
    ) -> tuple[se2.Pose, Floats, Floats]:
        """The pose, its covariance and the motion's variances after some odometry."""
        pose = se2.compose(self.pose, self._noise.correct(raw))
        sigmas = np.array(self._noise.step_sigmas(raw, seconds))
        variances = (slack * self._noise.widening * sigmas) ** 2
        covariance = se2.carry_covariance(
            self.covariance, pose[0] - self.pose[0], pose[1] - self.pose[1]
        )
        return pose, covariance + np.diag(variances), variances

    def move(self, raw: se2.Pose, seconds: float, slack: float) -> None:
        self.pose, self.covariance, self._motion_variances = self.predicted(raw, seconds, slack)

    def move_by(self, fused: FusedMotion) -> None:
        before, self.pose = self.pose, se2.compose(self.pose, fused.motion)
        self._motion_variances = np.square(fused.sigmas)
        turned, (dx, dy, _) = (
            se2.turn_of_pose(self.pose[2]),
            np.subtract(self.pose, before).tolist(),
        )
        self.covariance = se2.carry_covariance(self.covariance, dx, dy)
        self.covariance += turned @ fused.drift @ turned.T

    def see_walls(self, cloud: Cloud, submap: Submap) -> Overlap:
        sigmas = self.position_sigma + 0.02, math.sqrt(self.covariance[2, 2]) + 0.005
        pose, _ = submap.surfels.align(cloud, self.pose, self.pose, sigmas, 400)
        overlap = submap.overlap(cloud.thinned(submap.cell), pose)
        if overlap.is_sound:
            turned = se2.turn_of_pose(pose[2])
            walls = (
                turned @ without_negatives(submap.surfels.information(cloud, pose)[1]) @ turned.T
            )
            self.covariance = np.linalg.inv(np.linalg.inv(self.covariance) + walls)
            self.pose = self._shifted(self.covariance @ walls @ np.subtract(pose, self.pose))
        return overlap

    def see(self, sightings: Sightings, index: MapIndex) -> tuple[list[int], int]:
        """Returns the rows of the sightings that fit the map, and how many plainly do not."""
        targets, noise = self._associate(sightings, index), sightings.covariances
        rows = np.flatnonzero(targets >= 0)
        covariances = self._noise.correlated_steps * noise[rows] + self._map_variance * np.eye(2)
        misfits = self._update(sightings.points[rows], covariances, index.positions[targets[rows]])
        fits = misfits < MISFIT_SIGMAS
        return rows[fits].tolist(), int((targets == UNMATCHED).sum() + (~fits).sum())

    @property
    def _map_variance(self) -> float:
        return self._noise.sighting_variance(self._matcher.reach / 3)

    def _associate(self, sightings: Sightings, index: MapIndex) -> Ints:
        """Widens the covariance if only a slip explains the sightings."""
        labels = sightings.ids
        targets = np.array([index.by_label.get(label, UNMATCHED) for label in labels], int)
        rows = [row for row, label in enumerate(labels) if label < 0 or not index.by_label]
        found = se2.transform_points(self.pose, sightings.points[rows])
        near = np.unique(
            index.tree.query(found, NEIGHBOURS, distance_upper_bound=SEARCH_RADIUS_M)[1]
        )
        if not len(near := near[near < len(index.positions)]):
            return targets
        own = np.tile(self._map_variance * np.eye(2), (len(near), 1, 1))
        rigid = Surroundings(
            index.positions[near], own, np.zeros(len(near), np.intc), np.zeros((3, 3))
        )
        covariance = self.covariance + np.diag((MOTION_TAILS**2 - 1) * self._motion_variances)
        sigmas = np.sqrt(self._motion_variances).tolist()
        expected = expect(rigid, index.diameters[near].tolist(), self.pose, covariance)
        matches, has_slipped = self._matcher.match(
            sightings.select(rows), expected, len(rows), sigmas, SLIP_SLACK
        )
        if has_slipped:
            self.covariance = self.covariance + np.diag(SLIP_SLACK**2 * self._motion_variances)
        targets[rows] = [near[match] if match >= 0 else match for match in matches]
        return targets

    def _update(self, points: Floats, covariances: Floats, landmarks: Floats) -> Floats:
        """Iterated, under Huber's loss. Returns each sighting's misfit in sigmas."""
        if not len(points):
            return np.empty(0)
        whiteners = np.linalg.inv(np.linalg.cholesky(covariances))
        prior, step = np.linalg.inv(self.covariance), np.zeros(3)
        pose = self.pose
        for iteration in range(3):
            expected = se2.transform_points(se2.inverse(pose), landmarks)
            residuals = (whiteners @ (expected - points)[..., None])[..., 0]
            misfits = np.hypot(*residuals.T)
            weights = 1 / np.maximum(misfits / LOSS_SCALE, 1).repeat(2) if iteration else 1.0
            jacobian = (whiteners @ shift_jacobian(expected).reshape(-1, 2, 3)).reshape(-1, 3)
            jacobian = jacobian @ se2.turn_of_pose(-pose[2])
            information = prior + (jacobian.T * weights) @ jacobian
            step -= np.linalg.solve(
                information, prior @ step + (jacobian.T * weights) @ residuals.ravel()
            )
            pose = self._shifted(step)
        self.pose, self.covariance = pose, np.linalg.inv(information)
        return np.asarray(misfits)

    def _shifted(self, step: Floats) -> se2.Pose:
        x, y, yaw = (step + self.pose).tolist()
        return x, y, se2.wrap(yaw)

    def fuse_fix(self, position: Floats, covariance: Floats, share: float, lever: se2.Pose) -> bool:
        """False if the fix is too far off to use."""
        x, y, _ = se2.compose(self.pose, lever)
        jacobian = se2.lever_jacobian(x - self.pose[0], y - self.pose[1])[:2]
        gap, spread = position - (x, y), jacobian @ self.covariance @ jacobian.T
        if gap @ np.linalg.solve(spread + covariance, gap) > GATE:
            return False
        gain = self.covariance @ jacobian.T @ np.linalg.inv(spread + covariance / share)
        self.pose, self.covariance = (
            self._shifted(gain @ gap),
            self.covariance - gain @ jacobian @ self.covariance,
        )
        self.covariance = (self.covariance + self.covariance.T) / 2
        return True
