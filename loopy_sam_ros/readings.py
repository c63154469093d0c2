"""What the sensors say, free of ROS. Seconds, metres and radians; degrees for GPS.

An empty `frame` means the base frame, or the mount given in the settings.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from loopy_sam_ros.arrays import Floats, Ints

MAX_BEAMS = 100_000
MAX_DETECTIONS = 1_000
MAX_POINTS = 1_000_000


@dataclass(slots=True)
class Reading:
    """`received` is when it arrived, by any one clock. With it, a wrong `stamp` can be repaired."""

    stamp: float
    received: float = field(default=math.nan, kw_only=True, compare=False)
    topic: str = field(default="", kw_only=True, compare=False)  # for notes to name


@dataclass(slots=True)
class Odometry(Reading):
    """The integrated pose of `child_frame` in `frame`, turned by yaw, then pitch, then roll.

    `twist` holds its linear and angular velocities, which serve if the pose never changes.
    """

    x: float
    y: float
    yaw: float
    frame: str = ""
    child_frame: str = ""
    z: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0
    twist: tuple[float, ...] | None = field(default=None, compare=False)


@dataclass(slots=True)
class Scan(Reading):
    """One sweep of a planar laser, as in sensor_msgs/LaserScan."""

    ranges: Floats
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    time_increment: float = 0.0
    frame: str = ""
    intensities: Floats | None = None


@dataclass(slots=True)
class Detections(Reading):
    """Landmark centres, one (x, y) or (x, y, z) row each, in the sensor's frame.

    A negative id and a NaN diameter mean unknown.
    """

    points: Floats
    ids: Ints | None = None
    diameters: Floats | None = None
    frame: str = ""


@dataclass(slots=True)
class Points(Reading):
    """One sweep of a 3D lidar: an (x, y, z) row for each return, in the sensor's frame.

    `times` are the seconds from the stamp to each return. Without them the sweep is one instant.
    """

    points: Floats
    times: Floats | None = None
    frame: str = ""


@dataclass(slots=True)
class Fix(Reading):
    """A GPS position. `covariance` is 2 x 2, east then north, or None when unknown."""

    latitude: float
    longitude: float
    altitude: float = 0.0
    covariance: Floats | None = None
    has_fix: bool = True
    frame: str = ""
    status: int = 0  # of a fix, as in NavSatStatus: higher is better


@dataclass(slots=True)
class Imu(Reading):
    """An inertial unit's orientation, or without one, its turn rates and accelerations."""

    q_xyzw: tuple[float, float, float, float] | None
    turn_rates: tuple[float, float, float] = (0.0, 0.0, 0.0)
    accelerations: tuple[float, float, float] = (0.0, 0.0, 0.0)
    frame: str = ""


@dataclass(slots=True)
class Transform(Reading):
    """The pose of `child` in `parent`, as TF gives it."""

    parent: str
    child: str
    translation: tuple[float, float, float]
    q_xyzw: tuple[float, float, float, float]
    static: bool = False
