"""What the core gives back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.geometry.rigid import NO_TURN, Quaternion
from loopy_sam_ros.geometry.se2 import Pose


class State(str, Enum):
    MAPPING = "mapping"
    SEARCHING = "searching"  # for its place in a saved map; there is no estimate yet
    GUESSING = "guessing"  # from a hint or GPS, which nothing in view confirms
    LOCALIZED = "localized"
    LOST = "lost"

    def __str__(self) -> str:
        return str(self.value)


@dataclass(slots=True)
class Spatial:
    """A step in six degrees of freedom. Each pose is x, y, z, qx, qy, qz, qw."""

    pose: tuple[float, ...]
    covariance: Floats  # 6 x 6 over shifts along the map's axes and turns about them
    map_from_odom: tuple[float, ...]
    odom_from_base: tuple[float, ...]
    keyframe_from_base: tuple[float, ...]


@dataclass(slots=True)
class Step:
    """The estimate at one scan. Everything is in the map frame unless named otherwise."""

    stamp: float
    pose: Pose
    covariance: Floats  # 3 x 3 over x, y, yaw
    map_from_odom: Pose
    odom_from_base: Pose
    sensor: tuple[float, float]
    sightings: Floats  # one (x, y) row for each detection matched to a landmark
    keyframe: int  # the graph variable that this pose hangs from
    keyframe_from_base: Pose
    is_look: bool
    state: State = State.MAPPING
    datum: LocalFrame | None = None  # once the map is east and north of it
    altitude: float = math.nan  # of the latest good fix
    level_from_odom: Quaternion = (
        NO_TURN  # comes before map_from_odom, if the odometry's z is not up
    )
    revised: list[Step] | None = (
        None  # all the steps before it, if the map has just been made again
    )
    seconds: float = 0.0  # computing time: detection, association and the engine
    engine_seconds: float = 0.0
    spatial: Spatial | None = None  # with a 3D lidar; the other poses are then as seen from above


@dataclass(slots=True)
class Landmarks:
    """The confirmed landmarks, one row each."""

    ids: Ints
    variables: Ints  # indices in the graph
    positions: Floats
    covariances: Floats
    sightings: Ints
    diameters: Floats  # NaN where unknown
    # With a 3D lidar: the ground's z at each, and the metres of x and y for each metre up.
    heights: Floats | None = None
    leans: Floats | None = None
    diameter_sigmas: Floats | None = None
