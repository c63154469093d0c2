"""Whether the robot maps with its 3D lidar, and what only that needs of the other sensors."""

from __future__ import annotations

from collections import deque

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.moment import MotionSource, Sweep
from loopy_sam_ros.frontend.sensors.frames import FrameTree, frame_name
from loopy_sam_ros.frontend.sensors.odometry_source import OdometrySource
from loopy_sam_ros.geometry import rigid
from loopy_sam_ros.readings import Imu, Points

# Scans and detections come first, so the first clouds wait this long for any.
PATIENCE_S = 1.0
# A sweep waits for the IMU until later sweeps have gone on for this long.
IMU_PATIENCE_S = 0.7
MOST_SAMPLES = 10_000
GRAVITY = 9.81


def end_of(sweep: Points) -> float:
    times = sweep.times
    return sweep.stamp + (float(times.max()) if times is not None and len(times) else 0.0)


class Clouds:
    def __init__(self, source: OdometrySource, frames: FrameTree, notes: list[str]) -> None:
        self._source, self._frames, self._notes = source, frames, notes
        self.are_used: bool | None = None  # until that is decided
        self.imu_lag = 0.0  # of its stamps behind the lidar's
        self._samples: deque[Imu] = deque(maxlen=MOST_SAMPLES)
        self._imu_stamp, self._has_refused = -np.inf, False

    def admits(self, *, is_cloud: bool) -> bool:
        """Of a view that has just come. A map is made from one or the other."""
        if self.are_used is None and not is_cloud:
            self.are_used = False
        is_admitted = self.are_used in (None, is_cloud)
        if not (is_admitted or self._has_refused):
            self._has_refused = True
            self._notes.append(
                "the map is planar, so lidar clouds are ignored; for a new one in 3D, set "
                "points_topic"
                if is_cloud
                else "the map is of the 3D lidar, so scans and detections are ignored"
            )
        return is_admitted

    def note_imu(self, reading: Imu) -> None:
        if self.are_used is not False:
            self._samples.append(reading)
            self._imu_stamp = reading.stamp

    def is_ready(self, first: Points, last_stamp: float) -> bool:
        """Of the sweeps that wait."""
        waited = last_stamp - first.stamp
        if self.are_used is None and waited < PATIENCE_S:
            return False
        missing = end_of(first) - self.imu_lag - self._imu_stamp
        return not 0 < missing < IMU_PATIENCE_S or waited > IMU_PATIENCE_S

    def sweep(self, reading: Points, mount: rigid.Rigid) -> Sweep:
        self.are_used, source, end = True, self._source, end_of(reading)
        if source.stand_in.source_at(reading.stamp) is not MotionSource.WHEELS:
            return Sweep(reading, mount, end, None, None, self._inertial(mount))
        reported = source.reported_at(reading.stamp)
        return Sweep(reading, mount, end, source.buffer.at(end), reported, self._inertial(mount))

    def _inertial(self, lidar: rigid.Rigid) -> Floats:
        """An IMU with no TF is most likely the one inside the lidar."""
        samples, base = list(self._samples), self._source.base_frame
        self._samples.clear()
        if not samples:
            return np.empty((0, 7))
        mount = self._frames.lookup(base, frame_name(samples[0].frame) or base, samples[0].stamp)
        axes = np.array([rigid.rotate((mount or lidar).turn, axis) for axis in np.eye(3).tolist()])
        rows = np.array([(each.stamp, *each.turn_rates, *_felt(each)) for each in samples])
        rows = rows[(abs(rows[:, 1:]) < 1e4).all(axis=1)]
        rows[:, 1:] = (rows[:, 1:].reshape(-1, 3) @ axes).reshape(-1, 6)
        return np.asarray(rows)


def _felt(imu: Imu) -> rigid.Vector:
    if any(imu.accelerations) or not imu.q_xyzw:
        return imu.accelerations
    return rigid.rotate(rigid.conjugate(rigid.normalized(imu.q_xyzw)), (0.0, 0.0, GRAVITY))
