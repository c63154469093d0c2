"""How a kind of reading is described. The node's subscriptions and diagnostics, a bag's choice of
topics and the intake all follow from these descriptions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.sensors.handlers import Handler
from loopy_sam_ros.readings import Reading

LITTLE_ENDIAN_CDR = b"\x00\x01"  # how such a message starts


class Role(Enum):
    MOTION = "sets the clock, and is needed"
    VIEW = "makes a step; from a bag, only one such kind is read"
    MEASUREMENT = "joins a step, and can be done without"
    ATTITUDE = "says which way is up, and can be done without"
    FRAMES = "places the sensors"


@dataclass(frozen=True, kw_only=True)
class ReadingKind:
    reading: type[Reading]
    role: Role
    label: str  # in a sentence such as "waiting for scans"
    topic: str  # its usual name, and the stem of its setting if it has one
    message_type: str  # as in nav_msgs/msg/Odometry
    # From a message of rclpy or of rosbags, whose fields are alike. Raises InputError.
    decode: Callable[[Any], Sequence[Reading]]
    handler: type[Handler]
    # The same straight from little-endian CDR, which is faster. Raises ValueError if cut off.
    decode_cdr: Callable[[bytes], Sequence[Reading]] | None = None
    # What is wrong with a reading, as the end of its count in `dropped`.
    check: Callable[[Any], str | None] = lambda _reading: None
    is_enabled: Callable[[Config], bool] = lambda _config: True
    # The setting whose value is added to its stamps.
    time_offset: str = ""
    is_found_by_type: bool = True  # False where other data shares the type
    hint: str = ""  # for a bag that has only other topics of that type, which stand for {}
    own_topics: tuple[str, ...] = ()  # of this type, but estimates and not readings
    routine_drops: tuple[str, ...] = ()  # counts that are no cause for a warning

    @property
    def name(self) -> str:
        return self.reading.__name__.lower()

    @property
    def type_name(self) -> str:
        return self.message_type.rpartition("/")[2]

    @property
    def setting(self) -> str:
        return f"{self.topic}_topic"

    def chosen_topics(self, config: Config) -> list[str]:
        """Empty unless the user has named some. Only views can have several."""
        named = str(getattr(config, self.setting, ""))
        topics = named.split(",") if self.role is Role.VIEW else [named]
        return list(dict.fromkeys(topic.strip() for topic in topics if topic.strip()))


def stamp_of(header: Any) -> float:
    return float(header.stamp.sec + header.stamp.nanosec / 1e9)


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def xyzw(q: Any) -> tuple[float, float, float, float]:
    return q.x, q.y, q.z, q.w
