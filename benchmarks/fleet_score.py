"""Judges a robot of a simulated fleet. All is in the frame of the leader's start."""

from pathlib import Path

import numpy as np

from loopy_sam_ros.cli.merge_run import merge
from loopy_sam_ros.config import Config
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.maps.map_file import load_map
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.sim.fleet.grounds import Tour
from loopy_sam_ros.sim.scoring import inside_95, match

TITLES = "from the merge, m", "poses inside 95%", "trees inside 95%"


class Judge:
    def __init__(self, tours: list[Tour], maps: list[Path]) -> None:
        starts = [load_map(path, Config()).path()[0][0] for path in maps]
        self._order = np.argsort(starts, kind="stable").tolist()
        self._tours, self._leader = tours, tours[self._order[0]]
        self._merged = merge([maps[rank] for rank in self._order], Config())[1]

    def path_gap(self, rank: int, stamps: np.ndarray, places: np.ndarray) -> float:
        """The largest distance from the merge of the robots' maps, with no alignment."""
        times, poses = self._merged.merge.paths[self._order.index(rank)]
        is_mapped = np.isin(stamps.round(3), times.round(3))
        merged = np.column_stack([np.interp(stamps, times, axis) for axis in poses.T[:2]])
        return float(np.hypot(*(places - merged)[is_mapped].T).max())

    def poses_inside(self, rank: int, published: np.ndarray) -> float:
        """Of rows of a stamp, x, y and their covariance, once they are in the fleet's frame."""
        tour, first = self._tours[rank], self._leader.start
        start = np.array(se2.between(first, tour.start))
        truth = se2.compose_all(start, tour.drive.route.at(published[:, 0] - START_STAMP))
        errors = published[:, 1:3] - truth[:, :2]
        since = np.flatnonzero(np.append(True, np.hypot(*errors.T) > 1.0))[-1]
        return float(inside_95(errors, published[:, 3:].reshape(-1, 2, 2))[since:].mean())

    def trees_inside(self, positions: np.ndarray, covariances: np.ndarray) -> float:
        trunks = self._leader.drive.world.trunks
        found, real = match(positions, trunks, 0.3)
        return float(inside_95(positions[found] - trunks[real], covariances[found]).mean())
