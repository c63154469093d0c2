"""Reads ROS 2 bags (db3 and mcap, a folder or a bare file) and ROS 1 bags, without ROS."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io import cdr, messages, topics
from loopy_sam_ros.readings import Reading, Transform

if TYPE_CHECKING:
    from rosbags.interfaces import Connection

_SUFFIXES = (".db3", ".mcap", ".bag")
_CONVERTERS: dict[str, Callable[[Any], Sequence[Reading]]] = {
    "odom": lambda message: [messages.odometry(message)],
    "scan": lambda message: [messages.scan(message)],
    "detections": lambda message: [messages.detections(message)],
    "fix": lambda message: [messages.fix(message)],
    "tf": lambda message: messages.transforms(message, static=False),
    "tf_static": lambda message: messages.transforms(message, static=True),
}


def bag_paths(path: Path) -> list[Path]:
    """What to open for the bag at `path`; nothing if it is not a bag."""
    if not path.is_dir():
        if path.name == "metadata.yaml":
            return [path.parent]
        return [path] if path.suffix in _SUFFIXES else []
    if (path / "metadata.yaml").is_file():
        return [path]
    # A recorder that was killed leaves its storage files without metadata.yaml.
    storage = sorted(entry for entry in path.iterdir() if entry.suffix in (".db3", ".mcap"))
    ros1 = [entry for entry in path.glob("*.bag") if entry.is_file()]
    return storage or (ros1 if len(ros1) == 1 else [])


class Bag:
    """An open bag. Use it in a `with` block."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.notes: list[str] = []
        self.dropped: Counter[str] = Counter()
        self.progress = 0.0  # the share that `readings` has given out

    def __enter__(self) -> Bag:
        if not self.path.exists():
            raise InputError(f"{self.path}: no such bag; check the path")
        paths = bag_paths(self.path)
        if not paths:
            raise InputError(f"{self.path}: not a bag; give a bag's folder, .db3, .mcap or .bag")

        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore

        # Bags recorded before Iron carry no type definitions.
        self._standard_types = get_typestore(Stores.ROS2_HUMBLE)
        with self._reporting_damage():
            self._reader = AnyReader(paths, default_typestore=self._standard_types)
            self._reader.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self._reader.close()

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # sqlite, YAML and each decompressor raise their own kinds
            cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            repair = "rosbag reindex" if self.path.suffix == ".bag" else "ros2 bag reindex"
            raise InputError(
                f"{self.path}: cannot read the bag ({cause}); copy it again or try `{repair}`"
            ) from error

    @property
    def connections(self) -> list[Connection]:
        """rosbags' connections, with `topic`, `msgtype`, `msgcount` and QoS in `ext`."""
        return list(self._reader.connections)

    @property
    def is_ros1(self) -> bool:
        return not self._reader.is2

    def _stored(
        self, connections: Collection[Connection]
    ) -> Iterator[tuple[Connection, int, bytes]]:
        if connections:  # to rosbags, none means all
            with self._reporting_damage():
                yield from self._reader.messages(connections)

    def raw(
        self, connections: Collection[Connection] | None = None
    ) -> Iterator[tuple[Connection, int, bytes]]:
        """(connection, recording time in ns, CDR bytes), in order, ready to publish on ROS 2.

        A ROS 1 bag's messages are translated; those with no ROS 2 counterpart are left out.
        """
        chosen = self.connections if connections is None else connections
        if self.is_ros1:
            chosen = [entry for entry in chosen if entry.msgtype in self._standard_types.fielddefs]
        for connection, nanoseconds, data in self._stored(chosen):
            payload = self._translated(connection, data) if self.is_ros1 else bytes(data)
            if payload is not None:
                yield connection, nanoseconds, payload

    def _translated(self, connection: Connection, data: bytes) -> bytes | None:
        from rosbags.serde import SerdeError

        try:
            return bytes(self._standard_types.ros1_to_cdr(data, connection.msgtype))
        except (SerdeError, AssertionError, struct.error, ValueError, IndexError):
            self.dropped["malformed"] += 1
            return None

    def select(self, config: Config, *, gps: bool = True) -> topics.Selection:
        """The topics that `readings` uses."""
        types = {c.topic: c.msgtype.rpartition("/")[2] for c in self.connections if c.msgcount}
        try:
            return topics.select(types, config, gps=gps)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def readings(self, config: Config, *, gps: bool = True) -> Iterator[Reading]:
        """Readings in the recorded order. Malformed messages are counted in `dropped`."""
        selection = self.select(config, gps=gps)
        self.notes += selection.notes
        roles = selection.roles
        chosen = [connection for connection in self.connections if connection.topic in roles]
        yield from self._first_mounts([c for c in chosen if roles[c.topic] == "tf_static"])

        total = sum(connection.msgcount for connection in chosen)
        failures: dict[str, str] = {}
        readable = set()
        for count, (connection, _, data) in enumerate(self._stored(chosen), 1):
            self.progress = count / total
            try:
                decoded = self._decode(roles[connection.topic], connection, data)
            except InputError as error:
                self.dropped["malformed"] += 1
                failures.setdefault(connection.topic, str(error))
            else:
                readable.add(connection.topic)
                yield from decoded
        for topic, cause in failures.items():
            if topic not in readable and roles[topic] in ("odom", "scan", "detections"):
                raise InputError(f"{self.path}: no usable message on {topic}: {cause}")
            self.notes.append(f"dropped messages on {topic}: {cause}")

    def _first_mounts(self, connections: Collection[Connection]) -> list[Transform]:
        """Static transforms hold from the start, however late the recorder heard them."""
        mounts: dict[str, Transform] = {}
        for connection, _, data in self._stored(connections):
            try:
                decoded = self._decode("tf_static", connection, data)
            except InputError:
                continue  # counted when its turn comes
            for transform in decoded:
                assert isinstance(transform, Transform)
                mounts.setdefault(transform.child, transform)
        return list(mounts.values())

    def _decode(self, role: str, connection: Connection, data: bytes) -> Sequence[Reading]:
        try:
            if role == "odom" and self._reader.is2 and data[:2] == cdr.LITTLE_ENDIAN:
                return [cdr.odometry(data)]
            if connection.msgtype in self._reader.typestore.fielddefs:
                message = self._reader.deserialize(data, connection.msgtype)
            else:
                message = self._standard_types.deserialize_cdr(data, connection.msgtype)
            return _CONVERTERS[role](message)
        except InputError:
            raise
        except Exception as error:  # generated decoders fail in many ways on damaged bytes
            raise InputError(f"not a valid {connection.msgtype}; record it again") from error
