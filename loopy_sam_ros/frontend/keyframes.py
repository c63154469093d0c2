"""The chain of poses in the graph, and the odometry factors between them.

A look is a step at which the robot has moved enough to use its sightings. Where much is in view,
several looks hang from one keyframe. Elsewhere each look is a keyframe.
"""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.graph.noise import ANCHOR, from_covariance, from_sigmas
from loopy_sam_ros.readings import Scan

# Odometry that changes less than this is at rest, whatever the settings say.
AT_REST = 1e-6
LOOSE_ANCHOR = from_sigmas([300.0, 300.0, 3.0])
# A new noise model does not make an old motion more of an outlier than this.
MOST_MISFIT_SIGMAS = 2.0
# Looks hang from one keyframe over this much travel, in which a radian counts as so many metres.
FOLD_M, FOLD_RADIAN_M = 2.0, 4.0
_RECORD_SIZE = 10
_RIGID = (1e-4, 1e-4, 1e-5)
_BRIDGE = (0.0, 0.0, 0.0, 0.0, math.inf)  # in place of a motion and its slack
_BRIDGE_RECORD = (*_BRIDGE, 0.0, 0.0, 0.0, 0.0, 0.0)
# The slack of a motion that the odometry missed.
GUESS_SLACK = 8.0
# After a longer stop, the robot is on another drive.
LONGEST_STOP_S = 300.0


class Anchor(NamedTuple):
    """A pose, as a keyframe and an offset in that one's frame."""

    keyframe: int
    offset: se2.Pose


@dataclass(slots=True)
class Prediction:
    """The new look before its sightings are used."""

    motion: se2.Pose  # from the look before
    motion_sigmas: tuple[float, float, float]
    pose: se2.Pose
    raw: tuple[float, float, float, float]  # x, y, turn and seconds, as the odometry gave them
    slack: float = 1.0  # how much wider the motion's noise has to be, as after a wheel slip
    is_first: bool = False
    is_bridge: bool = False  # it comes from localization, not from odometry
    drift: Floats | None = None  # its covariance, if a scan match has had a say in the motion

    def covariance(self, widening: float) -> Floats:
        if self.drift is None:
            return np.diag(np.square(np.multiply(self.motion_sigmas, widening * self.slack)))
        return self.slack**2 * self.drift

    def whitener(self, widening: float) -> list[float]:
        if self.drift is None:
            return _diagonal_whitener(self.motion_sigmas, widening * self.slack)
        return list(from_covariance(self.covariance(widening)).ravel().tolist())


def _diagonal_whitener(sigmas: se2.Pose, scale: float) -> list[float]:
    x, y, yaw = (scale * sigma for sigma in sigmas)
    return [1 / x, 0.0, 0.0, 0.0, 1 / y, 0.0, 0.0, 0.0, 1 / yaw]


def has_moved_enough(motion: se2.Pose, config: Config) -> bool:
    """For a look."""
    x, y, turn = motion
    is_far = math.hypot(x, y) >= max(config.minimum_travel_distance, AT_REST)
    return is_far or abs(turn) >= max(config.minimum_travel_heading, AT_REST)


class Records(NamedTuple):
    """What it takes to make the keyframes' factors again under another calibration."""

    motions: Floats  # x, y, turn and seconds since the keyframe before, as the odometry gave them
    slack: Floats  # infinite where no odometry leads to the keyframe
    sensors: Floats
    from_scan: Flags
    is_folded: Flags  # landmarks have placed further looks that hang from it
    is_matched: Flags  # scans have had a say in the motion that leads to it


class Keyframes:
    def __init__(self, config: Config, engine: BoundedEngine, noise: NoiseModel) -> None:
        self._config, self._engine, self._noise = config, engine, noise
        self.variables = array("i")
        self.factors = array("i")  # the one that brought each in: the anchor, then odometry
        self.stamps = array("d")
        self._records = array("d")
        self.is_open = False  # the next look may hang from the newest keyframe
        self._offset = self._odom_from_keyframe = self._odom_from_look = se2.IDENTITY
        self.look_stamp = 0.0
        self._travel, self._slack = 0.0, 1.0  # since the keyframe
        self._bridge: tuple[int, se2.Pose, Floats] | None = None
        self._is_guessed = False
        self._hung: list[Prediction] = []  # of the looks since the keyframe
        self.inherited = 0  # how many came from a saved map, and keep their factors as they are

    def inherit(self, variables: Ints, stamps: Floats) -> None:
        self.variables, self.stamps = array("i", variables.tolist()), array("d", stamps.tolist())
        self.inherited = len(variables)
        self.factors = array("i", [0] * self.inherited)
        self._records = array("d", _BRIDGE_RECORD) * self.inherited

    def bridge(
        self, keyframe: int, pose: se2.Pose, sigmas: Floats, odom_from_base: se2.Pose
    ) -> None:
        """Hang the next keyframe from an old one. The robot was at `pose` at this odometry."""
        self._bridge, self._odom_from_look = (keyframe, pose, sigmas), odom_from_base

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def newest(self) -> int:
        return self.variables[-1] if self.variables else -1

    @property
    def newest_look(self) -> Anchor:
        return Anchor(self.newest, self._offset)

    @property
    def is_full(self) -> bool:
        return self._travel >= FOLD_M

    def records(self, start: int) -> Records:
        rows = np.array(self._records[_RECORD_SIZE * start :]).reshape(-1, _RECORD_SIZE)
        return Records(rows[:, :4], rows[:, 4], rows[:, 5:7], *(rows[:, 7:] > 0).T)

    def since_look(self, odom_from_base: se2.Pose) -> se2.Pose:
        """By corrected odometry."""
        return self._noise.correct(se2.between(self._odom_from_look, odom_from_base))

    def motion_to(self, odom_from_base: se2.Pose) -> se2.Pose:
        """From the newest keyframe."""
        return se2.compose(self._offset, self.since_look(odom_from_base))

    def is_look_due(self, moment: Moment) -> bool:
        motion = se2.between(self._odom_from_look, moment.odom_from_middle)
        self._is_guessed |= moment.is_guessed
        if moment.is_between_views and self.variables:
            return False
        return (
            not self.variables or self._bridge is not None or has_moved_enough(motion, self._config)
        )

    def predict(self, moment: Moment) -> Prediction:
        seconds = abs(moment.middle_stamp - self.look_stamp)
        raw = (*se2.between(self._odom_from_look, moment.odom_from_middle), seconds)
        if not self.variables:  # the map starts out equal to the odometry's frame
            return Prediction(se2.IDENTITY, _RIGID, moment.odom_from_middle, raw, is_first=True)
        motion = self._noise.correct(raw[:3])
        if self._bridge:
            previous, start, spread = self._bridge
            self._engine.relocate(previous)
            pose = se2.compose(start, motion)
            motion = se2.between(self._engine.pose, pose)
            return Prediction(motion, se2.as_pose(spread.tolist()), pose, raw, is_bridge=True)
        pose, sigmas = se2.compose(self._engine.pose, motion), self._noise.step_sigmas(raw, seconds)
        return Prediction(motion, sigmas, pose, raw, GUESS_SLACK if self._is_guessed else 1.0)

    def append(self, moment: Moment, prediction: Prediction) -> int:
        """Make this look a keyframe."""
        graph, record = self._engine.graph, _BRIDGE
        looks, self._hung = [*self._hung, prediction], []
        is_matched = any(look.drift is not None for look in looks)
        keyframe = graph.add_variable(Variable.POSE, prediction.pose)
        if prediction.is_first:
            factor = graph.add_factor(Factor.POSE_PRIOR, keyframe, -1, prediction.pose, ANCHOR)
        elif self._bridge:
            factor = self._link(
                self._bridge[0], keyframe, prediction.motion, prediction.motion_sigmas, 1.0
            )
        else:
            raw = se2.between(self._odom_from_keyframe, moment.odom_from_middle)
            seconds, slack = (
                abs(moment.middle_stamp - self.stamps[-1]),
                max(self._slack, prediction.slack),
            )
            sigmas, record = self._noise.step_sigmas(raw, seconds), (*raw, seconds, slack)
            if is_matched:
                factor = self._link_looks(keyframe, looks)
            else:
                factor = self._link(self.newest, keyframe, self._noise.correct(raw), sigmas, slack)
        flags = isinstance(moment.reading, Scan), False, is_matched
        self._records.extend((*record, *moment.mount.origin, *flags))
        self.variables.append(keyframe)
        self.factors.append(factor)
        self.stamps.append(moment.middle_stamp)
        self._odom_from_keyframe, self._offset = moment.odom_from_middle, se2.IDENTITY
        self._travel, self._slack, self.is_open = 0.0, 1.0, True
        return keyframe

    def _link(
        self, first: int, second: int, motion: se2.Pose, sigmas: se2.Pose, slack: float
    ) -> int:
        whitener = _diagonal_whitener(sigmas, slack * self._noise.widening)
        return self._engine.graph.add_factor(Factor.BETWEEN, first, second, motion, whitener)

    def _link_looks(self, keyframe: int, looks: list[Prediction]) -> int:
        motion = se2.IDENTITY
        covariance: Floats = np.zeros((3, 3))
        for look in looks:
            motion = se2.compose(motion, look.motion)
            covariance = se2.carried_along(covariance, look.motion)
            covariance += look.covariance(self._noise.widening)
        whitener = from_covariance(covariance).ravel().tolist()
        return self._engine.graph.add_factor(
            Factor.BETWEEN, self.newest, keyframe, motion, whitener
        )

    def hang(self, motion: se2.Pose, prediction: Prediction, *, by_landmarks: bool) -> None:
        """Hang this look from the newest keyframe, by its motion since the look before."""
        self._offset = se2.compose(self._offset, motion)
        self._slack = max(self._slack, prediction.slack)
        self._hung.append(prediction)
        self._travel += math.hypot(motion[0], motion[1]) + FOLD_RADIAN_M * abs(motion[2])
        self._records[-2] = self._records[-2] or by_landmarks

    def pin_look(self, sigmas: se2.Pose) -> None:
        """Make the newest look a keyframe after all, so that the path reaches it."""
        previous, graph = self.newest, self._engine.graph
        self.variables.append(graph.add_variable(Variable.POSE, self._engine.pose))
        self.factors.append(self._link(previous, self.newest, self._offset, sigmas, 1.0))
        self.stamps.append(self.look_stamp)
        self._records.extend(_BRIDGE_RECORD)
        self._odom_from_keyframe, self._offset = self._odom_from_look, se2.IDENTITY
        self._travel, self._slack, self._hung = 0.0, 1.0, []
        self._engine.relocate(previous)
        self._engine.update()

    def note_look(self, moment: Moment) -> None:
        self._odom_from_look, self.look_stamp = moment.odom_from_middle, moment.middle_stamp
        self._bridge, self._is_guessed = None, False

    def path(self) -> tuple[Floats, Floats]:
        """The stamps and the smoothed poses, a saved map's first."""
        poses = self._engine.peek(self.variables)
        return np.array(self.stamps), poses.reshape(-1, 3)

    def starts(self) -> Flags:
        """Which keyframes begin a drive: the robot did not come straight from the one before."""
        variables, links = np.array(self.variables), self._engine.graph.factors(Factor.BETWEEN)
        rows = np.searchsorted(variables, links.second).clip(max=len(variables) - 1)
        is_start = np.ones(len(variables), bool)
        is_start[rows[variables[rows - 1] == links.first]] = False
        # A new drive may happen to hang from the last keyframe of the one before.
        seconds = np.diff(self.stamps)
        is_start[1:] |= (seconds < 0) | (seconds > LONGEST_STOP_S)
        is_start[self.inherited : self.inherited + 1] = True
        return is_start

    def _links(self) -> tuple[Ints, Ints]:
        """The rows of the keyframes that odometry leads to, and the factors that do."""
        rows = 1 + np.flatnonzero(np.isfinite(self.records(1).slack))
        return rows, np.array(self.factors)[rows]

    def rewrite_factors(self) -> None:
        """Give the odometry factors the present biases and noise."""
        (rows, factors), records = self._links(), self.records(0)
        rows, factors = rows[~records.is_matched[rows]], factors[~records.is_matched[rows]]
        graph, motions = self._engine.graph, self._noise.correct_all(records.motions[rows])
        sigmas = self._noise.motion_sigmas(records.motions[rows]) * records.slack[rows, None]
        poses = graph.values(self.variables)
        misfits = (
            abs(se2.between_all(motions, se2.between_all(poses[rows - 1], poses[rows]))) / sigmas
        )
        sigmas *= np.maximum(misfits / MOST_MISFIT_SIGMAS, 1)
        graph.rewrite_factors(factors, motions, from_sigmas(self._noise.widening * sigmas))

    def smooth(self, variables: Ints, keyframe_from_base: Floats) -> Floats:
        """Poses between keyframes, each with its share of the odometry's error up to the next."""
        keyframe_from_base = keyframe_from_base.reshape(-1, 3)
        graph, (linked, factors) = self._engine.estimate(), self._links()
        poses = graph.values(self.variables).reshape(-1, 3)
        motions, errors = np.zeros_like(poses), np.zeros_like(poses)
        motions[linked - 1] = graph.table(Factor.BETWEEN, factors).measurements
        errors[linked - 1] = poses[linked] - se2.compose_all(poses[linked - 1], motions[linked - 1])
        errors[:, 2] = se2.wrap_all(errors[:, 2])
        errors[self.records(0).is_folded] = 0  # landmarks have placed those looks
        rows = np.searchsorted(self.variables, variables)
        motion, error = motions[rows], errors[rows]
        progress = (keyframe_from_base * motion).sum(axis=1) / np.square(motion).sum(axis=1).clip(
            1e-18
        )
        smoothed = (
            se2.compose_all(poses[rows], keyframe_from_base) + progress.clip(0, 1)[:, None] * error
        )
        smoothed[:, 2] = se2.wrap_all(smoothed[:, 2])
        return np.asarray(smoothed)

    def release_anchor(self) -> None:
        """Let other factors place the map. The first pose's value must be about right."""
        graph = self._engine.graph
        anchor, *tethers = graph.factors(Factor.POSE_PRIOR).indices.tolist()
        graph.remove_factors(tethers)
        graph.rewrite_factors([anchor], graph.values(self.variables[:1]), [LOOSE_ANCHOR])

    def carry_covariance(
        self, covariance: Floats, yaw: float, motion: se2.Pose, stamp: float
    ) -> Floats:
        """A look's covariance, carried along the odometry since."""
        dx, dy, _ = se2.compose((0.0, 0.0, yaw), motion)
        carried = se2.carry_covariance(covariance, dx, dy)
        # Over so short a way, the biases add nothing.
        sigmas = self._noise.step_sigmas(motion, abs(stamp - self.look_stamp), biases=False)
        carried.flat[::4] += np.square(sigmas)
        return carried
