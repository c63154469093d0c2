"""A channel as rosbags would describe it."""

from __future__ import annotations

from rosbags import interfaces as ros
from rosbags.rosbag2.metadata import parse_qos

from loopy_sam_ros.io.bags.storage.base import Channel


def _profiles(text: str) -> list[ros.Qos]:
    try:
        return parse_qos(text)
    except Exception:  # noqa: BLE001  # YAML and rosbags raise many kinds; the defaults will do
        return []


def connection_of(key: int, channel: Channel, count: int) -> ros.Connection:
    extra = (
        ros.ConnectionExtRosbag1(None, int(channel.latched))
        if channel.encoding == "ros1"
        else ros.ConnectionExtRosbag2(channel.encoding, _profiles(channel.qos))
    )
    definition = ros.MessageDefinition(ros.MessageDefinitionFormat.NONE, "")
    return ros.Connection(key, channel.topic, channel.msgtype, definition, "", count, extra, None)
