"""A TF tree without ROS, for finding where the sensors sit on the robot."""

from __future__ import annotations

import math
from bisect import bisect_right
from functools import lru_cache, reduce

from loopy_sam_ros.geometry import rigid
from loopy_sam_ros.geometry.rigid import Rigid
from loopy_sam_ros.readings import Transform

MAX_FRAMES = 10_000
_SAME = 1e-3  # metres, and about as many radians
HISTORY_S = 12.0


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


class _Link:
    """A frame's recent poses in its parent. Outside their span, the nearest one holds."""

    def __init__(self, parent: str) -> None:
        self.parent = parent
        self.stamps: list[float] = []
        self.poses: list[Rigid] = []
        self.moves = False

    def record(self, stamp: float, pose: Rigid) -> None:
        stamps, poses = self.stamps, self.poses
        self.moves = bool(poses) and (self.moves or pose != poses[-1])
        if stamps and not stamps[-1] < stamp:
            if stamps[0] < stamp < stamps[-1] < stamp + 1:
                return  # merely overtaken
            stamps.clear()
            poses.clear()
        stamps.append(stamp)
        poses.append(pose)
        if stamps[0] < stamp - 2 * HISTORY_S or not self.moves:
            count = bisect_right(stamps, stamp - HISTORY_S) if self.moves else len(stamps) - 1
            del stamps[:count], poses[:count]

    def at(self, stamp: float) -> Rigid:
        after = bisect_right(self.stamps, stamp)
        if after == len(self.stamps) or stamp < self.stamps[0] - HISTORY_S:  # or on another clock
            return self.poses[-1]
        if after == 0:
            return self.poses[0]
        start, end = self.stamps[after - 1 : after + 1]
        share = (stamp - start) / (end - start)
        return rigid.interpolate(self.poses[after - 1], self.poses[after], share)


class FrameTree:
    """Of /tf and /tf_static, /tf wins."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._links: dict[str, _Link] = {}
        self._first_static: dict[str, Transform] = {}
        self._first_moving: dict[str, Transform] = {}

    def inherit(self, other: FrameTree) -> None:
        for child, link in other._links.items():
            self._links[child] = _Link(link.parent)
            self._links[child].record(math.inf, link.poses[-1])  # any new stamp replaces it
        self._first_static, self._first_moving = other._first_static, other._first_moving

    def set_transform(self, transform: Transform) -> bool:
        """False if there is no room for another frame."""
        child, parent = frame_name(transform.child), frame_name(transform.parent)
        if len(self._links) >= MAX_FRAMES and child not in self._links:
            return False
        firsts = self._first_static if transform.static else self._first_moving
        is_first = child not in firsts
        if is_first:
            firsts[child] = transform
            self._note_disagreement(child)
        if transform.static and child in self._first_moving:
            return True
        link = self._links.get(child)
        if link is None or link.parent != parent or transform.static or is_first:
            link = self._links[child] = _Link(parent)
        pose = Rigid(transform.translation, rigid.normalized(transform.q_xyzw))
        link.record(transform.stamp, pose)
        return True

    def _note_disagreement(self, child: str) -> None:
        static, moving = self._first_static.get(child), self._first_moving.get(child)
        if static and moving and not _agree(static, moving):
            self._notes.append(
                f"/tf and /tf_static disagree on {child}; using /tf's pose at "
                f"{_place(moving)}, not the static one at {_place(static)}"
            )

    def lookup(self, base: str, sensor: str, stamp: float) -> Rigid | None:
        """The sensor in the base at this time. None if no chain of transforms joins the two."""
        if (chains := self._chains(base, sensor)) is None:
            return None
        return _between(*(tuple(link.at(stamp) for link in chain) for chain in chains))

    def is_behind(self, base: str, sensor: str, stamp: float, patience: float) -> bool:
        """Whether a moving joint between the two has yet to be heard of at this time."""
        links = (link for chain in self._chains(base, sensor) or () for link in chain)
        return any(link.moves and 0 < stamp - link.stamps[-1] < patience for link in links)

    def _chains(self, base: str, sensor: str) -> tuple[list[_Link], list[_Link]] | None:
        above_base, above_sensor = self.ancestry(base), self.ancestry(sensor)
        for steps, frame in enumerate(above_sensor):
            if frame in above_base:
                from_base = [self._links[name] for name in above_base[: above_base.index(frame)]]
                return from_base, [self._links[name] for name in above_sensor[:steps]]
        return None

    def ancestry(self, frame: str) -> list[str]:
        chain = [frame]
        while chain[-1] in self._links and self._links[chain[-1]].parent not in chain:
            chain.append(self._links[chain[-1]].parent)
        return chain


@lru_cache(maxsize=16)
def _between(from_base: tuple[Rigid, ...], from_sensor: tuple[Rigid, ...]) -> Rigid:
    base, sensor = (
        reduce(rigid.compose, reversed(chain), rigid.IDENTITY) for chain in (from_base, from_sensor)
    )
    return rigid.compose(rigid.inverse(base), sensor)
