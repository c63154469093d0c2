"""Matches sightings to landmarks, on the joint covariance of the robot and the map."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.protocol import Engine
from loopy_sam_ros.frontend.landmarks import Landmark, LandmarkMap
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.pairing import pair_points

HYPOTHESES = 24
# A match stands when it leads every alternative by this log likelihood.
CLEAR_LEAD = 2.0
# A landmark is vague when its gate would hold this many trees by chance. Matches with vague ones
# close a loop, which is tried at every step, so together they must gain this log likelihood.
VAGUE_CHANCE = 0.5
LOOP_GAIN = 10.0
# The share of sightings taken to be of something that is not in the map.
NEW_SHARE = 0.3
# Landmarks are tried this far from a sighting, and at most this many beyond one for each.
SEARCH_RADIUS_M = 6.0
SPARE_CANDIDATES = 30
MOST_DIAMETER_PENALTY = 4.0
# Real errors have heavier tails than a Gaussian, so matching allows this many times their sigmas.
SIGHTING_TAILS, MOTION_TAILS = 1.5, 2.0
# When most of the trees that were just in view are lost, the wheels may have slipped this much.
SLIP_SLACK = 8.0
LEAST_SLIP_MATCHES = 3
UNMATCHED, AMBIGUOUS = -1, -2


@dataclass(slots=True)
class Prediction:
    """The new keyframe before its sightings are used."""

    previous: int  # the keyframe before it
    motion: se2.Pose
    motion_sigmas: Floats
    pose: se2.Pose
    slack: float = 1.0  # how much wider the motion's noise has to be, as after a wheel slip
    is_bridge: bool = False  # it comes from localization, not from odometry since `previous`


def shift_jacobian(points: Floats) -> Floats:
    """How points in the base frame move when the base does, by x, y and yaw in that frame."""
    jacobian = np.zeros((2 * len(points), 3))
    jacobian[0::2, 0] = jacobian[1::2, 1] = -1
    jacobian[0::2, 2], jacobian[1::2, 2] = points[:, 1], -points[:, 0]
    return jacobian


def set_blocks(matrix: Floats, blocks: Floats) -> None:
    """Add 2 x 2 blocks along the diagonal, from its start."""
    index = np.arange(len(blocks))
    size = len(matrix) // 2
    matrix.reshape(size, 2, size, 2)[index, :, index, :] += blocks


def diagonal_blocks(matrix: Floats) -> Floats:
    size = len(matrix) // 2
    return matrix.reshape(size, 2, size, 2).diagonal(axis1=0, axis2=2).transpose(2, 0, 1)


def diameter_penalty(diameters: Floats, sigmas: Floats, others: Floats) -> Floats:
    """What each pairing loses in log likelihood. Nothing where a diameter is unknown."""
    gaps = (diameters[:, None] - others) / sigmas[:, None]
    return np.asarray(np.minimum(np.fmax(gaps * gaps / 2, 0), MOST_DIAMETER_PENALTY))


class Matcher:
    """Pairs sightings with predicted points, and refuses the pairs that are in doubt."""

    def __init__(self, config: Config) -> None:
        self.gate = -2 * math.log(1 - config.gate_probability)
        self.reach = 0.0
        self.usual_count = 1.0

    def note(self, sightings: Sightings) -> None:
        """Learn how far the sensor sees and how much, which says how dense landmarks are."""
        rays = sightings.points - sightings.sensor
        self.reach = max(0.999 * self.reach, math.sqrt((rays * rays).sum(axis=1).max()))
        self.usual_count += 0.05 * (len(sightings) - self.usual_count)

    @property
    def log_density(self) -> float:
        """Of sightings of new things, for each square metre. A sensor sees about half a disc."""
        return math.log(NEW_SHARE * self.usual_count / (math.pi / 2 * self.reach**2))

    def are_vague(self, covariances: Floats) -> Flags:
        (xx, xy), (_, yy) = covariances.transpose(1, 2, 0)
        area = VAGUE_CHANCE * NEW_SHARE / math.exp(self.log_density)
        return np.asarray(xx * yy - xy * xy > (area / (math.pi * self.gate)) ** 2)

    def match(
        self,
        sightings: Sightings,
        noise: Floats,
        targets: Floats,
        covariance: Floats,
        diameters: list[float],
    ) -> Ints:
        """For each sighting, the index of its target, UNMATCHED or AMBIGUOUS."""
        size = 2 * len(sightings)
        joint = np.zeros((size + len(covariance),) * 2)
        joint[size:, size:] = covariance
        set_blocks(joint, SIGHTING_TAILS**2 * noise)
        penalty = diameter_penalty(
            sightings.diameters, sightings.diameter_sigmas, np.array(diameters)
        )
        points = np.concatenate([sightings.points, targets])
        bonus = -self.log_density - penalty
        matches, leads, gain = pair_points(points, joint, bonus, self.gate, HYPOTHESES)
        vague = self.are_vague(diagonal_blocks(covariance))
        if vague.any():
            bonus[:, vague] = -np.inf
            safe = pair_points(points, joint, bonus, self.gate, HYPOTHESES)
            if gain < safe[2] + LOOP_GAIN:
                matches, leads, _ = safe
        matches[leads < CLEAR_LEAD] = AMBIGUOUS
        return matches


class Associator:
    def __init__(self, engine: Engine, landmarks: LandmarkMap, matcher: Matcher) -> None:
        self._engine, self._landmarks, self._matcher = engine, landmarks, matcher
        self._last_matched = 0
        self.joint: Floats = np.empty((0, 0))  # of the last candidates, in the map frame

    def associate(
        self, sightings: Sightings, noise: Floats, prediction: Prediction, taken: list[Landmark]
    ) -> tuple[list[Landmark], Ints]:
        """The candidate landmarks, and for each sighting its index among them or a verdict.

        Raises the prediction's slack if only a slip explains the sightings.
        """
        candidates = self._candidates(sightings, prediction.pose, taken)
        if not candidates:
            return [], np.full(len(sightings), UNMATCHED)
        points, covariance = self._predict([each.variable for each in candidates], prediction)
        diameters = [each.diameter.mean for each in candidates]
        drift = shift_jacobian(points) * (
            MOTION_TAILS * prediction.slack * prediction.motion_sigmas
        )
        drift = drift @ drift.T
        targets = self._matcher.match(sightings, noise, points, covariance + drift, diameters)
        matched = int((targets >= 0).sum())
        expected = min(self._last_matched, len(sightings))
        if expected >= LEAST_SLIP_MATCHES and 2 * matched < expected:
            covariance += SLIP_SLACK**2 * drift
            slipped = self._matcher.match(sightings, noise, points, covariance, diameters)
            if (slipped >= 0).sum() >= max(2 * matched, LEAST_SLIP_MATCHES):
                targets, prediction.slack = slipped, SLIP_SLACK * prediction.slack
        self._last_matched = int((targets >= 0).sum())
        return candidates, targets

    def _candidates(
        self, sightings: Sightings, pose: se2.Pose, taken: list[Landmark]
    ) -> list[Landmark]:
        radius = self._matcher.reach + math.hypot(*sightings.sensor) + SEARCH_RADIUS_M
        nearby = self._landmarks.near(pose[0], pose[1], radius)
        if taken:
            nearby = [landmark for landmark in nearby if landmark not in taken]
        if not nearby:
            return []
        positions = self._engine.graph.values([each.variable for each in nearby]).view(complex)
        seen = se2.transform_points(pose, sightings.points).view(complex)
        distances = np.abs(positions - seen.T).min(axis=1)
        closest = np.argsort(distances)[: len(sightings) + SPARE_CANDIDATES]
        return [nearby[i] for i in closest[distances[closest] < SEARCH_RADIUS_M].tolist()]

    def _predict(self, variables: list[int], prediction: Prediction) -> tuple[Floats, Floats]:
        """Where these landmarks should appear, and their joint covariance without the motion's."""
        count = len(variables)
        base_from_map = se2.rotation(-prediction.pose[2])
        points = (self._engine.values(variables) - prediction.pose[:2]) @ base_from_map.T
        previous = se2.inverse(prediction.motion)[:2]
        jacobian = np.zeros((2 * count, 2 * count + 3))
        jacobian[:, -3:] = shift_jacobian(points - previous)
        jacobian[:, -3:-1] = jacobian[:, -3:-1] @ base_from_map
        index = 2 * np.arange(count)
        for i in range(2):
            for j in range(2):
                jacobian[index + i, index + j] = base_from_map[i, j]
        self.joint = self._engine.joint_covariance([*variables, prediction.previous])
        return points, jacobian @ self.joint @ jacobian.T
