"""The base's odometry, from Odometry readings, or else from TF, or else from a stand-in."""

from __future__ import annotations

import math
from collections import Counter, deque

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.sensors.attitude import Attitude, Source
from loopy_sam_ros.frontend.sensors.frames import FrameTree, frame_name, is_odometry_link
from loopy_sam_ros.frontend.sensors.gyro_turns import GyroTurns
from loopy_sam_ros.frontend.sensors.odometry_buffer import MAX_COORDINATE, OdometryBuffer
from loopy_sam_ros.frontend.sensors.stand_in import StandIn
from loopy_sam_ros.frontend.sensors.twist import TwistFollower, pose_of
from loopy_sam_ros.geometry import rigid
from loopy_sam_ros.readings import Odometry, Transform

TF_PATIENCE_S = 2.0
MOST_HELD = 1000
# A child frame that TF tilts by more than this is a sensor's, and no base.
LEVEL_RAD = 0.05
# No robot starts on a steeper slope, so the odometry's own frame is then not level.
STEEPEST_RAD = 1.0
_USUAL_BASES = ("base_link", "base_footprint")
_UPSIDE_DOWN = (1.0, 0.0, 0.0, 0.0)


class OdometrySource:
    def __init__(
        self, config: Config, frames: FrameTree, dropped: Counter[str], notes: list[str]
    ) -> None:
        self._frames, self._dropped, self._notes = frames, dropped, notes
        self._config, self._patience = config, config.transform_timeout
        self.odom_frame = frame_name(config.odom_frame)
        self.base_frame = frame_name(config.base_frame)
        self.buffer, self.attitude = OdometryBuffer(), Attitude()
        self.stand_in = StandIn(self.buffer, is_wanted=config.publish_odom_tf)
        self.came_late = self._has_come = self._is_named = False
        self.level_from_odom = rigid.NO_TURN
        self.gyro = GyroTurns(notes)
        self._twist = TwistFollower(notes)
        self._held: list[Odometry] | None = []  # from TF, until it is clear that no other comes
        self._unplaced: list[Odometry] | None = []  # until it is clear which way is up
        self._follows_tf = self._climbs = self._is_resuming = False
        self._height = math.nan
        self._recent: deque[Odometry] = deque(maxlen=MOST_HELD)

    def take_odometry(self, reading: Odometry) -> None:
        self._held = None
        if not (self._follows_tf or self._config.publish_odom_tf):
            self._has_come = True
            for each in self._twist.take(reading):
                self._take(each)

    def wants(self, transform: Transform) -> bool:
        is_open = self._follows_tf or self._held is not None
        is_own = self._config.publish_odom_tf
        return is_open and not is_own and is_odometry_link(transform, self.odom_frame)

    def note_scan(self, start: float, end: float) -> None:
        """Of a sensor that can follow the robot by itself."""
        if self.stand_in.is_active or not self._has_come:
            self.stand_in.note_scan(start, end)
            self._name_stand_in()

    def reported_at(self, stamp: float) -> rigid.Rigid | None:
        """The base in the odometry's frame, with none of the repairs."""
        before = after = None
        for before in reversed(self._recent):
            if before.stamp <= stamp:
                break
            after = before
        if before is None:
            return None
        pose, child = pose_of(before), frame_name(before.child_frame) or self.base_frame
        if after and after.stamp > before.stamp:
            share = (stamp - before.stamp) / (after.stamp - before.stamp)
            pose = rigid.interpolate(pose, pose_of(after), share)
        child_from_base = self._frames.lookup(child, self.base_frame, stamp)
        return rigid.compose(pose, child_from_base or rigid.IDENTITY)

    def _name_stand_in(self) -> None:
        if self.stand_in.is_active and not self._is_named:
            self._is_named = True
            self.odom_frame, self.base_frame = (
                self.odom_frame or "odom",
                self.base_frame or "base_link",
            )
            if not self._config.publish_odom_tf:
                self._notes.append("there is no odometry; following the laser alone")

    def take_transform(self, transform: Transform) -> None:
        """Any transform. It may be the odometry, or hold a tilt that the Odometry messages lack."""
        held, parent = self._held, frame_name(transform.parent)
        if not self.wants(transform):
            is_tilted = any(transform.q_xyzw[:2]) or self.attitude.source is Source.TF
            is_base = parent == self.odom_frame and frame_name(transform.child) == self.base_frame
            if is_tilted and is_base and not transform.static:
                turn = rigid.multiply(self.level_from_odom, transform.q_xyzw)
                self.attitude.record(Source.TF, transform.stamp, rigid.angles_of(turn)[:2])
            return
        self._has_come = True
        (x, y, z), (roll, pitch, yaw) = transform.translation, rigid.angles_of(transform.q_xyzw)
        reading = Odometry(transform.stamp, x, y, yaw, parent, transform.child, z, roll, pitch)
        if held is None:
            self._take(reading)
            return
        held.append(reading)
        if len(held) > MOST_HELD or transform.stamp - held[0].stamp > TF_PATIENCE_S:
            self._held, self._follows_tf = None, True
            self._notes.append(f"no Odometry messages; following TF from {parent!r} instead")
            for each in held:
                self._take(each)

    @property
    def waiting_for(self) -> str:
        if self.buffer.newest > -math.inf:
            return ""
        if self._dropped["odometry_without_transform"]:
            return f"a transform from the odometry's child frame to {self.base_frame!r}"
        return f"odometry, as messages or as TF from {self.odom_frame or 'odom'!r}"

    def flush(self) -> None:
        """Use what was waiting for TF."""
        if not self._has_come:
            self.stand_in.flush()
            self._name_stand_in()
        if self._unplaced:
            waiting, self._unplaced = self._unplaced, None
            if self.stand_in.is_active:
                self.stand_in.stop()
                self.came_late = self._is_resuming = True
                self.odom_frame = frame_name(self._config.odom_frame)
                self.base_frame = frame_name(self._config.base_frame)
            self._choose_frames(waiting[0])
            self._dropped.update(filter(None, map(self._record, waiting)))

    def _take(self, reading: Odometry) -> None:
        if not math.isfinite(reading.yaw + reading.roll + reading.pitch):
            self._dropped["odometry_invalid"] += 1
        elif self._unplaced is not None:
            self._unplaced.append(reading)
            waited = abs(reading.stamp - self._unplaced[0].stamp)
            is_late = not waited < self._patience or len(self._unplaced) > MOST_HELD
            if is_late or not self._awaits_tf(reading):
                self.flush()
        elif fault := self._record(reading):
            self._dropped[fault] += 1

    def _awaits_tf(self, reading: Odometry) -> bool:
        """A static transform may arrive after the odometry, and say that its child is tilted."""
        child = frame_name(reading.child_frame)
        if not child or child.rpartition("/")[2] in _USUAL_BASES or child == self.base_frame:
            return False
        return self._relative(child, reading.stamp) is None

    def _relative(self, child: str, stamp: float) -> tuple[str, rigid.Rigid] | None:
        """The frame that is likely to be the robot's base, and its pose in the child."""
        prefix = child.removesuffix(child.rpartition("/")[2])
        names = [prefix + name for name in _USUAL_BASES]
        for name in [self.base_frame] if self.base_frame else names:
            if pose := self._frames.lookup(child, name, stamp):
                return name, pose
        return None

    def _choose_frames(self, first: Odometry) -> None:
        child = frame_name(first.child_frame) or self.base_frame or "base_link"
        self.odom_frame = self.odom_frame or frame_name(first.frame) or "odom"
        name, child_from_base = self._relative(child, first.stamp) or (child, rigid.IDENTITY)
        is_tilted = rigid.lean(child_from_base.turn) > LEVEL_RAD
        if not self.base_frame:
            self.base_frame = name if is_tilted else child
            if is_tilted:
                self._notes.append(f"the odometry's child {child!r} is not level; using {name!r}")
        own = pose_of(first).turn
        base = rigid.multiply(own, child_from_base.turn)
        # Many a sensor's odometry takes the sensor's first pose for its frame.
        if is_tilted and rigid.lean(own) < LEVEL_RAD:
            self.level_from_odom = rigid.conjugate(child_from_base.turn)
        elif self.odom_frame.endswith("_ned"):
            self.level_from_odom = _UPSIDE_DOWN
        elif rigid.lean(base) > STEEPEST_RAD and name.rpartition("/")[2] in _USUAL_BASES:
            angles = rigid.angles_of(rigid.conjugate(base))[:2]
            roll, pitch = (math.pi / 2 * round(angle / (math.pi / 2)) for angle in angles)
            self.level_from_odom = rigid.from_angles(roll, pitch, 0.0)

    def _record(self, reading: Odometry) -> str | None:
        child = frame_name(reading.child_frame) or self.base_frame
        if abs(reading.x) + abs(reading.y) + abs(reading.z) < MAX_COORDINATE:
            self._recent.append(reading)
        self._climbs |= abs(reading.z - self._height) > 0
        self._height, attitude = reading.z, self.attitude
        if child != self.base_frame or self.level_from_odom is not rigid.NO_TURN:
            child_from_base = self._frames.lookup(child, self.base_frame, reading.stamp)
            if child_from_base is None:
                return "odometry_without_transform"
            level = rigid.Rigid(rigid.IDENTITY.shift, self.level_from_odom)
            (x, y, _), turn = rigid.compose(level, rigid.compose(pose_of(reading), child_from_base))
            roll, pitch, yaw = rigid.angles_of(turn)
            reading = Odometry(reading.stamp, x, y, yaw, roll=roll, pitch=pitch)
        if self._is_resuming:
            self._is_resuming = False
            self.buffer.carry_on_from(reading)
        gyro = self.gyro.correct if self.gyro.is_heard(reading.stamp) else None
        if not (attitude.source or reading.roll or reading.pitch):
            return self.buffer.record(reading, gyro)
        attitude.record(Source.ODOMETRY, reading.stamp, (reading.roll, reading.pitch))
        # Odometry that stays at one height while the robot tilts has measured along the ground.
        is_flat = not self._climbs and attitude.source in (Source.IMU, Source.TF)
        if is_flat and gyro:
            return self.buffer.record(
                reading, lambda a, b, move: gyro(a, b, attitude.level_motion(a, b, move))
            )
        return self.buffer.record(reading, attitude.level_motion if is_flat else gyro)
