"""The occupancy grid and the surface map. A thread of their own draws them, so no pose waits."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.scans.occupancy import Occupancy, Raster
from loopy_sam_ros.frontend.scans.store import ScanStore
from loopy_sam_ros.ros.outputs import messages
from loopy_sam_ros.ros.outputs.latched import Latched
from loopy_sam_ros.slam import SlamCore

MOST_CELLS = 16_000_000
# Updates are spaced out so that they take this share of the time, and this many bytes a second.
TIME_SHARE, BYTES_PER_SECOND = 0.2, 2e6


class GridPublisher:
    def __init__(self, node: Node, topic: str, frame: str, resolution: float) -> None:
        self._grid = Latched(node, OccupancyGrid, topic) if topic else None
        self._surfaces = Latched(node, PointCloud2, "surface_map")
        self.topics = [each for each in (self._grid, self._surfaces) if each]
        self._logger, self._frame, self._resolution = node.get_logger(), frame, resolution
        self._worker = ThreadPoolExecutor(1, "occupancy")
        self._work: Future[None] | None = None
        self._drawing: tuple[ScanStore, Occupancy] | None = None
        self._due = 0.0

    def close(self) -> None:
        self._worker.shutdown()

    def update(self, slam: SlamCore, stamp: float) -> bool:
        """False if it is too soon; then call again."""
        store = slam.mapper.scans.store
        if not (slam.lidar or (len(store) and self._grid)):
            return True
        if time.monotonic() < self._due or (self._work and not self._work.done()):
            return False
        if slam.lidar:
            keyframes = slam.lidar.keyframes
            points = partial(keyframes.points, range(len(keyframes.clouds)), slam.path()[1])
            work = partial(self._draw_surfaces, points, stamp)
        else:
            if self._drawing is None or self._drawing[0] is not store:
                self._drawing = store, Occupancy(store, self._resolution, MOST_CELLS)
            work = partial(self._draw_scans, self._drawing[1], slam.scan_poses(), stamp)
        self._work = self._worker.submit(self._paced, work)
        return True

    def _paced(self, work: Callable[[], int]) -> None:
        """The work returns how many bytes it has sent."""
        start = time.monotonic()
        try:
            size = work()
            self._due = start + max(
                (time.monotonic() - start) / TIME_SHARE, size / BYTES_PER_SECOND
            )
        except Exception:  # noqa: BLE001 (or it would vanish in the future)
            self._logger.error(traceback.format_exc(), throttle_duration_sec=30.0)

    def _draw_scans(self, occupancy: Occupancy, poses: Floats, stamp: float) -> int:
        raster = occupancy.raster() if occupancy.update(poses) else None
        return self._send(raster, stamp) if raster else 0

    def _draw_surfaces(self, points: Callable[[], Floats], stamp: float) -> int:
        from loopy_sam_ros.frontend.lidar.surfaces import SurfaceMap

        if not len(cloud := points()):
            return 0
        surfaces = SurfaceMap(cloud)
        message = messages.surfaces_message(surfaces.patches, stamp, self._frame)
        self._surfaces.publish(message)
        return len(message.data) + (self._send(surfaces.occupancy(), stamp) if self._grid else 0)

    def _send(self, raster: Raster, stamp: float) -> int:
        if self._grid:
            self._grid.publish(messages.occupancy_message(raster, stamp, self._frame))
        return raster.cells.size
