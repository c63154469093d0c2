"""What all storage formats share: channels, and the merging of parts by time."""

from __future__ import annotations

import heapq
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

MAX_MESSAGE_BYTES = 2**24
MAX_CHUNK_BYTES = 2**28
CUT_OFF = "is cut off"
DAMAGED = "has damaged parts"


@dataclass(frozen=True)
class Channel:
    topic: str
    msgtype: str  # spelt as in ROS 2: nav_msgs/msg/Odometry
    encoding: str = "cdr"  # or ros1
    qos: str = ""  # ROS 2's offered profiles, as YAML
    latched: bool = False  # ROS 1's


# A channel, the recording time in ns, and the content, which is None if it is over the limit.
Message = tuple[Channel, int, bytes | None]
# The earliest time in a part, and how to read the part in order of time.
Part = tuple[int, Callable[[], Iterable[Message]]]


class Storage(ABC):
    """One file. `faults` completes the sentence "The file ...", and grows during reading."""

    def __init__(self) -> None:
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.start = 0
        self.faults: set[str] = set()

    @abstractmethod
    def messages(self, wanted: Mapping[int, Channel]) -> Iterable[Message]:
        """Those of the wanted channels, in order of recording time."""


def ros2_type(name: str) -> str:
    if name == "tf/tfMessage":  # from before tf2, with the same fields
        return "tf2_msgs/msg/TFMessage"
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def in_time_order(parts: Iterable[Part]) -> Iterator[Message]:
    """Parts may overlap. Each is read only when its time has come."""
    waiting = sorted(parts, key=lambda part: part[0])
    heap: list[tuple[int, int, Message, Iterator[Message]]] = []
    for rank, (_, read) in enumerate(waiting):
        stream = iter(read())
        if first := next(stream, None):
            heapq.heappush(heap, (first[1], rank, first, stream))
        until = waiting[rank + 1][0] if rank + 1 < len(waiting) else math.inf
        while heap and heap[0][0] <= until:
            _, order, message, stream = heapq.heappop(heap)
            yield message
            if not heap and until == math.inf:
                yield from stream
            elif following := next(stream, None):
                heapq.heappush(heap, (following[1], order, following, stream))
