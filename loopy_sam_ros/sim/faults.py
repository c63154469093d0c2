"""Known faults to put into any stream of readings. The readings given are left as they were."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.readings import Detections, Fix, Odometry, Reading, Scan, Transform

R = TypeVar("R", bound=Reading)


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


def _changed(
    readings: Iterable[Reading], kind: type[R], change: Callable[[R], Reading], share: float = 1.0
) -> Iterator[Reading]:
    rng = np.random.default_rng(0)
    return (change(r) if isinstance(r, kind) and rng.random() < share else r for r in readings)


def _last_angle(scan: Scan) -> float:
    return scan.angle_min + (len(scan.ranges) - 1) * scan.angle_increment


def _remounted(
    readings: Iterable[Reading], frame: str, rotation: Rotation, change: Callable[[Scan], Scan]
) -> Iterator[Reading]:
    def turned(mount: Transform) -> Transform:
        if mount.child != frame:
            return mount
        x, y, z, w = (Rotation.from_quat(mount.q_xyzw) * rotation).as_quat().tolist()
        return replace(mount, q_xyzw=(x, y, z, w))

    return _changed(_changed(readings, Scan, change), Transform, turned)


def laser_upside_down(readings: Iterable[Reading], frame: str = "laser") -> Iterator[Reading]:
    """Rolled by half a turn, as TF says. Its beams still count counter-clockwise about its z."""

    def mirrored(scan: Scan) -> Scan:
        return replace(_reversed(scan), angle_min=-_last_angle(scan))

    return _remounted(readings, frame, Rotation.from_euler("x", math.pi), mirrored)


def laser_turned(
    readings: Iterable[Reading], yaw: float = math.pi, frame: str = "laser"
) -> Iterator[Reading]:
    """The same beams, from a laser whose x axis points another way."""

    def turned(scan: Scan) -> Scan:
        return replace(scan, angle_min=scan.angle_min - yaw)

    return _remounted(readings, frame, Rotation.from_euler("z", yaw), turned)


def _reversed(scan: Scan) -> Scan:
    """Each beam keeps its time."""
    stamp = scan.stamp + scan.time_increment * (len(scan.ranges) - 1)
    ranges = scan.ranges[::-1].copy()
    return replace(scan, stamp=stamp, ranges=ranges, time_increment=-scan.time_increment)


def laser_clockwise(readings: Iterable[Reading]) -> Iterator[Reading]:
    def clockwise(scan: Scan) -> Scan:
        step = -scan.angle_increment
        return replace(_reversed(scan), angle_min=_last_angle(scan), angle_increment=step)

    return _changed(readings, Scan, clockwise)


def laser_from_zero(readings: Iterable[Reading]) -> Iterator[Reading]:
    """A full turn that starts straight ahead, with NaN in the sector that the laser cannot see.

    For a laser that has a beam at 0, and casts all of them at once.
    """

    def full_turn(scan: Scan) -> Scan:
        ranges = np.full(round(math.tau / scan.angle_increment), math.nan)
        first = round(scan.angle_min / scan.angle_increment)
        ranges[(first + np.arange(len(scan.ranges))) % len(ranges)] = scan.ranges
        return replace(scan, ranges=ranges, angle_min=0.0)

    return _changed(readings, Scan, full_turn)


def varying_beams(readings: Iterable[Reading], spread: float = 0.05) -> Iterator[Reading]:
    """A motor whose speed wavers: the same field of view, sampled by more or fewer beams.

    Each takes the nearest range that was measured, so bearings also err by up to half a step.
    """
    rng = np.random.default_rng(0)

    def resampled(scan: Scan) -> Scan:
        gaps = len(scan.ranges) - 1
        count = round(gaps * rng.uniform(1 - spread, 1 + spread)) + 1
        beams, stretch = np.linspace(0, gaps, count).round().astype(int), gaps / (count - 1)
        return replace(
            scan,
            ranges=scan.ranges[beams],
            angle_increment=scan.angle_increment * stretch,
            time_increment=scan.time_increment * stretch,
        )

    return _changed(readings, Scan, resampled)


def cut_off_scans(readings: Iterable[Reading], most: float = 0.1) -> Iterator[Reading]:
    """Each scan lacks up to this share of its beams, at its end."""
    rng = np.random.default_rng(0)

    def shortened(scan: Scan) -> Scan:
        return replace(scan, ranges=scan.ranges[: round(len(scan.ranges) * rng.uniform(1 - most))])

    return _changed(readings, Scan, shortened)


def no_return_as(readings: Iterable[Reading], value: float) -> Iterator[Reading]:
    """Drivers say NaN, either infinity, or 0 with a range_min of 0."""

    def respelt(scan: Scan) -> Scan:
        ranges = np.where(np.isfinite(scan.ranges), scan.ranges, value)
        return replace(scan, ranges=ranges, range_min=0.0 if value == 0 else scan.range_min)

    return _changed(readings, Scan, respelt)


def lost_beams(readings: Iterable[Reading], share: float = 0.02) -> Iterator[Reading]:
    """Beams at random give NaN, either infinity or 0, whatever they hit."""
    rng = np.random.default_rng(0)

    def holed(scan: Scan) -> Scan:
        holes = rng.choice([math.nan, math.inf, -math.inf, 0.0], len(scan.ranges))
        ranges = np.where(rng.random(len(holes)) < share, holes, scan.ranges)
        return replace(scan, ranges=ranges, range_min=0.0)

    return _changed(readings, Scan, holed)


def _is_odometry_tf(reading: Reading) -> bool:
    return isinstance(reading, Transform) and reading.parent == "odom"


def _as_transform(pose: Odometry) -> Transform:
    q_xyzw = (0.0, 0.0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2))
    return Transform(pose.stamp, pose.frame, pose.child_frame, (pose.x, pose.y, 0.0), q_xyzw)


def odometry_reset(readings: Iterable[Reading], stamp: float) -> Iterator[Reading]:
    """The driver restarts, and counts from zero again. Its TF is left out."""
    origin: se2.Pose | None = None
    for reading in readings:
        if isinstance(reading, Odometry) and reading.stamp >= stamp:
            pose = (reading.x, reading.y, reading.yaw)
            origin = origin or pose
            x, y, yaw = se2.between(origin, pose)
            yield replace(reading, x=x, y=y, yaw=yaw)
        elif not _is_odometry_tf(reading):
            yield reading


def odometry_gap(readings: Iterable[Reading], start: float, seconds: float) -> Iterator[Reading]:
    for reading in readings:
        is_odometry = isinstance(reading, Odometry) or _is_odometry_tf(reading)
        if not (is_odometry and start <= reading.stamp < start + seconds):
            yield reading


def odometry_as_tf(readings: Iterable[Reading]) -> Iterator[Reading]:
    return _changed((r for r in readings if not _is_odometry_tf(r)), Odometry, _as_transform)


def spoilt_fixes(
    readings: Iterable[Reading], share: float = 1.0, **fields: Any
) -> Iterator[Reading]:
    """A share of the fixes get these values, such as `has_fix=False` or `altitude=math.nan`."""
    return _changed(readings, Fix, lambda fix: replace(fix, **fields), share)


def moved_on_earth(
    readings: Iterable[Reading], source: tuple[float, float], target: tuple[float, float]
) -> Iterator[Reading]:
    """The same drive, with the place `source` at `target`: on the date line, say."""
    here, there = LocalFrame(*source), LocalFrame(*target)

    def moved(fix: Fix) -> Fix:
        latitude, longitude = there.to_geodetic(*here.to_local(fix.latitude, fix.longitude))
        return replace(fix, latitude=latitude, longitude=longitude)

    return _changed(readings, Fix, moved)


def looped(readings: Iterable[Reading], times: int = 2) -> list[Reading]:
    return list(readings) * times


def duplicated(readings: Iterable[Reading]) -> Iterator[Reading]:
    return (copy for reading in readings for copy in (reading, reading))


def restamped(
    readings: Iterable[Reading],
    kind: type[Reading],
    seconds: float,
    after: float = -math.inf,
    count: float = math.inf,
) -> Iterator[Reading]:
    """`count` readings of a kind, from the stamp `after` on, are stamped wrong by `seconds`."""
    for reading in readings:
        if isinstance(reading, kind) and reading.stamp >= after and count > 0:
            count -= 1
            yield replace(reading, stamp=reading.stamp + seconds)
        else:
            yield reading


def delayed(readings: Iterable[Reading], kind: type[Reading], seconds: float) -> list[Reading]:
    """Readings of a kind arrive this late, with their right stamps."""
    return sorted(readings, key=lambda r: r.stamp + seconds * isinstance(r, kind))


def frames_prefixed(readings: Iterable[Reading], prefix: str) -> Iterator[Reading]:
    """A namespace such as `robot/`, or ROS 1's leading slash."""
    for reading in readings:
        names: dict[str, Any] = {
            name: prefix + value
            for name in ("frame", "child_frame", "parent", "child")
            if (value := getattr(reading, name, ""))
        }
        yield replace(reading, **names)
