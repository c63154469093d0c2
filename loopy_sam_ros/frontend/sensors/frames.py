"""A TF tree without ROS, for finding where the sensors sit on the robot."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.moment import Mount
from loopy_sam_ros.readings import Transform

MAX_FRAMES = 10_000
_Link = tuple[tuple[float, float, float], tuple[float, float, float, float]]


def frame_name(name: str) -> str:
    """ROS 1 wrote frames with a leading slash, which tf2 drops."""
    return name.lstrip("/")


class FrameTree:
    """Keeps the latest transform of each frame, static or not."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, _Link]] = {}
        self._mounts: dict[tuple[str, str], Mount] = {}  # until a transform comes

    def add(self, transform: Transform) -> bool:
        """False if the transform is not usable."""
        parent, child = frame_name(transform.parent), frame_name(transform.child)
        length = math.hypot(*transform.q_xyzw)
        if not (math.hypot(*transform.translation) < 1e9 and 0.5 < length < 2) or parent == child:
            return False
        if len(self._links) >= MAX_FRAMES and child not in self._links:
            return False
        self._links[child] = parent, (transform.translation, transform.q_xyzw)
        self._mounts.clear()
        return True

    def mount(self, base: str, sensor: str) -> Mount | None:
        """None if no chain of transforms joins the two frames."""
        if known := self._mounts.get((base, sensor)):
            return known
        above_base, above_sensor = self._ancestry(base), self._ancestry(sensor)
        for steps, frame in enumerate(above_sensor):
            if frame in above_base:
                mount = self._mounts[base, sensor] = _mount(
                    tuple(self._links[name][1] for name in above_base[: above_base.index(frame)]),
                    tuple(self._links[name][1] for name in above_sensor[:steps]),
                )
                return mount
        return None

    def _ancestry(self, frame: str) -> list[str]:
        chain = [frame]
        while chain[-1] in self._links and self._links[chain[-1]][0] not in chain:
            chain.append(self._links[chain[-1]][0])
        return chain


@lru_cache(maxsize=16)
def _mount(from_base: tuple[_Link, ...], from_sensor: tuple[_Link, ...]) -> Mount:
    base_from_sensor = np.linalg.inv(_product(from_base)) @ _product(from_sensor)
    x, y, z, origin = zip(*base_from_sensor[:2].tolist(), strict=True)
    return Mount((x, y, z), origin)


def _product(links: tuple[_Link, ...]) -> Floats:
    """Without scipy's Rotation, whose import takes longer than many a whole run."""
    total = np.eye(4)
    for translation, q_xyzw in links:
        matrix = np.eye(4)
        *axis, w = np.divide(q_xyzw, math.hypot(*q_xyzw))
        cross = np.cross(np.eye(3), axis)
        matrix[:3, :3] += 2 * (w * cross + cross @ cross)
        matrix[:3, 3] = translation
        total = matrix @ total
    return total
