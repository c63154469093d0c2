"""The base's roll and pitch over time, from the best source that has them."""

from __future__ import annotations

import math
from bisect import bisect_right
from enum import IntEnum

from loopy_sam_ros.frontend.sensors.frames import HISTORY_S
from loopy_sam_ros.geometry import rigid, se2

# A source that is silent for longer says nothing, and a lesser one takes over.
STALE_S = 1.0


class Source(IntEnum):
    NONE = 0
    TF = 1
    IMU = 2
    ODOMETRY = 3  # it may hold the IMU already, and its positions go with its own tilt


class Attitude:
    def __init__(self) -> None:
        self.source = Source.NONE
        self._stamps: list[float] = []
        self._tilts: list[rigid.Tilt] = []

    def record(self, source: Source, stamp: float, tilt: rigid.Tilt) -> None:
        """A planar source reports zeros, which are no measurement."""
        stamps = self._stamps
        if source != self.source:
            is_outranked = source < self.source and stamp < stamps[-1] + STALE_S
            if is_outranked or (source is not Source.IMU and math.hypot(*tilt) < 1e-6):
                return
            self.source = source
        if stamps and stamp <= stamps[-1]:
            if stamp > stamps[-1] - STALE_S:
                return
            del stamps[:], self._tilts[:]
        stamps.append(stamp)
        self._tilts.append(tilt)
        if stamps[0] < stamp - 2 * HISTORY_S:
            count = bisect_right(stamps, stamp - HISTORY_S)
            del stamps[:count], self._tilts[:count]

    def at(self, stamp: float) -> rigid.Tilt | None:
        stamps, after = self._stamps, bisect_right(self._stamps, stamp)
        if not stamps or not stamps[0] - STALE_S < stamp < stamps[-1] + STALE_S:
            return None
        if after in (0, len(stamps)):
            return self._tilts[max(after - 1, 0)]
        share = (stamp - stamps[after - 1]) / (stamps[after] - stamps[after - 1])
        (roll, pitch), (next_roll, next_pitch) = self._tilts[after - 1 : after + 1]
        return roll + share * se2.wrap(next_roll - roll), pitch + share * (next_pitch - pitch)

    def level(self, base_from_sensor: rigid.Rigid, stamp: float) -> rigid.Rigid:
        """A sensor in the level frame that has the base's origin and heading."""
        if (tilt := self.at(stamp)) is None:
            return base_from_sensor
        level_from_base = rigid.Rigid(rigid.IDENTITY.shift, rigid.from_angles(*tilt, 0.0))
        return rigid.compose(level_from_base, base_from_sensor)

    def level_motion(self, start: float, end: float, motion: se2.Pose) -> se2.Pose:
        """As seen from above, from what wheels measure along the ground and about its normal."""
        before, after = self.at(start), self.at(end)
        if before is None or after is None:
            return motion
        roll, pitch = (before[0] + after[0]) / 2, (before[1] + after[1]) / 2
        upright = math.cos(roll) * math.cos(pitch)
        if upright < 0.5:
            return motion
        x, y, turn = motion
        x, y, _ = rigid.rotate(rigid.from_angles(roll, pitch, 0.0), (x, y, 0.0))
        # A robot at rest stays so, whatever noise its tilt has.
        nod = (after[1] - before[1]) * math.sin(roll) if any(motion) else 0.0
        return x, y, (turn + nod) / upright
