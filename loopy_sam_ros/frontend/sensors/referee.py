"""Settles a bag's /tf and /tf_static where both place one frame: /tf wins."""

from __future__ import annotations

import math

from loopy_sam_ros.readings import Transform

_MOST_FRAMES = 10_000
_SAME = 1e-3  # metres, and about as many radians


def _agree(a: Transform, b: Transform) -> bool:
    turn = min(math.dist(a.q_xyzw, b.q_xyzw), math.dist(a.q_xyzw, [-part for part in b.q_xyzw]))
    shift = math.dist(a.translation, b.translation)
    return a.parent.lstrip("/") == b.parent.lstrip("/") and max(shift, turn) < _SAME


def _place(transform: Transform) -> str:
    x, y, z = transform.translation
    return f"({x:.3f}, {y:.3f}, {z:.3f}) in {transform.parent}"


class FrameReferee:
    def __init__(self, odom_frame: str, notes: list[str]) -> None:
        self._odom_frame, self._notes = odom_frame.lstrip("/"), notes
        self._static: dict[str, Transform] = {}
        self._moving: dict[str, Transform] = {}  # the first of each frame

    def admits(self, transform: Transform) -> bool:
        child = transform.child.lstrip("/")
        firsts = self._static if transform.static else self._moving
        if child not in firsts and len(firsts) < _MOST_FRAMES:
            firsts[child] = transform
            static, moving = self._static.get(child), self._moving.get(child)
            if static and moving and not _agree(static, moving):
                self._notes.append(
                    f"/tf and /tf_static disagree on {child}; using /tf's pose at "
                    f"{_place(moving)}, not the static one at {_place(static)}"
                )
        return not (transform.static and child in self._moving)

    def is_odometry(self, transform: Transform) -> bool:
        parent = transform.parent.lstrip("/")
        named = parent == self._odom_frame if self._odom_frame else parent.split("/")[-1] == "odom"
        return named and not transform.static

    def parents(self) -> list[str]:
        return sorted({transform.parent for transform in self._moving.values()})
