"""What the sensors say, free of ROS. Seconds, metres and radians; degrees for GPS.

An empty `frame` means the base frame, or the mount given in the settings.
"""

from __future__ import annotations

from dataclasses import dataclass

from loopy_sam_ros.arrays import Floats, Ints

MAX_BEAMS = 100_000
MAX_DETECTIONS = 1_000


@dataclass(slots=True)
class Odometry:
    """The integrated pose of `child_frame` in `frame`."""

    stamp: float
    x: float
    y: float
    yaw: float
    frame: str = ""
    child_frame: str = ""


@dataclass(slots=True)
class Scan:
    """One sweep of a planar laser, as in sensor_msgs/LaserScan."""

    stamp: float
    ranges: Floats
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    time_increment: float = 0.0
    frame: str = ""


@dataclass(slots=True)
class Detections:
    """Landmark centres, one (x, y) or (x, y, z) row each, in the sensor's frame.

    A negative id and a NaN diameter mean unknown.
    """

    stamp: float
    points: Floats
    ids: Ints | None = None
    diameters: Floats | None = None
    frame: str = ""


@dataclass(slots=True)
class Fix:
    """A GPS position. `covariance` is 2 x 2, east then north, or None when unknown."""

    stamp: float
    latitude: float
    longitude: float
    altitude: float = 0.0
    covariance: Floats | None = None
    has_fix: bool = True
    frame: str = ""


@dataclass(slots=True)
class Transform:
    """The pose of `child` in `parent`, as TF gives it."""

    stamp: float
    parent: str
    child: str
    translation: tuple[float, float, float]
    q_xyzw: tuple[float, float, float, float]
    static: bool = False


Reading = Odometry | Scan | Detections | Fix | Transform
