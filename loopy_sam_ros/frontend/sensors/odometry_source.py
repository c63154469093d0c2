"""The base's odometry, from Odometry readings or, where there are none, from TF."""

from __future__ import annotations

import math
from collections import Counter

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.sensors.frames import FrameTree, frame_name, is_odometry_link
from loopy_sam_ros.frontend.sensors.odometry_buffer import OdometryBuffer
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Odometry, Transform

TF_PATIENCE_S = 2.0
MOST_HELD = 1000


class OdometrySource:
    """Its `take` methods return what to count, if the reading could not be used as it was."""

    def __init__(
        self, config: Config, frames: FrameTree, dropped: Counter[str], notes: list[str]
    ) -> None:
        self._frames, self._dropped, self._notes = frames, dropped, notes
        self.odom_frame = frame_name(config.odom_frame)
        self.base_frame = frame_name(config.base_frame)
        self.buffer = OdometryBuffer()
        self._held: list[Odometry] | None = []  # from TF, until it is clear that no other comes
        self._follows_tf = False

    def take_odometry(self, reading: Odometry) -> str | None:
        self._held = None
        return None if self._follows_tf else self._record(reading)

    def wants(self, transform: Transform) -> bool:
        is_open = self._follows_tf or self._held is not None
        return is_open and is_odometry_link(transform, self.odom_frame)

    def take_transform(self, transform: Transform) -> str | None:
        held, parent = self._held, frame_name(transform.parent)
        x, y, _ = transform.translation
        yaw = se2.yaw_of(*transform.q_xyzw)
        reading = Odometry(transform.stamp, x, y, yaw, parent, transform.child)
        if held is None:
            return self._record(reading)
        held.append(reading)
        if len(held) > MOST_HELD or transform.stamp - held[0].stamp > TF_PATIENCE_S:
            self._held, self._follows_tf = None, True
            self._notes.append(f"no Odometry messages; following TF from {parent!r} instead")
            self._dropped.update(filter(None, map(self._record, held)))
        return None

    @property
    def waiting_for(self) -> str:
        if self.buffer.newest > -math.inf:
            return ""
        if self._dropped["odometry_without_transform"]:
            return f"a transform from the odometry's child frame to {self.base_frame!r}"
        return f"odometry, as messages or as TF from {self.odom_frame or 'odom'!r}"

    def _record(self, reading: Odometry) -> str | None:
        self.odom_frame = self.odom_frame or frame_name(reading.frame) or "odom"
        self.base_frame = self.base_frame or frame_name(reading.child_frame) or "base_link"
        child = frame_name(reading.child_frame)
        if child and child != self.base_frame and math.isfinite(reading.yaw):
            mount = self._frames.mount(child, self.base_frame)
            if mount is None:
                return "odometry_without_transform"
            child_from_base = (*mount.origin, math.atan2(mount.axes[0][1], mount.axes[0][0]))
            pose = se2.compose((reading.x, reading.y, reading.yaw), child_from_base)
            reading = Odometry(reading.stamp, *pose)
        return self.buffer.record(reading)
