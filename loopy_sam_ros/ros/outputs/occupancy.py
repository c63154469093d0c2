"""The occupancy grid on its topic. It is drawn on a thread of its own, so no pose waits for it."""

from __future__ import annotations

import time
import traceback
from concurrent.futures import Future, ThreadPoolExecutor

from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.scans.occupancy import Occupancy
from loopy_sam_ros.frontend.scans.store import ScanStore
from loopy_sam_ros.ros.outputs import messages
from loopy_sam_ros.ros.outputs.latched import Latched

MOST_CELLS = 16_000_000
# Updates are spaced out so that they take this share of the time, and this many bytes a second.
TIME_SHARE, BYTES_PER_SECOND = 0.2, 2e6


class GridPublisher:
    def __init__(self, node: Node, topic: str, frame: str, resolution: float) -> None:
        self.latched = Latched(node, OccupancyGrid, topic)
        self._logger, self._frame, self._resolution = node.get_logger(), frame, resolution
        self._worker = ThreadPoolExecutor(1, "occupancy")
        self._work: Future[None] | None = None
        self._drawing: tuple[ScanStore, Occupancy] | None = None
        self._due = 0.0

    def close(self) -> None:
        self._worker.shutdown()

    def update(self, store: ScanStore, stamp: float) -> bool:
        """False if it is too soon; then call again."""
        if not len(store):
            return True
        if time.monotonic() < self._due or (self._work and not self._work.done()):
            return False
        if self._drawing is None or self._drawing[0] is not store:
            self._drawing = store, Occupancy(store, self._resolution, MOST_CELLS)
        poses = store.poses(range(len(store)))
        self._work = self._worker.submit(self._draw, self._drawing[1], poses, stamp)
        return True

    def _draw(self, occupancy: Occupancy, poses: Floats, stamp: float) -> None:
        start = time.monotonic()
        try:
            if occupancy.update(poses) and (raster := occupancy.raster()):
                self.latched.publish(messages.occupancy_message(raster, stamp, self._frame))
                seconds = time.monotonic() - start
                self._due = start + max(seconds / TIME_SHARE, raster.cells.size / BYTES_PER_SECOND)
        except Exception:  # noqa: BLE001 (or it would vanish in the future)
            self._logger.error(traceback.format_exc(), throttle_duration_sec=30.0)
