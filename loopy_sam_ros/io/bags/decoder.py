"""Stored messages to readings. The types used are the same in every ROS release, so a bag's own
definitions are not needed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.description import LITTLE_ENDIAN_CDR, ReadingKind
from loopy_sam_ros.io.bags.storage.base import MAX_MESSAGE_BYTES, Channel
from loopy_sam_ros.io.bags.storage.unpacking import ZSTD_MAGIC, unpack
from loopy_sam_ros.readings import Reading

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore


class Decoder:
    def __init__(self) -> None:
        import_module("rosbags")  # if it is missing, say so before any message

    @cached_property
    def _types(self) -> Typestore:
        from rosbags.typesys import Stores, get_typestore

        return get_typestore(Stores.ROS2_HUMBLE)

    def gives_cdr(self, channel: Channel) -> bool:
        is_known_ros1 = channel.encoding == "ros1" and channel.msgtype in self._types.fielddefs
        return channel.encoding == "cdr" or is_known_ros1

    def cdr(self, channel: Channel, data: bytes | None) -> bytes:
        """The message as ROS 2 sends it."""
        try:
            if data and channel.encoding == "cdr" and data.startswith(ZSTD_MAGIC):
                data = unpack(data, "zstd", MAX_MESSAGE_BYTES + 1)
            if data is None or len(data) > MAX_MESSAGE_BYTES:
                raise InputError(
                    f"a message is over the limit of {MAX_MESSAGE_BYTES >> 20} MiB; "
                    "check that this is the right topic"
                )
            if channel.encoding == "cdr":
                return data
            if channel.encoding == "ros1":
                return bytes(self._types.ros1_to_cdr(data, channel.msgtype))
            raise InputError(f"its messages are in {channel.encoding}; record them as CDR")
        except InputError:
            raise
        except Exception as error:  # generated decoders fail in many ways on damaged bytes
            raise _invalid(channel) from error

    def readings(
        self, kind: ReadingKind, channel: Channel, data: bytes | None
    ) -> Sequence[Reading]:
        content = self.cdr(channel, data)
        try:
            if kind.decode_cdr and content.startswith(LITTLE_ENDIAN_CDR):
                return kind.decode_cdr(content)
            return kind.decode(self._types.deserialize_cdr(content, channel.msgtype))
        except InputError:
            raise
        except Exception as error:
            raise _invalid(channel) from error


def _invalid(channel: Channel) -> InputError:
    return InputError(f"not a valid {channel.msgtype}; record it again")
