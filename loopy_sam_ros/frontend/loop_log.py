"""Where the drive has come back to ground that it had left, for people to see."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_right
from typing import NamedTuple

from loopy_sam_ros.geometry import se2

# A way back is at least this long, and this many times the straight line.
LEAST_LOOP_M, LEAST_DETOUR = 20.0, 3.0
# Ties that follow one another within this much travel are of one loop.
SAME_LOOP_M = 15.0


class Loop(NamedTuple):
    keyframe: int
    earlier: int  # the keyframe that it is tied to


class LoopLog:
    def __init__(self) -> None:
        self.loops: list[Loop] = []
        self._keyframes = array("i")
        self._marks = array("d")  # of each: the travel, x and y, by the looks' motions alone
        self._tied_at = -math.inf
        self._travel, self._place = 0.0, 0j

    def note_look(self, keyframe: int, driven: se2.Pose) -> None:
        place = complex(*driven[:2])
        self._travel += abs(place - self._place)
        self._place = place
        if not self._keyframes or keyframe != self._keyframes[-1]:
            self._keyframes.append(keyframe)
            self._marks.extend((self._travel, place.real, place.imag))

    def note_tie(self, earlier: int) -> None:
        """The robot sees something that was last seen from this keyframe."""
        if row := bisect_right(self._keyframes, earlier):  # if not, it is of a saved map
            travel, x, y = self._marks[3 * row - 3 : 3 * row]
            straight = abs(self._place - complex(x, y))
            if self._travel - travel < max(LEAST_LOOP_M, LEAST_DETOUR * straight):
                return
        if self._travel - self._tied_at > SAME_LOOP_M:
            self.loops.append(Loop(self._keyframes[-1], earlier))
        self._tied_at = self._travel

    def undo_since(self, keyframe: int) -> None:
        self.loops = [loop for loop in self.loops if loop.keyframe < keyframe]
        self._tied_at = -math.inf
