"""What the sensors hand to a step: one instant, with its odometry, view and measurements."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TypeVar

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import rigid, se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.readings import Detections, Points, Scan

_Point = tuple[float, float]
_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Mount:
    """Carries a sensor's points to the base's level plane, however the sensor is turned."""

    axes: tuple[_Point, _Point, _Point]  # where the sensor's x, y and z point
    origin: _Point
    height: float = 0.0

    @classmethod
    def planar(cls, x: float, y: float, yaw: float = 0.0) -> Mount:
        cos, sin = math.cos(yaw), math.sin(yaw)
        return cls(((cos, sin), (-sin, cos), (0.0, 0.0)), (x, y))

    @classmethod
    def placed(cls, level_from_sensor: rigid.Rigid) -> Mount:
        x, y, z = (rigid.rotate(level_from_sensor.turn, axis)[:2] for axis in _AXES)
        return cls((x, y, z), level_from_sensor.shift[:2], level_from_sensor.shift[2])

    def to_base(self, points: Floats) -> Floats:
        return np.asarray(points @ self.axes[: points.shape[1]] + self.origin)


@dataclass(slots=True)
class Measurement:
    """A reading that says something of the pose at its own stamp, and joins a later step."""

    stamp: float
    frame: str = field(default="", kw_only=True)
    odom_from_base: se2.Pose = field(default=se2.IDENTITY, kw_only=True)
    mount: Mount | None = field(default=None, kw_only=True)  # None where TF has none

    def add_factors(self, graph: FactorGraph, keyframe: int, keyframe_from_base: se2.Pose) -> None:
        """A kind either overrides this, or has a fusion of its own in the mapper."""
        raise NotImplementedError


M = TypeVar("M", bound=Measurement)


class MotionSource(Enum):
    """What a moment's odometry is."""

    WHEELS = auto()
    REPAIRED = auto()  # wheels, with the direction of travel from the laser
    LASER = auto()
    GYRO = auto()  # only a heading
    NOTHING = auto()


@dataclass(slots=True)
class Sweep:
    """A 3D lidar's sweep, with what the other sensors have said meanwhile."""

    reading: Points
    base_from_lidar: rigid.Rigid
    end: float  # the time of its last return
    wheels: se2.Pose | None  # the odometry at that time
    odom_from_base: rigid.Rigid | None  # at its stamp, just as it was reported
    inertial: Floats  # new rows of a stamp, turn rates and accelerations, on the base's axes


@dataclass(slots=True)
class Moment:
    """One instant to take a step at. A scan's sightings are referred to the middle of its sweep."""

    stamp: float
    odom_from_base: se2.Pose
    reading: Scan | Detections | None
    mount: Mount
    odom_from_middle: se2.Pose
    sweep_seconds: float = 0.0
    sweep: se2.Pose = se2.IDENTITY  # the odometry's motion from the first beam to the last
    is_guessed: bool = False  # the odometry since the last moment had a gap or a reset
    odom_from_reported: se2.Pose = se2.IDENTITY  # undoes the resets so far
    measurements: list[Measurement] = field(default_factory=list)
    others: list[Moment] = field(default_factory=list)  # the latest views of other sensors
    is_between_views: bool = False  # of a sensor that is slow, but at work
    tilt: rigid.Tilt | None = None  # of the base, if anything measures it
    level_from_odom: rigid.Quaternion = rigid.NO_TURN  # for an odometry frame whose z is not up
    source: MotionSource = MotionSource.WHEELS
    since_look: se2.Pose | None = None  # up to its middle, where its scan shows that best
    lidar: Sweep | None = None

    @property
    def sensor(self) -> tuple[str, str]:
        """The topic and the frame of its view."""
        return (self.reading.topic, self.reading.frame) if self.reading else ("", "")

    @property
    def middle_stamp(self) -> float:
        return self.stamp + self.sweep_seconds / 2

    def measured(self, kind: type[M]) -> list[M]:
        return [each for each in self.measurements if isinstance(each, kind)]
