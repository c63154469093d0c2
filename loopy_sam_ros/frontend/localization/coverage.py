"""How often each patch of ground has been driven, so that the graph can stop growing there."""

from __future__ import annotations

import math

from loopy_sam_ros.geometry import se2

CELL_M = 2.0
HEADINGS = 4
# A cell is driven anew after this much travel, in which a radian of turning counts as a metre.
PASS_M = 5.0
# Mapping stops after this much travel on worn ground, and goes on after this much on fresh ground.
WORN_M, FRESH_M = 4.0, 3.0


class Coverage:
    def __init__(self, most_passes: int) -> None:
        self._most_passes = most_passes
        self._cells: dict[
            tuple[int, int, int], tuple[int, float]
        ] = {}  # passes, and the travel then
        self._travel = self._streak = 0.0
        self._last: se2.Pose | None = None
        self.is_worn = False

    def visit(self, pose: se2.Pose) -> None:
        if not self._most_passes:
            return
        x, y, turn = se2.between(self._last or pose, pose)
        moved, self._last = min(math.hypot(x, y) + abs(turn), CELL_M), pose
        self._travel += moved
        heading = round(pose[2] / math.tau * HEADINGS) % HEADINGS
        cell = (math.floor(pose[0] / CELL_M), math.floor(pose[1] / CELL_M), heading)
        passes, counted_at = self._cells.get(cell, (0, -math.inf))
        if self._travel - counted_at > PASS_M:
            passes += 1
            self._cells[cell] = passes, self._travel
        self._streak = self._streak + moved if (passes > self._most_passes) != self.is_worn else 0.0
        if self._streak > (FRESH_M if self.is_worn else WORN_M):
            self.reset(is_worn=not self.is_worn)

    def reset(self, *, is_worn: bool) -> None:
        self.is_worn, self._streak = is_worn, 0.0
