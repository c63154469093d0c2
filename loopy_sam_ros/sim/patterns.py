"""Landmarks in regular patterns, where a loop fits in many places. They come as detections."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Detections, Odometry, Reading
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Wheels

PERIOD_S = 0.1
SEEN_SHARE = 0.9


@dataclass(frozen=True)
class Pattern:
    landmarks: Floats
    route: Route
    reach: float
    half_view: float  # radians
    sigma: float
    seed: int

    def truth(self) -> tuple[Floats, Floats]:
        stamps = np.arange(0.0, self.route.duration, PERIOD_S)
        return stamps, self.route.at(stamps)

    def readings(self) -> list[Reading]:
        (stamps, poses), rng = self.truth(), np.random.default_rng([self.seed, 11])
        reckoned = Wheels(turn_scale=1.02, heading_bias=0.001).measure(poses, rng)
        odometry = [
            Odometry(t, *pose) for t, pose in zip(stamps.tolist(), reckoned.tolist(), strict=True)
        ]
        views = []
        for stamp, pose in zip(stamps.tolist(), poses.tolist(), strict=True):
            points = se2.transform_points(se2.inverse(se2.as_pose(pose)), self.landmarks)
            rays = points @ (1, 1j)
            is_seen = (abs(rays) < self.reach) & (abs(np.angle(rays)) < self.half_view)
            points = points[is_seen & (rng.random(len(rays)) < SEEN_SHARE)]
            views.append(Detections(stamp, rng.normal(points, self.sigma)))
        return list(heapq.merge(odometry, views, key=lambda reading: reading.stamp))


def cone_track(seed: int, speed: float = 5.0) -> Pattern:
    """Over two laps of a winding circuit of about 300 m, between pairs of cones 4 m apart."""
    rng = np.random.default_rng([seed, 10])
    angles = np.linspace(0, math.tau, 24, endpoint=False) - math.pi / 2
    radii = 44 + rng.uniform(6, 12) * np.sin(3 * angles) * rng.choice([-1, 1])
    lap = np.column_stack([1.2 * radii * np.cos(angles), 0.8 * radii * np.sin(angles)])
    route = Route.through(np.vstack([lap, lap, lap[:6]]), speed)
    poses = route.poses
    travel = np.append(0.0, np.cumsum(np.hypot(*np.diff(poses[:, :2], axis=0).T)))
    is_later = (travel > 100) & (travel < 0.6 * travel[-1])
    start = poses[np.searchsorted(travel, 30.0), :2]
    length = travel[is_later][np.hypot(*(poses[is_later, :2] - start).T).argmin()] - 30
    marks = 30 + np.arange(0, length - 2, 4.0)
    gates = poses[np.searchsorted(travel, rng.normal(marks, 0.3))]
    cones = [se2.compose_all(gates, np.array([0.0, side, 0.0]))[:, :2] for side in (-1.75, 1.75)]
    return Pattern(np.vstack(cones), route, 12.0, math.radians(60), 0.05, seed)


def planted_orchard(seed: int) -> Pattern:
    """Round a block whose trees are planted to 2 cm, too wide to see across, and on for a while."""
    rng = np.random.default_rng([seed, 12])
    grid = np.stack(np.meshgrid(np.arange(0, 100, 2.0), np.arange(-10, 52, 4.0)), axis=-1)
    corners = [(20, 0), (104, 0), (104, 40), (-5, 40), (-5, 0), (70, 0)]
    legs = [
        np.linspace(a, b, int(math.dist(a, b) / 4), endpoint=False) for a, b in pairwise(corners)
    ]
    route = Route.through(np.vstack(legs), 2.5)
    return Pattern(rng.normal(grid.reshape(-1, 2), 0.02), route, 8.0, math.radians(135), 0.03, seed)
