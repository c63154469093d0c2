"""A kind of reading that the product does not have, written as docs/architecture.md says.

As a script, this registers it and runs the node.
"""

import math
import sys
from dataclasses import dataclass

from loopy_sam_ros.frontend.moment import Measurement
from loopy_sam_ros.frontend.sensors import registry
from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role, stamp_of
from loopy_sam_ros.frontend.sensors.handlers import MeasurementHandler
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Factor
from loopy_sam_ros.readings import Reading

SIGMA_RAD = 0.002


@dataclass(slots=True)
class Compass(Reading):
    yaw: float


@dataclass(slots=True)
class Heading(Measurement):
    yaw: float

    def add_factors(self, graph, keyframe, keyframe_from_base):
        x, y, _ = graph.value(keyframe)
        only_yaw = (0, 0, 0, 0, 0, 0, 0, 0, 1 / SIGMA_RAD)
        pose = x, y, self.yaw - keyframe_from_base[2]
        graph.add_factor(Factor.POSE_PRIOR, keyframe, -1, pose, only_yaw)


class CompassHandler(MeasurementHandler):
    def accept(self, reading):
        return self.enqueue(Heading(reading.stamp, reading.yaw))


def decode(message):
    q = message.quaternion
    return [Compass(stamp_of(message.header), se2.yaw_of(q.x, q.y, q.z, q.w))]


COMPASS = ReadingKind(
    reading=Compass,
    role=Role.MEASUREMENT,
    label="a compass",
    topic="heading",
    message_type="geometry_msgs/msg/QuaternionStamped",
    decode=decode,
    check=lambda reading: None if math.isfinite(reading.yaw) else "invalid",
    handler=CompassHandler,
)

if __name__ == "__main__":
    from loopy_sam_ros.ros.main import main

    registry.KINDS.append(COMPASS)
    sys.exit(main())
