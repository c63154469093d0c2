"""Matches sightings to landmarks, on the joint covariance of the robot and the map."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.protocol import Engine
from loopy_sam_ros.frontend.expectation import (
    add_blocks,
    add_drift,
    bonuses,
    closest,
    expect,
    wide_blocks,
)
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
    motion_sigmas: tuple[float, float, float]
    pose: se2.Pose
    slack: float = 1.0  # how much wider the motion's noise has to be, as after a wheel slip
    is_bridge: bool = False  # it comes from localization, not from odometry since `previous`


def shift_jacobian(points: Floats) -> Floats:
    """How points in the base frame move when the base does, by x, y and yaw in that frame."""
    jacobian = np.zeros((2 * len(points), 3))
    jacobian[0::2, 0] = jacobian[1::2, 1] = -1
    jacobian[0::2, 2], jacobian[1::2, 2] = points[:, 1], -points[:, 0]
    return jacobian


class Matcher:
    """Pairs sightings with predicted points, and refuses the pairs that are in doubt."""

    def __init__(self, config: Config) -> None:
        self.gate = -2 * math.log(1 - config.gate_probability)
        self.reach = 0.0
        self.usual_count = 1.0

    def note(self, sightings: Sightings) -> None:
        """Learn how far the sensor sees and how much, which says how dense landmarks are."""
        x, y = sightings.sensor.tolist()
        farthest = max([math.hypot(a - x, b - y) for a, b in sightings.points.tolist()])
        self.reach = max(0.999 * self.reach, farthest)
        self.usual_count += 0.05 * (len(sightings) - self.usual_count)

    @property
    def log_density(self) -> float:
        """Of sightings of new things, for each square metre. A sensor sees about half a disc."""
        return math.log(NEW_SHARE * self.usual_count / (math.pi / 2 * self.reach**2))

    @property
    def vague_determinant(self) -> float:
        """Of the covariance of a landmark that is just vague."""
        area = VAGUE_CHANCE * NEW_SHARE / math.exp(self.log_density)
        return (area / (math.pi * self.gate)) ** 2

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
        add_blocks(joint, noise, SIGHTING_TAILS**2)
        points = np.concatenate([sightings.points, targets])
        bonus = bonuses(
            sightings.diameters, sightings.diameter_sigmas, diameters, -self.log_density
        )
        matches, leads, gain = pair_points(points, joint, bonus, self.gate, HYPOTHESES)
        if vague := wide_blocks(covariance, self.vague_determinant):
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
        variables = [each.variable for each in candidates]
        places, previous = self._engine.values(variables), se2.inverse(prediction.motion)
        self.joint = self._engine.joint_covariance([*variables, prediction.previous])
        points, covariance = expect(places, self.joint, prediction.pose, previous)
        diameters, widening = (
            [each.diameter.mean for each in candidates],
            MOTION_TAILS * prediction.slack,
        )
        add_drift(covariance, points, prediction.motion_sigmas, widening)
        targets = self._matcher.match(sightings, noise, points, covariance, diameters)
        matched = int(np.count_nonzero(targets >= 0))
        expected = min(self._last_matched, len(sightings))
        if expected >= LEAST_SLIP_MATCHES and 2 * matched < expected:
            add_drift(covariance, points, prediction.motion_sigmas, SLIP_SLACK * widening)
            slipped = self._matcher.match(sightings, noise, points, covariance, diameters)
            if (count := int((slipped >= 0).sum())) >= max(2 * matched, LEAST_SLIP_MATCHES):
                targets, matched, prediction.slack = slipped, count, SLIP_SLACK * prediction.slack
        self._last_matched = matched
        return candidates, targets

    def _candidates(
        self, sightings: Sightings, pose: se2.Pose, taken: list[Landmark]
    ) -> list[Landmark]:
        radius = self._matcher.reach + math.hypot(*sightings.sensor.tolist()) + SEARCH_RADIUS_M
        nearby, places = self._landmarks.near(pose[0], pose[1], radius)
        count = len(sightings) + len(taken) + SPARE_CANDIDATES
        rows = closest(places, sightings.points, pose, count, SEARCH_RADIUS_M)
        return [nearby[row] for row in rows if nearby[row] not in taken]
