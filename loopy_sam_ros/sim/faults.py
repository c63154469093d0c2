"""Known faults to put into any stream of readings. The readings given are left as they were."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.readings import Detections, Fix, Odometry, Reading


def miscalibrated(
    readings: Iterable[Reading], *, distance: float = 1.0, turn: float = 1.0
) -> Iterator[Reading]:
    """Every increment of the odometry messages, times these factors. TF is left alone."""
    last: se2.Pose | None = None
    for reading in readings:
        if not isinstance(reading, Odometry):
            yield reading
            continue
        given = (reading.x, reading.y, reading.yaw)
        if last is None:
            last = pose = given
        forward, left, turned = se2.between(last, given)
        last, pose = given, se2.compose(pose, (distance * forward, distance * left, turn * turned))
        yield replace(reading, x=pose[0], y=pose[1], yaw=pose[2])


def odometry_turned(readings: Iterable[Reading], yaw: float) -> Iterator[Reading]:
    """The odometry messages of a robot that was switched on facing another way."""
    for reading in readings:
        if isinstance(reading, Odometry):
            x, y, heading = se2.compose((0.0, 0.0, yaw), (reading.x, reading.y, reading.yaw))
            yield replace(reading, x=x, y=y, yaw=heading)
        else:
            yield reading


def fixes_when(readings: Iterable[Reading], heard: Callable[[float], bool]) -> Iterator[Reading]:
    """GPS outages: only the fixes whose stamps are `heard` remain."""
    return (r for r in readings if not isinstance(r, Fix) or heard(r.stamp))


def without_fixes(readings: Iterable[Reading]) -> Iterator[Reading]:
    return fixes_when(readings, lambda _: False)


def jumping_fixes(
    readings: Iterable[Reading], *, share: float = 0.05, metres: float = 20.0, seed: int = 0
) -> Iterator[Reading]:
    """Multipath: a share of the fixes jump, each in a direction of its own."""
    rng = np.random.default_rng(seed)
    for reading in readings:
        if isinstance(reading, Fix) and rng.random() < share:
            here, angle = LocalFrame(reading.latitude, reading.longitude), rng.uniform(0, math.tau)
            place = here.to_geodetic(metres * math.cos(angle), metres * math.sin(angle))
            yield replace(reading, latitude=place[0], longitude=place[1])
        else:
            yield reading


def without_ids(readings: Iterable[Reading]) -> Iterator[Reading]:
    return (replace(r, ids=None) if isinstance(r, Detections) else r for r in readings)
