"""Reads ROS 2 bags (db3 and mcap, a folder or a bare file) and ROS 1 bags, without ROS."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role
from loopy_sam_ros.frontend.sensors.frames import is_odometry_link
from loopy_sam_ros.frontend.sensors.kinds.odometry import ODOMETRY
from loopy_sam_ros.frontend.sensors.kinds.points import POINTS
from loopy_sam_ros.frontend.sensors.kinds.scan import SCAN
from loopy_sam_ros.frontend.sensors.kinds.transform import TF_STATIC
from loopy_sam_ros.io.bags import topics
from loopy_sam_ros.io.bags.decoder import Decoder
from loopy_sam_ros.io.bags.storage.base import Channel, Message, Storage, in_time_order
from loopy_sam_ros.io.bags.storage.files import open_storage, storage_files
from loopy_sam_ros.readings import Reading, Transform

if TYPE_CHECKING:
    from rosbags.interfaces import Connection

_MOST_LISTED = 20


class Bag:
    """An open bag. Use it in a `with` block."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.dropped: Counter[str] = Counter()
        self.progress = 0.0  # the share that `readings` has given out
        self._notes: list[str] = []
        self._warnings: list[str] = []
        self._storages: dict[str, Storage] = {}
        self._counts: Counter[Channel] = Counter()

    def __enter__(self) -> Bag:
        files = storage_files(self.path, self._notes)
        self._decoder = Decoder()
        with ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="loopy-sam-")))
            for number, file in enumerate(files):
                if storage := open_storage(file, scratch / str(number)):
                    self._storages[file.name] = storage
                    for key, channel in storage.channels.items():
                        self._counts[channel] += storage.counts[key]
                else:
                    self._notes.append(f"{file.name} is empty, or not db3, mcap or a ROS 1 bag")
            if not self._counts.total():
                causes = "; ".join([*self._notes, *self._faults()]) or "it holds no messages"
                raise InputError(
                    f"{self.path}: cannot read the bag ({causes}); copy or record it again"
                )
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def _faults(self) -> list[str]:
        return [
            f"{name} {' and '.join(sorted(storage.faults))}"
            for name, storage in self._storages.items()
            if storage.faults
        ]

    @property
    def notes(self) -> list[str]:
        """What was chosen, repaired and ignored so far."""
        return [*(f"{fault}; using what can be read" for fault in self._faults()), *self._notes]

    @property
    def warnings(self) -> list[str]:
        """On input that should have been used, and was not."""
        lost = [
            f"{fault}, so part of the drive may be missing; copy it again"
            for fault in self._faults()
        ]
        return [*lost, *self._warnings]

    @property
    def connections(self) -> list[Connection]:
        """In rosbags' form, with `topic`, `msgtype`, `msgcount` and QoS in `ext`."""
        from loopy_sam_ros.io.bags.storage.connections import connection_of

        return [connection_of(key, *entry) for key, entry in enumerate(self._counts.items())]

    def _stored(self, channels: Collection[Channel]) -> Iterator[Message]:
        return in_time_order(
            (storage.start, partial(storage.messages, wanted))
            for storage in self._storages.values()
            if (wanted := {key: c for key, c in storage.channels.items() if c in channels})
        )

    def raw(
        self, connections: Collection[Connection] | None = None
    ) -> Iterator[tuple[Connection, int, bytes]]:
        """(connection, recording time in ns, CDR bytes), in order, ready to publish on ROS 2.

        A ROS 1 bag's messages are translated; those with no ROS 2 counterpart are left out.
        """
        channels = list(self._counts)
        chosen = {
            channels[connection.id]: connection
            for connection in (self.connections if connections is None else connections)
            if self._decoder.gives_cdr(channels[connection.id])
        }
        for channel, nanoseconds, data in self._stored(chosen):
            try:
                payload = self._decoder.cdr(channel, data)
            except InputError:
                self.dropped["malformed"] += 1
                continue
            yield chosen[channel], nanoseconds, payload

    def readings(self, config: Config, without: Collection[str] = ()) -> Iterator[Reading]:
        """Readings as they were recorded. `without` holds the names of kinds to leave out."""
        types = {channel.topic: channel.msgtype for channel in +self._counts}
        try:
            selection = topics.select(types, config, without)
        except InputError as error:
            raise InputError("; ".join([f"{self.path}: {error}", *self._faults()])) from None
        kinds = selection.kinds
        self._notes += [*selection.notes, *self._ignored(kinds)]
        self._warnings += [*selection.warnings, *self._other_lasers(kinds, config)]
        chosen = [channel for channel in self._counts if channel.topic in kinds]
        yield from self._first_mounts([c for c in chosen if kinds[c.topic] is TF_STATIC])
        readings = self._decoded(chosen, kinds)
        can_move = (
            ODOMETRY in kinds.values()
            or POINTS in kinds.values()
            or (SCAN in kinds.values() and config.use_scan_matching)
        )
        yield from readings if can_move else self._expect_tf(readings, config)

    def _other_lasers(self, kinds: Mapping[str, ReadingKind], config: Config) -> list[str]:
        """A topic in a frame of its own is another laser, and no filtered copy."""
        frames = {
            c.topic: self._scan_frame(c) for c in +self._counts if c.msgtype == SCAN.message_type
        }
        used = {topic: frame for topic, frame in frames.items() if topic in kinds}
        others = [topic for topic, frame in frames.items() if frame and frame not in used.values()]
        if SCAN.chosen_topics(config) or not (used and others):
            return []
        both = ",".join([*used, *others])
        return [
            f"the laser on {', '.join(others)} is ignored; to use it too, set scan_topic={both}"
        ]

    def _scan_frame(self, channel: Channel) -> str:
        if sum(each.msgtype == channel.msgtype for each in self._counts) < 2:
            return ""
        for _, _, data in self._stored([channel]):
            with suppress(InputError):
                return str(getattr(self._decoder.readings(SCAN, channel, data)[0], "frame", ""))
        return ""

    def _expect_tf(self, readings: Iterator[Reading], config: Config) -> Iterator[Reading]:
        """Passes the readings on, and raises at their end if TF held no odometry."""
        parents: set[str] = set()
        for reading in readings:
            yield reading
            if isinstance(reading, Transform) and not reading.static:
                if is_odometry_link(reading, config.odom_frame):
                    yield from readings
                    return
                if len(parents) < _MOST_LISTED:
                    parents.add(reading.parent)
        raise InputError(
            f"{self.path}: no nav_msgs/Odometry topic, and no TF from a frame named "
            f"{config.odom_frame or 'odom'}; record /odom too, or set odom_frame "
            f"(parents in TF: {', '.join(sorted(parents)) or 'none'})"
        )

    def _ignored(self, chosen: Collection[str]) -> list[str]:
        counts: Counter[str] = Counter()
        for channel, count in self._counts.items():
            if count and channel.topic not in chosen:
                counts[channel.topic] += count
        listed = [f"{topic} ({count})" for topic, count in counts.most_common(_MOST_LISTED)]
        more = f" and {len(counts) - len(listed)} more topics" if len(counts) > len(listed) else ""
        return [f"ignored the messages on {', '.join(listed)}{more}"] if listed else []

    def _decoded(
        self, channels: Collection[Channel], kinds: Mapping[str, ReadingKind]
    ) -> Iterator[Reading]:
        total = sum(self._counts[channel] for channel in channels)
        failures: dict[str, str] = {}
        readable = set()
        for count, (channel, nanoseconds, data) in enumerate(self._stored(channels), 1):
            self.progress, topic = count / total, channel.topic
            try:
                decoded = self._decoder.readings(kinds[topic], channel, data)
            except InputError as error:
                self.dropped["malformed"] += 1
                if topic not in failures:
                    failures[topic] = str(error)
                    self._notes.append(f"dropped messages on {topic}: {error}")
                continue
            readable.add(topic)
            for reading in decoded:
                reading.topic, reading.received = topic, nanoseconds / 1e9
                yield reading
        for topic, cause in failures.items():
            if topic not in readable and kinds[topic].role in (Role.MOTION, Role.VIEW):
                raise InputError(f"{self.path}: no usable message on {topic}: {cause}")

    def _first_mounts(self, channels: Collection[Channel]) -> list[Transform]:
        """Static transforms come first, as latched ones do, however late they were recorded."""
        mounts: dict[str, Transform] = {}
        for channel, _, data in self._stored(channels):
            try:
                decoded = self._decoder.readings(TF_STATIC, channel, data)
            except InputError:
                continue  # counted when its turn comes
            for transform in decoded:
                assert isinstance(transform, Transform)
                mounts.setdefault(transform.child, transform)
        return list(mounts.values())
