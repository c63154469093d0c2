"""A TF tree without ROS, for finding where the sensors sit on the robot."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.moment import Mount
from loopy_sam_ros.readings import Transform

MAX_FRAMES = 10_000
_SAME = 1e-3  # metres, and about as many radians
_Link = tuple[tuple[float, float, float], tuple[float, float, float, float]]


def frame_name(name: str) -> str:
    """ROS 1 wrote frames with a leading slash, which tf2 drops."""
    return name.lstrip("/")


def is_odometry_link(transform: Transform, odom_frame: str) -> bool:
    """Whether it could stand in for odometry. With no frame given, `odom` or `PREFIX/odom` does."""
    parent, wanted = frame_name(transform.parent), frame_name(odom_frame)
    is_named = parent == wanted if wanted else parent.rpartition("/")[2] == "odom"
    return is_named and not transform.static


def _agree(a: Transform, b: Transform) -> bool:
    turn = min(math.dist(a.q_xyzw, b.q_xyzw), math.dist(a.q_xyzw, [-part for part in b.q_xyzw]))
    shift = math.dist(a.translation, b.translation)
    return frame_name(a.parent) == frame_name(b.parent) and max(shift, turn) < _SAME


def _place(transform: Transform) -> str:
    x, y, z = transform.translation
    return f"({x:.3f}, {y:.3f}, {z:.3f}) in {transform.parent}"


class FrameTree:
    """Keeps the latest transform of each frame. Of /tf and /tf_static, /tf wins."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._links: dict[str, tuple[str, _Link]] = {}
        self._first_static: dict[str, Transform] = {}
        self._first_moving: dict[str, Transform] = {}
        self._mounts: dict[tuple[str, str], Mount] = {}  # until a transform comes

    def inherit(self, other: FrameTree) -> None:
        self._links = dict(other._links)
        self._first_static, self._first_moving = other._first_static, other._first_moving

    def set_transform(self, transform: Transform) -> bool:
        """False if there is no room for another frame."""
        child = frame_name(transform.child)
        if len(self._links) >= MAX_FRAMES and child not in self._links:
            return False
        firsts = self._first_static if transform.static else self._first_moving
        if child not in firsts:
            firsts[child] = transform
            self._note_disagreement(child)
        if not (transform.static and child in self._first_moving):
            link = transform.translation, transform.q_xyzw
            self._links[child] = frame_name(transform.parent), link
            self._mounts.clear()
        return True

    def _note_disagreement(self, child: str) -> None:
        static, moving = self._first_static.get(child), self._first_moving.get(child)
        if static and moving and not _agree(static, moving):
            self._notes.append(
                f"/tf and /tf_static disagree on {child}; using /tf's pose at "
                f"{_place(moving)}, not the static one at {_place(static)}"
            )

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
