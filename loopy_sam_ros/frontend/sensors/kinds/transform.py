"""TF, moving and static."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role, stamp_of
from loopy_sam_ros.frontend.sensors.frames import frame_name
from loopy_sam_ros.frontend.sensors.handlers import (
    Handler,
)
from loopy_sam_ros.frontend.sensors.kinds import cdr
from loopy_sam_ros.readings import (
    Transform,
)


def decode(message: Any, static: bool) -> list[Transform]:
    found = []
    for entry in message.transforms:
        t, q = entry.transform.translation, entry.transform.rotation
        frames = (entry.header.frame_id, entry.child_frame_id)
        found.append(
            Transform(
                stamp_of(entry.header), *frames, (t.x, t.y, t.z), (q.x, q.y, q.z, q.w), static
            )
        )
    return found


def check(transform: Transform) -> str | None:
    is_rigid = math.hypot(*transform.translation) < 1e9 and 0.5 < math.hypot(*transform.q_xyzw) < 2
    joins_two = frame_name(transform.parent) != frame_name(transform.child)
    return None if is_rigid and joins_two else "invalid"


class TransformHandler(Handler):
    def accept(self, reading: Transform) -> str | None:
        state = self.state
        is_odometry = state.odometry.wants(reading)
        # What hangs from the map is an estimate, ours or a driver's, and says nothing of a mount.
        if frame_name(reading.parent) == frame_name(state.config.map_frame) and not is_odometry:
            return None
        if not state.frames.set_transform(reading):
            return "transform_invalid"
        state.odometry.take_transform(reading)
        return None


TF = ReadingKind(
    reading=Transform,
    role=Role.FRAMES,
    label="TF",
    topic="tf",
    message_type="tf2_msgs/msg/TFMessage",
    decode=partial(decode, static=False),
    decode_cdr=partial(cdr.transforms, static=False),
    check=check,
    handler=TransformHandler,
)
TF_STATIC = replace(
    TF,
    topic="tf_static",
    decode=partial(decode, static=True),
    decode_cdr=partial(cdr.transforms, static=True),
)
